"""Make a store of isolated words: whole recordings as posteriors, with nothing aligned or tuned."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from soundalike.acoustics.states import States
from soundalike.cluster.runner import Runner
from soundalike.corpus.recording import Problem, Recording
from soundalike.errors import InputError
from soundalike.features.front_end import FrontEnd
from soundalike.jobs import intake, sharding
from soundalike.jobs.features import word_features
from soundalike.jobs.progress import log
from soundalike.jobs.scorers import SCORER_SECONDS, start_training
from soundalike.jobs.words import WHOLE_WORD, pronounced, with_added_words, with_fitted_words
from soundalike.recognition.methods import ISOLATED
from soundalike.recognition.model import POSTERIORS, Model
from soundalike.recognition.recipes import NetworkRecipe
from soundalike.recognition.settings import Settings
from soundalike.search.index import train_quantiser
from soundalike.storage.commits import Writer
from soundalike.storage.files import arrays_bytes, write_part
from soundalike.storage.shards import read_recordings
from soundalike.storage.store import Store
from soundalike.training import selection
from soundalike.training.posteriorgram import fit_posteriorgram

BORROWED = ("projection", POSTERIORS)  # the parts that another store lends
_SAMPLE_SECONDS = 300
_LONGEST = 10.0  # seconds


def with_borrowed_posteriors(runner: Runner, store: Store, lender: Store) -> Store:
    """The lender is only read. If it has no network yet, one is trained from its frames."""
    recipe = NetworkRecipe.of(Settings())
    if name := next(filter(lender.has, (POSTERIORS, recipe.part)), None):
        network = bytes(lender.data(name))
    else:
        log.info("Training a network on %s", lender.location)
        held = [r for shard in lender.manifest.shards for r in read_recordings(lender.location, shard)]
        ids = {recording.utterance.id for recording in selection.sample(held, SCORER_SECONDS)}
        network = runner.get(start_training(runner, lender, recipe, ids))
    parts = zip(BORROWED, (bytes(lender.data("projection")), network), strict=True)
    return store.changed(
        parts={name: write_part(store.location, data) for name, data in parts}, fitted={"borrowed": True}
    )


def store_isolated_words(
    runner: Runner, writer: Writer, store: Store, recordings: Sequence[Recording], shards: int | None
) -> tuple[Store, list[Problem]]:
    """``store`` holds what the user gave, and what was borrowed."""
    if long := [r.utterance.id for r in recordings if r.duration > _LONGEST]:
        intake.warn(f"{len(long)} recordings, such as {long[0]}, seem too long for one word or phrase")
    if not store.has(POSTERIORS):
        sample = selection.sample(recordings, _SAMPLE_SECONDS)
        fitted = zip(
            BORROWED, runner.get(runner.submit(_posteriorgram, sample, store.front_end)), strict=True
        )
        store = store.changed(parts={name: write_part(store.location, data) for name, data in fitted})
    states, model = States.without_context([WHOLE_WORD]), Model(store)
    frame = model.as_stored(np.zeros((1, model.projection.matrix.shape[1]), np.float32))
    parts = {
        "states": arrays_bytes(states.to_arrays()),
        "quantiser": train_quantiser("Flat", frame).tobytes(),
    }
    store = store.changed(
        index="Flat",
        parts={name: write_part(store.location, data) for name, data in parts.items()},
        methods={name: Settings().changed(changes).to_dict() for name, changes in ISOLATED.items()},
        fitted={
            "states": states.count,
            "misfit_limit": 0.0,
            "own_share": 0.0,
            "tuning": {},
            "columns": sorted({name for recording in recordings for name in recording.utterance.columns}),
        },
    )
    lexicon = pronounced(store, {word for recording in recordings for word in recording.words})
    runs = sharding.split(recordings, shards)
    written, rejected = sharding.write_shards(runner, writer, store, runs, lexicon, added=False)
    intake.require_some(written, rejected)
    return with_added_words(with_fitted_words(store.changed(shards=written))), rejected


def _posteriorgram(sample: Sequence[Recording], front_end: FrontEnd) -> list[bytes]:
    """What fails here is named when the shards are made."""
    features = []
    for recording in sample:
        with suppress(InputError):
            features.append(front_end.expand(word_features(recording, front_end, [])[1]))
    if not features:
        raise InputError("no recording holds speech")
    return [arrays_bytes(part.to_arrays()) for part in fit_posteriorgram(np.concatenate(features))]
