"""From recordings to a store that is ready to publish: what `build` and `refit` have in common."""

from bisect import bisect
from collections.abc import Callable, Mapping, Sequence
from itertools import chain
from typing import Any

import numpy as np

from soundalike.cluster.runner import Runner
from soundalike.corpus.recording import Problem, Recording
from soundalike.features.spectral import Spectral
from soundalike.jobs import fitting, intake, sharding, tuning
from soundalike.jobs.progress import log, spoken
from soundalike.jobs.scorers import SCORER_SECONDS, start_training, train_mixtures, with_twins
from soundalike.jobs.spectra import with_noise_part
from soundalike.jobs.words import given_lexicon, write_words
from soundalike.language.lexicon import Lexicon
from soundalike.language.pronounce import pronounce
from soundalike.recognition.denoising import NOISE
from soundalike.recognition.methods import WITH_NETWORK
from soundalike.recognition.model import ALIGNER, POSTERIORS, posterior_frames
from soundalike.recognition.recipes import (
    TWIN,
    NetworkRecipe,
    RefinerRecipe,
    ScorerRecipe,
    SpectraRecipe,
    network_of,
    twin_of,
)
from soundalike.recognition.settings import Settings
from soundalike.search.index import describe_index, empty_index, train_quantiser
from soundalike.storage.commits import Writer
from soundalike.storage.files import File, arrays_bytes, write_part
from soundalike.storage.store import Store
from soundalike.training import selection, vocabulary
from soundalike.training.hybrid import Lesson, train_hybrid
from soundalike.training.rounds import Aligner, Labelled

Step = tuple[dict[str, Any], Mapping[str, File]]  # numbers and parts
# Of speech, from which each of `WITH_NETWORK` is tried on spectra.
_NETWORK_SECONDS = (20 * 60, 2 * 3600)


def train_store(
    runner: Runner,
    writer: Writer,
    store: Store,
    recordings: Sequence[Recording],
    shards: int | None,
    background: Callable[[], File | None],
    *,
    keep_misfits: bool = False,
) -> tuple[Store, list[Problem]]:
    """``store`` holds what the user gave. ``background`` is asked for late, so that it can be made meanwhile."""
    given, english = given_lexicon(store), store.manifest.english
    lexicon = pronounce({w for r in recordings for w in r.words}, lexicon=given, english=english).lexicon
    recordings, problems = intake.pronounceable(recordings, lexicon)
    intake.require_some(recordings, problems)
    units = vocabulary.unit_inventory([recording.words for recording in recordings], lexicon, given, english)

    store = _with_aligner(runner, writer, store, recordings, lexicon, units)
    written, rejected = sharding.write_shards(
        runner,
        writer,
        store,
        sharding.split(recordings, shards),
        lexicon,
        added=False,
        keep_misfits=keep_misfits,
    )
    intake.require_some(written, rejected)
    left_out = {problem.id for problem in rejected}
    recordings = [recording for recording in recordings if recording.utterance.id not in left_out]

    store = store.changed(shards=written, parts={"background": background()})
    for recipe in (SpectraRecipe(), RefinerRecipe()) if store.has(NOISE) else ():
        store = with_noise_part(runner, store, recordings, recipe)
    return _tuned(runner, writer, store, recordings, units), problems + rejected


def journalled(writer: Writer, key: object, step: Callable[[], Step]) -> Step:
    """Run a step, unless an interrupted run finished it with the same inputs."""
    if recalled := writer.recall(key):
        (numbers, names), files = recalled
        return numbers, dict(zip(names, files, strict=True))
    numbers, parts = step()
    writer.record(key, (numbers, list(parts)), list(parts.values()))
    return numbers, parts


def _with_aligner(
    runner: Runner,
    writer: Writer,
    store: Store,
    recordings: Sequence[Recording],
    lexicon: Lexicon,
    units: list[str],
) -> Store:
    front_end, seconds = store.front_end, sum(recording.duration for recording in recordings)
    sample = selection.sample(recordings, fitting.sample_seconds(front_end))
    sampled = sum(recording.duration for recording in sample)
    frames = (round(length / front_end.frame_seconds) for length in (seconds, sampled))
    index = store.manifest.fitted.get("given_index") or describe_index(*frames)
    posterior = store.manifest.fitted.get("posterior")
    empty_index(index, (1 + len(units)) * front_end.states_per_unit if posterior else front_end.dimensions)
    unseen = selection.held_out(recordings)[1] if posterior else set()

    def step() -> Step:
        log.info("Fitting on %s of %s of speech", spoken(sampled), spoken(seconds))
        aligner, limit, labelled, lessons = fitting.fit(runner, sample, front_end, lexicon, units)
        parts = {
            name: write_part(store.location, arrays_bytes(getattr(aligner, name).to_arrays()))
            for name in ("projection", "states", "mixtures")
        }
        if posterior:
            arguments = (store.location, index, aligner, unseen, *lessons())
            parts |= {ALIGNER: parts["mixtures"], **runner.get(runner.submit(_write_posteriors, *arguments))}
        else:
            parts["quantiser"] = runner.get(runner.submit(_write_quantiser, store.location, index, labelled))
        return {"states": aligner.states.count, "misfit_limit": limit}, parts

    inputs = [(r.content, [lexicon.pronunciations[word] for word in r.words]) for r in sample]
    numbers, parts = journalled(writer, ("fit", store.identity, index, units, inputs, sorted(unseen)), step)
    return store.changed(index=index, parts=parts, fitted=numbers)


def _write_quantiser(location: str, index: str, sample: Labelled) -> File:
    return write_part(location, train_quantiser(index, sample.frames).tobytes())


def _write_posteriors(
    location: str, index: str, aligner: Aligner, unseen: set[str], *groups: Sequence[Lesson]
) -> dict[str, File]:
    """The network, and the quantiser of its frames. It must not know the tuning speakers, or tuning would trust it too much."""
    lessons = list(chain(*groups))
    seen = [lesson for lesson in lessons if lesson.id not in unseen] or lessons
    hybrid = train_hybrid(seen, aligner.states, NetworkRecipe.of(Settings()), aligner.front_end.frame_seconds)
    frames = np.concatenate(
        [posterior_frames(hybrid, lesson.frames).astype(np.float16) for lesson in lessons]
    )
    parts = {
        POSTERIORS: arrays_bytes(hybrid.to_arrays()),
        "quantiser": train_quantiser(index, frames).tobytes(),
    }
    return {name: write_part(location, data) for name, data in parts.items()}


def _with_networks(
    runner: Runner, writer: Writer, store: Store, recipe: ScorerRecipe, sample: set[str], unseen: set[str]
) -> Store:
    """A network, and its twin for tuning."""

    def step() -> Step:
        log.info("Training a network")
        started = {
            recipe.part: start_training(runner, store, recipe, sample),
            TWIN + recipe.part: start_training(runner, store, twin_of(recipe), sample - unseen),
        }
        return {}, {name: write_part(store.location, runner.get(one)) for name, one in started.items()}

    return store.changed(parts=journalled(writer, ("networks", store.identity), step)[1])


def _tuned(
    runner: Runner, writer: Writer, store: Store, recordings: Sequence[Recording], units: list[str]
) -> Store:
    log.info("Training scorers and tuning")
    held_out, unseen = selection.held_out(recordings)
    if not held_out:
        intake.warn("one utterance is too few to tune on: weights and confidence keep their starting values")
    texts = [[r.words for r in recordings if (r.utterance.id in unseen) == side] for side in (False, True)]
    making_words = runner.submit(write_words, store, units, *texts)
    sample = {recording.utterance.id for recording in selection.sample(recordings, SCORER_SECONDS)}
    mixtures, twin_mixtures = (train_mixtures(runner, store, ids) for ids in (sample, sample - unseen))
    words = runner.get(making_words)
    store = store.changed(parts={**words.parts, "mixtures": mixtures})
    spectral = isinstance(store.front_end, Spectral) and not store.has(POSTERIORS)
    if spectral and (
        reached := bisect(_NETWORK_SECONDS, sum(recording.duration for recording in recordings))
    ):
        store = _with_networks(runner, writer, store, network_of(WITH_NETWORK[reached - 1]), sample, unseen)
    twin = with_twins(store).changed(parts={**words.held_out_parts, "mixtures": twin_mixtures})
    columns = sorted({name for recording in recordings for name in recording.utterance.columns})
    methods, rates = tuning.tune(runner, twin, held_out, words.size)
    return store.changed(
        methods=methods,
        fitted={
            "own_share": words.own_share,
            "words": words.size,
            "tokens": sum(len(recording.words) for recording in recordings),
            "tuning": rates,
            "columns": columns,
        },
    )
