"""Train the scorers from the shards, and tune every method on speakers that are held out."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any, NamedTuple

import numpy as np

from soundalike.cluster.runner import Runner, each
from soundalike.corpus.recording import Recording, in_batches
from soundalike.jobs.features import features_of
from soundalike.jobs.fitting import fit_mixtures
from soundalike.jobs.progress import progress
from soundalike.jobs.workers import Served, model_of, serving, without_shards
from soundalike.recognition import confidence
from soundalike.recognition.hearing import Hearing
from soundalike.recognition.methods import METHODS, untuned, usual_weight
from soundalike.recognition.passes import recognise
from soundalike.recognition.settings import Settings
from soundalike.scoring.edits import align_words, count_errors
from soundalike.search.exemplars import Mask, labels_of
from soundalike.storage.files import File, arrays_bytes, write_part
from soundalike.storage.manifest import Shard
from soundalike.storage.shards import read_stored
from soundalike.storage.store import Store
from soundalike.training import calibration, weights
from soundalike.training.rounds import Labelled

_COMPONENTS = 24
_ROUNDS = 2
_BATCH_SECONDS = 30


class _Trial(NamedTuple):
    """One held-out utterance under one method."""

    rivals: list[weights.Rival]
    errors: int
    evidence: list[np.ndarray]
    right: list[bool]


def train_mixtures(runner: Runner, store: Store, ids: Collection[str]) -> File:
    """The ``hmm`` scorer, from the stored frames of these utterances."""
    light, chosen = runner.put(without_shards(store)), runner.put(frozenset(ids))
    parts = [runner.submit(_labelled, light, shard, chosen) for shard in store.manifest.shards]
    sample = runner.submit(Labelled.join, *parts)
    mixtures = fit_mixtures(runner, sample, store.manifest.fitted["states"], _COMPONENTS)
    return write_part(store.location, arrays_bytes(mixtures.to_arrays()))


def _labelled(store: Store, shard: Shard, ids: Collection[str]) -> Labelled:
    model = model_of(store)
    stored = [
        s for s in read_stored(store.location, shard, model.states.units) if s.recording.utterance.id in ids
    ]
    none = Labelled(np.empty((0, model.projection.matrix.shape[1]), np.float16), np.empty(0, np.int32))
    return Labelled.join(none, *(Labelled(one.frames, one.labels) for one in stored))


def tune(
    runner: Runner, store: Store, held_out: Sequence[tuple[Recording, Mask]]
) -> tuple[dict[str, dict[str, Any]], dict[str, float]]:
    """Each method's settings, and its word error rate in the last round. ``store`` has not seen ``held_out``."""
    seconds = store.front_end.frame_seconds
    if not held_out:
        return {name: asdict(untuned(name, Settings(), seconds)) for name in METHODS}, {}
    masks = {recording.utterance.id: mask for recording, mask in held_out}
    batches = [
        [(recording, masks[recording.utterance.id]) for recording in batch]
        for batch in in_batches((recording for recording, _ in held_out), _BATCH_SECONDS)
    ]
    with serving(runner, store) as served, progress("Tuning", len(batches) * (_ROUNDS + 0.3)) as advance:

        def gather(function: Any, argument: Any, work: float) -> list[Any]:
            results = []
            for result in each(runner, function, ((batch, served, argument) for batch in batches)):
                results += result
                advance(work)
            return results

        base = calibration.calibrated(Settings(), gather(_chances, Settings(), 0.3))
        start = {name: untuned(name, base, seconds) for name in METHODS}
        tuned, pools = dict(start), {name: [dict[object, weights.Rival]() for _ in masks] for name in METHODS}
        for _ in range(_ROUNDS):
            trials = gather(_try_methods, tuned, 1)
            for name in METHODS:
                for pool, trial in zip(pools[name], trials, strict=True):
                    pool.update({rival.words: rival for rival in trial[name].rivals})
                rivals = [list(pool.values()) for pool in pools[name]]
                tuned[name] = weights.fit_weights(start[name], rivals, usual_weight(seconds))
    words = sum(len(recording.words) for recording, _ in held_out)
    rates = {name: round(sum(trial[name].errors for trial in trials) / words, 4) for name in METHODS}
    return {
        name: asdict(_confident(tuned[name], [trial[name] for trial in trials])) for name in METHODS
    }, rates


def _confident(settings: Settings, trials: Sequence[_Trial]) -> Settings:
    rows, right = (
        [row for trial in trials for row in trial.evidence],
        [r for trial in trials for r in trial.right],
    )
    return (
        replace(settings, confidence=confidence.calibrate(np.array(rows), np.array(right)))
        if rows
        else settings
    )


def _hearing(served: Served, recording: Recording, mask: Mask) -> Hearing:
    recogniser = served.recogniser()
    return Hearing(recogniser, features_of(recording, recogniser.model.front_end, lambda _: None), mask)


def _chances(
    batch: Sequence[tuple[Recording, Mask]], served: Served, settings: Settings
) -> list[calibration.Chances]:
    found = []
    for recording, mask in batch:
        labels = np.concatenate(served.shards.map(labels_of, recording.utterance.id))
        found.append(calibration.chances(_hearing(served, recording, mask), labels, settings))
    return found


def _try_methods(
    batch: Sequence[tuple[Recording, Mask]], served: Served, methods: Mapping[str, Settings]
) -> list[dict[str, _Trial]]:
    trials = []
    for recording, mask in batch:
        hearing = _hearing(served, recording, mask)
        trials.append({name: _try(hearing, settings, recording.words) for name, settings in methods.items()})
    return trials


def _try(hearing: Hearing, settings: Settings, reference: Sequence[str]) -> _Trial:
    heard = recognise(hearing, settings, cite=False)
    words = [word.word for word in heard]
    right = [said == found for said, found in align_words(reference, words) if found is not None]
    rivals = weights.rivals(hearing, settings, reference)
    return _Trial(rivals, count_errors(reference, words).errors, [word.evidence for word in heard], right)
