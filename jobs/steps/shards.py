"""Align recordings with fitted parts and write them as shards. Frames go from worker to worker."""

import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np

from soundalike.cluster.runner import Handle, Runner, stream
from soundalike.corpus.segment import Failure, Segment, in_batches
from soundalike.errors import InputError
from soundalike.jobs.steps.features import features_of
from soundalike.jobs.steps.load import warned
from soundalike.jobs.steps.probe import DIED
from soundalike.jobs.steps.progress import progress
from soundalike.jobs.steps.workers import model_of
from soundalike.language.lexicon import Lexicon
from soundalike.recognition.forced_alignment import UnalignableError, force_align
from soundalike.recognition.model import Model
from soundalike.storage.commits import Writer
from soundalike.storage.manifest import Shard, fingerprint
from soundalike.storage.shards import Stored, write_shard
from soundalike.storage.store import Store

SHARD_SECONDS = 2 * 3600
BATCH_SECONDS = 60
_NEW_VOICES = 0.36  # the lowest limit on the misfit of added recordings
Label = Callable[[Model, Segment, Lexicon, list[str]], tuple[Stored, float]]  # and how badly the text fits


class Rejection(NamedTuple):
    id: str
    cause: str
    misfit: float = 1e9
    lasting: bool = False  # the same inputs would be rejected again, which is not so of a failed read


def split(segments: Sequence[Segment], count: int | None) -> list[Sequence[Segment]]:
    """Consecutive runs of about equal length, none empty."""
    ends = np.cumsum([segment.duration for segment in segments])
    count = min(count or int(np.ceil(ends[-1] / SHARD_SECONDS)), len(segments))
    cuts = [0]
    for n in range(1, count):
        cuts.append(
            int(np.clip(np.searchsorted(ends, ends[-1] * n / count), cuts[-1] + 1, len(ends) - count + n))
        )
    return [segments[start:stop] for start, stop in pairwise([*cuts, len(ends)])]


def aligned_phones(
    model: Model, segment: Segment, lexicon: Lexicon, warnings: list[str]
) -> tuple[Stored, float]:
    aligned = force_align(model, segment.words, lexicon, features_of(segment, model.front_end, warnings))
    aligner, frames, alignment = aligned
    labels = alignment.labels(model.states)
    stored = Stored(
        segment, model.as_stored(frames).astype(np.float16), labels, alignment.phones, alignment.starts
    )
    # A word that is being taught may hold sounds, or runs of them, that the aligner has never heard.
    known = model.lexicon.pronunciations if model.parts.has("lexicon") else lexicon.pronunciations
    new = [place for place, word in enumerate(segment.words) if word not in known]
    return stored, aligner.misfit(frames, labels, np.isin(aligned.word, new))


def write_shards(
    runner: Runner,
    writer: Writer,
    store: Store,
    runs: Sequence[Sequence[Segment]],
    lexicon: Lexicon,
    *,
    added: bool,
    keep_misfits: bool = False,
    label: Label = aligned_phones,
) -> tuple[tuple[Shard, ...], list[Failure]]:
    """A shard for each run, and the utterances that were left out, worst first."""
    # The limit was measured on voices that the aligner was trained on; new ones fit less well.
    limit = math.inf if keep_misfits else max(store.fitted.misfit_limit, _NEW_VOICES * added)
    store, spoken = store.changed(shards=()), lexicon.pronunciations
    inputs = (
        [(asdict(segment), [spoken[word] for word in segment.words]) for segment in run] for run in runs
    )
    keys = [fingerprint([store.identity, own]) for own in inputs]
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
        todo, _aligned(runner, store, [runs[n] for n in todo], lexicon, limit, label), strict=True
    ):
        writing.append((n, runner.submit(_write, store, added, *batches), rejections))
        if len(writing) > max(1, runner.workers // 8):
            finish()
    while writing:
        finish()
    shards = tuple(Shard.from_dict(done[n][0]) for n in range(len(runs)) if done[n][0])
    rejected = [Rejection(*rejection) for n in range(len(runs)) for rejection in done[n][1]]
    return shards, [Failure(r.id, r.cause) for r in sorted(rejected, key=lambda rejection: -rejection.misfit)]


def _aligned(
    runner: Runner,
    store: Store,
    runs: Sequence[Sequence[Segment]],
    lexicon: Lexicon,
    limit: float,
    label: Label,
) -> Iterator[tuple[list[Handle], list[Rejection]]]:
    batches = chain.from_iterable(in_batches(run, BATCH_SECONDS) for run in runs)
    outcomes = stream(runner, align_batch, batches, runner.put(store), runner.put(lexicon), limit, label)
    with progress("Writing shards", sum(segment.duration for run in runs for segment in run)) as advance:
        for run in runs:
            handles, rejections, left = [], [], len(run)
            while left:
                outcome = next(outcomes)
                left -= len(outcome.batch)
                advance(sum(segment.duration for segment in outcome.batch))
                if outcome.died:
                    rejections.append(Rejection(outcome.batch[0].utterance.id, DIED))
                    continue
                handles.append(outcome.bulk)
                rejections += warned(outcome.result)
            yield handles, rejections


def align_batch(
    batch: Sequence[Segment], store: Store, lexicon: Lexicon, limit: float, label: Label
) -> tuple[list[Stored], tuple[list[Rejection], list[str]]]:
    kept, rejections, warnings = [], [], list[str]()
    for segment in batch:
        try:
            stored, misfit = label(model_of(store), segment, lexicon, warnings)
        except InputError as error:
            lasting = isinstance(error, UnalignableError)
            rejections.append(Rejection(segment.utterance.id, str(error), lasting=lasting))
            continue
        if misfit > limit:
            cause = f"its text does not fit its audio (misfit {misfit:.2f}, limit {limit:.2f})"
            rejections.append(Rejection(segment.utterance.id, cause, misfit, lasting=True))
        else:
            kept.append(stored)
    return kept, (rejections, warnings)


def _write(store: Store, added: bool, *batches: Sequence[Stored]) -> Shard | None:
    if not (utterances := list(chain(*batches))):
        return None
    return write_shard(
        store.location, utterances, model_of(store).states.units, store.data("quantiser"), added=added
    )
