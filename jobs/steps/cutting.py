"""Cut long inputs at their pauses, on the workers."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

from soundalike.audio.read import RATE, stream_audio
from soundalike.audio.segmentation import cut_at_pauses
from soundalike.cluster.runner import Runner, stream
from soundalike.corpus.segment import Failure, Segment
from soundalike.corpus.utterance import KeptRow
from soundalike.engine import LONGEST
from soundalike.errors import InputError
from soundalike.jobs.steps.load import warned
from soundalike.jobs.steps.probe import DIED
from soundalike.jobs.steps.progress import progress
from soundalike.jobs.steps.speech import speech_of
from soundalike.spool import Spool, spooled

Result = TypeVar("Result")


class LongRecording(NamedTuple):
    """A recording's `Pieces`, which the workers read."""

    runner: Runner
    whole: Segment
    pieces: Sequence[Segment]

    @property
    def edges(self) -> list[float]:
        starts = [piece.utterance.start or 0.0 for piece in self.pieces]
        return [*starts, (self.whole.utterance.start or 0.0) + self.whole.duration]

    def map(
        self, function: Callable[..., list[Result]], arguments: Sequence[tuple[Any, ...] | None]
    ) -> list[Result]:
        work = [[pair] for pair in zip(self.pieces, arguments, strict=True) if pair[1] is not None]
        results = []
        with progress(f"Listening to {self.whole.utterance.id}", len(work)) as advance:
            for outcome in stream(self.runner, _apply, work, self.runner.put(function)):
                if outcome.died:
                    raise InputError(DIED)
                results += warned(outcome.result)
                advance(1)
        return results


def long_recordings(runner: Runner, segments: Sequence[Segment]) -> tuple[list[LongRecording], list[Failure]]:
    untold = [replace(one, utterance=replace(one.utterance, text=None), words=()) for one in segments]
    found = list(zip(segments, cut(runner, untold, LONGEST), strict=True))
    longs = [LongRecording(runner, one, own) for one, own in found if isinstance(own, list)]
    return longs, [own for _, own in found if isinstance(own, Failure)]


def _apply(
    batch: Sequence[tuple[Segment, tuple[Any, ...]]], function: Callable[..., list[Result]]
) -> tuple[None, tuple[list[Result], list[str]]]:
    ((piece, arguments),), warnings = batch, list[str]()
    speech = speech_of(piece, warnings)
    return None, (function(speech, *arguments) if speech.spans else [], warnings)


def flat(pieces: Sequence[list[Segment] | Failure]) -> Sequence[Segment]:
    return spooled(piece for own in pieces if isinstance(own, list) for piece in own)


def cut(
    runner: Runner, inputs: Sequence[Segment | Failure], longest: float
) -> Sequence[list[Segment] | Failure]:
    """The pieces of each input. Only those that must be read for it go to the workers."""

    def is_long(one: Segment | Failure) -> bool:
        return isinstance(one, Segment) and one.duration > longest and not one.utterance.kept

    outcomes = stream(runner, _cut_one, ([one] for one in inputs if is_long(one)), longest)
    pieces = Spool[list[Segment] | Failure]()
    for one in inputs:
        if isinstance(one, Failure) or not is_long(one):
            pieces.append(one if isinstance(one, Failure) else pieces_of(one, longest, []))
        else:
            outcome = next(outcomes)
            pieces.append(Failure(one.utterance.id, DIED) if outcome.died else warned(outcome.result))
    return pieces


def pieces_of(whole: Segment, longest: float, warnings: list[str]) -> list[Segment] | Failure:
    utterance = whole.utterance

    def piece(start: float, end: float, *kept: KeptRow) -> Segment:
        return Segment(replace(utterance, start=start, end=end, kept=kept), whole.checksum, end - start)

    if utterance.kept:
        return [piece(row.start, row.end, row) for row in utterance.kept]
    if whole.duration <= longest:
        return [whole]
    try:
        cuts = cut_at_pauses(stream_audio(utterance, warnings.append), longest=longest)
        origin = utterance.start or 0
        return [
            piece(origin + first / RATE, origin + (first + len(samples)) / RATE) for first, samples in cuts
        ]
    except InputError as error:
        return Failure(utterance.id, str(error))


def _cut_one(
    batch: Sequence[Segment], longest: float
) -> tuple[None, tuple[list[Segment] | Failure, list[str]]]:
    warnings = list[str]()
    return None, (pieces_of(batch[0], longest, warnings), warnings)
