"""Align recordings with fitted parts and write them as shards. Frames go from worker to worker."""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np

from soundalike.acoustics.alignment import WORD, align
from soundalike.acoustics.states import FINAL, INITIAL, SILENCE, UNIT
from soundalike.cluster.runner import Handle, Runner, stream
from soundalike.corpus.recording import Problem, Recording, in_batches
from soundalike.errors import InputError
from soundalike.jobs.features import features_of, word_features
from soundalike.jobs.intake import warn
from soundalike.jobs.progress import progress
from soundalike.jobs.survey import DIED
from soundalike.jobs.workers import model_of, without_shards
from soundalike.language.lexicon import Lexicon
from soundalike.recognition.model import Model
from soundalike.storage.commits import Writer
from soundalike.storage.manifest import Shard, fingerprint
from soundalike.storage.shards import Stored, write_shard
from soundalike.storage.store import Store
from soundalike.training.rounds import Aligner, transcript_graph

SHARD_SECONDS = 2 * 3600
BATCH_SECONDS = 60
_NEW_VOICES = 0.36  # the lowest limit on the misfit of added recordings


class Rejection(NamedTuple):
    id: str
    cause: str
    misfit: float = 1e9
    lasting: bool = False  # the same inputs would be rejected again, which is not so of a failed read


def split(recordings: Sequence[Recording], count: int | None) -> list[Sequence[Recording]]:
    """Consecutive runs of about equal length, none empty."""
    ends = np.cumsum([recording.duration for recording in recordings])
    count = min(count or int(np.ceil(ends[-1] / SHARD_SECONDS)), len(recordings))
    cuts = [0]
    for n in range(1, count):
        cuts.append(
            int(np.clip(np.searchsorted(ends, ends[-1] * n / count), cuts[-1] + 1, len(ends) - count + n))
        )
    return [recordings[start:stop] for start, stop in pairwise([*cuts, len(ends)])]


def write_shards(
    runner: Runner,
    writer: Writer,
    store: Store,
    runs: Sequence[Sequence[Recording]],
    lexicon: Lexicon,
    *,
    added: bool,
    keep_misfits: bool = False,
) -> tuple[tuple[Shard, ...], list[Problem]]:
    """A shard for each run, and the utterances that were left out, worst first."""
    # The limit was measured on voices that the aligner was trained on; new ones fit less well.
    limit = math.inf if keep_misfits else max(store.manifest.fitted["misfit_limit"], _NEW_VOICES * added)
    store, spoken = without_shards(store), lexicon.pronunciations
    keys = [
        fingerprint([store.identity, [(asdict(r), [spoken[w] for w in r.words]) for r in run]])
        for run in runs
    ]
    done = {n: recalled[0] for n, key in enumerate(keys) if (recalled := writer.recall(key))}
    todo = [n for n in range(len(runs)) if n not in done]
    writing = deque[tuple[int, Handle, list[Rejection]]]()

    def finish() -> None:
        n, handle, rejections = writing.popleft()
        shard = runner.get(handle)
        done[n] = shard and asdict(shard), rejections
        if all(rejection.lasting for rejection in rejections):
            writer.record(keys[n], done[n], list(shard.files) if shard else [])

    for n, (batches, rejections) in zip(
        todo, _aligned(runner, store, [runs[n] for n in todo], lexicon, limit), strict=True
    ):
        writing.append((n, runner.submit(_write, store, added, *batches), rejections))
        if len(writing) > max(1, runner.workers // 8):
            finish()
    while writing:
        finish()
    shards = tuple(Shard.from_dict(done[n][0]) for n in range(len(runs)) if done[n][0])
    rejected = [Rejection(*rejection) for n in range(len(runs)) for rejection in done[n][1]]
    return shards, [Problem(r.id, r.cause) for r in sorted(rejected, key=lambda rejection: -rejection.misfit)]


def _aligned(
    runner: Runner, store: Store, runs: Sequence[Sequence[Recording]], lexicon: Lexicon, limit: float
) -> Iterator[tuple[list[Handle], list[Rejection]]]:
    batches = chain.from_iterable(in_batches(run, BATCH_SECONDS) for run in runs)
    outcomes = stream(runner, align_batch, batches, runner.put(store), runner.put(lexicon), limit)
    with progress("Writing shards", sum(recording.duration for run in runs for recording in run)) as advance:
        for run in runs:
            handles, rejections, left = [], [], len(run)
            while left:
                outcome = next(outcomes)
                left -= len(outcome.batch)
                advance(sum(recording.duration for recording in outcome.batch))
                if outcome.died:
                    rejections.append(Rejection(outcome.batch[0].utterance.id, DIED))
                    continue
                handles.append(outcome.bulk)
                rejections += outcome.result[0]
                for message in outcome.result[1]:
                    warn(message)
            yield handles, rejections


def align_batch(
    batch: Sequence[Recording], store: Store, lexicon: Lexicon, limit: float
) -> tuple[list[Stored], tuple[list[Rejection], list[str]]]:
    model = model_of(store)
    kept, rejections, warnings = [], [], list[str]()
    for recording in batch:
        name = recording.utterance.id
        try:
            if store.isolated:
                kept.append(_whole_word(model, recording, warnings))
                continue
            features = features_of(recording, model.front_end, warnings.append)
        except InputError as error:
            rejections.append(Rejection(name, str(error)))
            continue
        stored, misfit = _align_one(model, recording, features, lexicon)
        if stored is None:
            cause = "it will not align, even with a wide beam: its text is too long for its audio"
            rejections.append(Rejection(name, cause, lasting=True))
        elif misfit > limit:
            cause = f"its text does not fit its audio (misfit {misfit:.2f}, limit {limit:.2f})"
            rejections.append(Rejection(name, cause, misfit, lasting=True))
        else:
            kept.append(stored)
    return kept, (rejections, warnings)


def _align_one(
    model: Model, recording: Recording, features: np.ndarray, lexicon: Lexicon
) -> tuple[Stored | None, float]:
    """The aligned utterance, and how badly its text fits."""
    aligner = Aligner(model.front_end, model.projection, model.states, model.aligner_mixtures)
    frames = aligner.frames(features)
    graph = transcript_graph(recording.words, lexicon.pronunciations, model.states.unit_ids)
    alignment = align(graph, frames, model.states, aligner.mixtures)
    if alignment is None:
        return None, 1.0
    labels = alignment.labels(model.states)
    stored = Stored(
        recording, model.as_stored(frames).astype(np.float16), labels, alignment.phones, alignment.starts
    )
    # A word that is being taught may hold sounds, or runs of them, that the aligner has never heard.
    known = model.lexicon.pronunciations if model.parts.has("lexicon") else lexicon.pronunciations
    new = [place for place, word in enumerate(recording.words) if word not in known]
    return stored, aligner.misfit(frames, labels, np.isin(alignment.phones[alignment.phone, WORD], new))


def _whole_word(model: Model, recording: Recording, warnings: list[str]) -> Stored:
    """A recording of a store of isolated words. Those of a phrase share its frames equally.

    The pauses around it are left out. The first frame fills the place of the one before, so that times stay true.
    """
    piece, features = word_features(recording, model.front_end, warnings)
    frames, count = model.frames(features).astype(np.float16), len(recording.words)
    if len(frames) < count:
        raise InputError("its text is too long for its audio")
    lead = round(
        ((piece.utterance.start or 0) - (recording.utterance.start or 0)) / model.front_end.frame_seconds
    )
    phones = np.array(
        [
            (SILENCE, 0, SILENCE, SILENCE, -1),
            *((1, INITIAL | FINAL, SILENCE, SILENCE, n) for n in range(count)),
        ],
        np.int32,
    )
    starts = np.r_[0, lead + np.arange(count + 1) * len(frames) // count]
    labels = np.repeat(phones[:, UNIT], np.diff(starts))
    return Stored(recording, np.pad(frames, ((lead, 0), (0, 0)), mode="edge"), labels, phones, starts)


def _write(store: Store, added: bool, *batches: Sequence[Stored]) -> Shard | None:
    if not (utterances := list(chain(*batches))):
        return None
    return write_shard(
        store.location, utterances, model_of(store).states.units, store.data("quantiser"), added=added
    )
