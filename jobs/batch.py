"""Map a `Recogniser` over workers. Inputs are cut into pieces, and each is recognised under one or more settings."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any, NamedTuple

from soundalike import clock
from soundalike.cluster.runner import Runner, stream
from soundalike.corpus.segment import Failure, Segment, in_batches
from soundalike.engine import Spans, Speech, WordHypothesis
from soundalike.errors import InputError
from soundalike.jobs.recogniser import Recogniser
from soundalike.jobs.steps.choose import Setup
from soundalike.jobs.steps.cutting import cut, flat
from soundalike.jobs.steps.load import warned
from soundalike.jobs.steps.probe import DIED
from soundalike.jobs.steps.progress import progress
from soundalike.jobs.steps.speech import Mixing, speech_of
from soundalike.languages.stretches import Phrases, Stretch, stretches_of
from soundalike.stages import Sharing, directly

_BATCH_SECONDS = 12
_BLOCK_SECONDS = 900  # of pieces whose languages are decided together


class Condition(NamedTuple):
    settings: Any  # the engine's own
    mixing: Mixing = Mixing()


class Request(NamedTuple):
    conditions: Sequence[Condition]
    cite: bool = False  # find each word's sources, and its spelling
    lattices: bool = False  # send the lattices back
    threads: int = 1  # of the encoder
    phones: bool = False  # time each word's phones


class Piece(NamedTuple):
    """A segment, with what listening for its language has shown."""

    segment: Segment
    activity: tuple[Spans, Spans] | None = None  # of sure and of possible speech
    stretches: Sequence[Stretch] = ()

    @property
    def duration(self) -> float:
        return self.segment.duration


@dataclass
class Decoded:
    """One input under one set of settings. The words' times are seconds from the start of its file."""

    words: list[WordHypothesis] = field(default_factory=list)
    lattices: list[Any] = field(default_factory=list)
    cpu_seconds: float = 0.0  # as if it had shared nothing with the other settings
    peak_memory_mb: float = 0.0  # of the largest worker
    error: str | None = None

    def extend(self, later: "Decoded") -> None:
        self.error = self.error or later.error
        self.words = [] if self.error else self.words + later.words
        self.lattices += later.lattices
        self.cpu_seconds += later.cpu_seconds
        self.peak_memory_mb = max(self.peak_memory_mb, later.peak_memory_mb)


@contextmanager
def serving(runner: Runner, setup: Setup) -> Iterator[Recogniser]:
    """A recogniser whose store's shards are loaded. A shard that cannot be read fails here, by name."""
    with runner.serve(setup.store) if setup.store else nullcontext() as shards:
        yield Recogniser.for_workers(setup, shards)


def decode(
    runner: Runner, recogniser: Recogniser, inputs: Sequence[Segment | Failure], request: Request
) -> Iterator[list[Decoded]]:
    """For each input, in order, a result for each of the request's conditions."""
    pieces = cut(runner, inputs, recogniser.setup.longest)
    seconds = sum(one.duration for one in inputs if isinstance(one, Segment))
    results = decode_pieces(
        runner, recogniser, with_languages(runner, recogniser, flat(pieces)), seconds, request
    )
    for own in pieces:
        totals = [Decoded(error=own.cause if isinstance(own, Failure) else None) for _ in request.conditions]
        for _ in flat([own]):
            for total, result in zip(totals, next(results), strict=True):
                total.extend(result)
        yield totals


def with_languages(
    runner: Runner, recogniser: Recogniser, segments: Iterable[Segment], threads: int = 1
) -> Iterator[Piece]:
    """The workers listen to a block of segments, and each is then judged beside the others and those before."""
    if not (detector := recogniser.detector):
        recogniser.fetch([None])
        yield from map(Piece, segments)
        return
    detector.whisper.fetch()
    tally, shared = recogniser.tally(), runner.put(recogniser)
    for block in in_batches(segments, _BLOCK_SECONDS):
        outcomes = stream(runner, _listen, in_batches(block, _BATCH_SECONDS), shared, threads)
        spans, heard = zip(*(pair for one in outcomes for pair in one.result or [(None, None)]), strict=True)
        stretches = stretches_of(
            tally, heard, [(one.utterance.audio, one.utterance.speaker) for one in block]
        )
        recogniser.fetch(one.guess for own in stretches for one in own)
        yield from map(Piece, block, spans, stretches)


def decode_pieces(
    runner: Runner, recogniser: Recogniser, pieces: Iterable[Piece], seconds: float, request: Request
) -> Iterator[list[Decoded]]:
    batches = in_batches(pieces, _BATCH_SECONDS)
    with progress("Recognising", seconds, speech=True) as advance:
        for outcome in stream(runner, decode_batch, batches, runner.put(recogniser), runner.put(request)):
            advance(sum(piece.duration for piece in outcome.batch))
            died = [Decoded(error=DIED)] * len(request.conditions)
            yield from [died] if outcome.died else warned(outcome.result)


def decode_batch(
    batch: Sequence[Piece], recogniser: Recogniser, request: Request
) -> tuple[None, tuple[list[list[Decoded]], list[str]]]:
    """Under one condition the pieces are recognised together. Under several, each piece's conditions share its stages."""
    results, read, warnings = dict[int, list[Decoded]](), dict[int, Speech](), list[str]()
    started = clock.cpu_seconds()
    for n, piece in enumerate(batch):
        try:
            read[n] = speech_of(piece.segment, warnings, piece.activity)
        except InputError as error:
            results[n] = [Decoded(error=str(error)) for _ in request.conditions]
    reading = (clock.cpu_seconds() - started) / len(batch)
    for group in [[n] for n in read] if len(request.conditions) > 1 else [list(read)]:
        found = _under_conditions(
            recogniser, [read[n] for n in group], [batch[n].stretches for n in group], request, reading
        )
        results.update(zip(group, map(list, zip(*found, strict=True)), strict=True))
    return None, ([results[n] for n in range(len(batch))], warnings)


def _under_conditions(
    recogniser: Recogniser,
    segments: Sequence[Speech],
    languages: Sequence[Sequence[Stretch]],
    request: Request,
    reading: float,
) -> Iterator[list[Decoded]]:
    conditions, cite, lattices, threads, phones = request
    for mixing, alike in groupby(conditions, lambda condition: condition.mixing):
        run, noisy = Sharing() if len(conditions) > 1 else directly, list(map(mixing.noisy, segments))
        for settings, _ in alike:
            started = clock.cpu_seconds()
            options = {"settings": settings, "cite": cite, "phones": phones, "threads": threads, "run": run}
            found = recogniser.recognise(noisy, languages, **options)
            seconds = reading + (clock.cpu_seconds() - started) / max(len(segments), 1)
            yield [
                Decoded(
                    one.words,
                    [one.lattice] if lattices and one.lattice else [],
                    seconds,
                    clock.peak_memory_mb(),
                )
                for one in found
            ]


def _listen(
    batch: Sequence[Segment], recogniser: Recogniser, threads: int
) -> tuple[None, list[tuple[tuple[Spans, Spans] | None, Phrases | None]]]:
    """What cannot be read is named when it is recognised."""
    found: list[tuple[tuple[Spans, Spans] | None, Phrases | None]] = []
    for segment in batch:
        try:
            speech = speech_of(segment, [])
        except InputError:
            found.append((None, None))
        else:
            found.append(((speech.spans, speech.possible), recogniser.listen(speech, threads)))
    return None, found
