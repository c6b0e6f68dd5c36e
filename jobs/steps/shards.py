"""Align recordings on the workers, and write them as shards. Frames go from worker to worker."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict
from itertools import chain, pairwise
from typing import Any, NamedTuple

import numpy as np

from soundalike.cluster.runner import Handle, Runner, stream
from soundalike.corpus.segment import Failure, Segment, in_batches
from soundalike.errors import InputError, UnalignableError
from soundalike.jobs.steps.load import warned
from soundalike.jobs.steps.probe import DIED
from soundalike.jobs.steps.progress import progress
from soundalike.spool import Spool, spooled
from soundalike.storage.commits import Writer
from soundalike.storage.manifest import Shard, fingerprint, fingerprints
from soundalike.storage.shards import rewrite_shards, write_shard
from soundalike.storage.store import Store
from soundalike.text.lexicon import Lexicon

SHARD_SECONDS = 2 * 3600
BATCH_SECONDS = 60
# Gives an utterance as a shard keeps it, and its misfit.
Label = Callable[[Store, Segment, Any, list[str]], tuple[Any, Any]]


class Finding(NamedTuple):
    """What aligning showed of one utterance."""

    id: str
    cause: str = ""  # why it cannot be stored, if so
    misfit: Any = None
    lasting: bool = True  # the same inputs would show it again, which is not so of a failed read


def split(segments: Sequence[Segment], count: int | None) -> list[Sequence[Segment]]:
    """Consecutive runs of about equal length, none empty."""
    ends = np.cumsum(np.fromiter((segment.duration for segment in segments), float))
    count = min(count or int(np.ceil(ends[-1] / SHARD_SECONDS)), len(segments))
    cuts = [0]
    for n in range(1, count):
        cuts.append(
            int(np.clip(np.searchsorted(ends, ends[-1] * n / count), cuts[-1] + 1, len(ends) - count + n))
        )
    return [segments[start:stop] for start, stop in pairwise([*cuts, len(ends)])]


def write_shards(
    runner: Runner,
    writer: Writer,
    store: Store,
    runs: Sequence[Sequence[Segment]],
    label: Label,
    lexicon: Lexicon | None = None,
    *,
    added: bool = False,
    wrong_texts: Callable[[Sequence[tuple[Segment, Finding]]], dict[str, str]] | None = None,
) -> tuple[tuple[Shard, ...], list[Failure]]:
    """A shard for each run, and the utterances that were left out. ``wrong_texts`` judges each beside the others."""
    store, spoken = store.changed(shards=()), lexicon.pronunciations if lexicon else {}
    inputs = (fingerprints((repr(one), list(map(spoken.get, one.words))) for one in run) for run in runs)
    keys, found = [fingerprint([store.identity, label.__name__, own]) for own in inputs], Spool[Finding]()
    done = dict[int, tuple[Shard | None, Sequence[Finding]]]()
    writing = deque[tuple[int, Handle, list[Finding]]]()

    def note(n: int, shard: Shard | None, findings: Sequence[Sequence[Any]]) -> None:
        found.extend(Finding(*finding) for finding in findings)
        done[n] = shard, found[len(found) - len(findings) :]

    def finish() -> None:
        n, handle, findings = writing.popleft()
        note(n, shard := runner.get(handle), findings)
        if all(finding.lasting for finding in findings):
            writer.record(keys[n], (shard and asdict(shard), findings), list(shard.files) if shard else [])

    for n, key in enumerate(keys):
        if recalled := writer.recall(key):
            note(n, recalled[0][0] and Shard.from_dict(recalled[0][0]), recalled[0][1])
    todo = [n for n in range(len(runs)) if n not in done]
    for n, (batches, findings) in zip(
        todo, _aligned(runner, store, [runs[n] for n in todo], lexicon, label), strict=True
    ):
        writing.append((n, runner.submit(_write, store, added, *batches), findings))
        if len(writing) > max(1, runner.workers // 8):
            finish()
    while writing:
        finish()
    pairs = spooled(pair for n, run in enumerate(runs) for pair in zip(run, done[n][1], strict=True))
    wrong = wrong_texts(pairs) if wrong_texts else {}
    # A text is judged beside all the others, so it is taken out of a shard that has been written.
    written = {
        shard: {one.id for one in own if one.id in wrong} for _, (shard, own) in sorted(done.items()) if shard
    }
    redone = {
        shard: runner.submit(rewrite_shards, store, [shard], ids) for shard, ids in written.items() if ids
    }
    shards = (runner.get(redone[shard]) if shard in redone else shard for shard in written)
    failures = [Failure(one.id, one.cause) for _, one in pairs if one.cause]
    return tuple(filter(None, shards)), failures + [Failure(*pair) for pair in wrong.items()]


def _aligned(
    runner: Runner, store: Store, runs: Sequence[Sequence[Segment]], lexicon: Lexicon | None, label: Label
) -> Iterator[tuple[list[Handle], list[Finding]]]:
    batches = chain.from_iterable(in_batches(run, BATCH_SECONDS) for run in runs)
    outcomes = stream(runner, align_batch, batches, runner.put(store), runner.put(lexicon), label)
    with progress(
        "Writing shards", sum(segment.duration for run in runs for segment in run), speech=True
    ) as advance:
        for run in runs:
            handles, findings, left = [], [], len(run)
            while left:
                outcome = next(outcomes)
                left -= len(outcome.batch)
                advance(sum(segment.duration for segment in outcome.batch))
                if outcome.died:
                    findings.append(Finding(outcome.batch[0].utterance.id, DIED, lasting=False))
                    continue
                handles.append(outcome.bulk)
                findings += warned(outcome.result)
            yield handles, findings


def align_batch(
    batch: Sequence[Segment], store: Store, lexicon: Lexicon | None, label: Label
) -> tuple[list[Any], tuple[list[Finding], list[str]]]:
    kept, findings, warnings = [], [], list[str]()
    for segment in batch:
        try:
            stored, misfit = label(store, segment, lexicon, warnings)
        except InputError as error:
            lasting = isinstance(error, UnalignableError)
            findings.append(Finding(segment.utterance.id, str(error), lasting=lasting))
        else:
            kept.append(stored)
            findings.append(Finding(segment.utterance.id, misfit=misfit))
    return kept, (findings, warnings)


def _write(store: Store, added: bool, *batches: Sequence[Any]) -> Shard | None:
    if not (utterances := list(chain(*batches))):
        return None
    return write_shard(store, utterances, added=added)
