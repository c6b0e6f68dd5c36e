"""Find and measure the audio of a corpus, on the workers."""

from collections.abc import Iterator, Sequence
from itertools import groupby

from soundalike.audio.read import probe_audio
from soundalike.cluster.runner import Runner, stream
from soundalike.corpus.segment import Failure, Segment
from soundalike.corpus.utterance import Utterance
from soundalike.errors import InputError
from soundalike.jobs.steps.progress import progress
from soundalike.spool import Spool, repeats

DIED = "it killed its worker on every try"
_SMALL_SECONDS, _SMALL_COUNT = 900, 500
_BATCH, _MOST_SPANS = 64, 2048


def is_small(utterances: Sequence[Utterance]) -> bool:
    """Whether starting Ray would be much of the job."""
    seconds = 0.0
    for utterance in utterances if len(utterances) <= _SMALL_COUNT else ():
        seconds += getattr(measured(utterance), "duration", 0.0)
        if seconds > _SMALL_SECONDS:
            return False
    return len(utterances) <= _SMALL_COUNT


def repeated_ids(utterances: Sequence[Utterance]) -> list[str]:
    return list(repeats(utterances, lambda utterance: utterance.id))


def probe_all(runner: Runner, utterances: Sequence[Utterance]) -> Sequence[Segment | Failure]:
    """One entry for each utterance, in order."""
    found = Spool[Segment | Failure]()
    with progress("Reading audio", len(utterances)) as advance:
        for outcome in stream(runner, _measure, _batches(utterances)):
            found.extend([Failure(outcome.batch[0].id, DIED)] if outcome.died else outcome.result)
            advance(len(outcome.batch))
    return found


def _batches(utterances: Sequence[Utterance]) -> Iterator[list[Utterance]]:
    """Spans of one file stay together, so that it is read once."""
    batch: list[Utterance] = []
    for _, spans in groupby(utterances, lambda utterance: utterance.audio):
        for span in spans:
            batch.append(span)
            if len(batch) >= _MOST_SPANS:
                yield batch
                batch = []
        if len(batch) >= _BATCH:
            yield batch
            batch = []
    if batch:
        yield batch


def measured(utterance: Utterance) -> Segment | Failure:
    if kept := utterance.kept:
        return Segment(utterance, kept[0].checksum, sum(row.end - row.start for row in kept))
    try:
        audio = probe_audio(utterance)
    except InputError as error:
        return Failure(utterance.id, str(error))
    return Segment(utterance, audio.checksum, audio.duration)


def _measure(batch: Sequence[Utterance]) -> tuple[None, list[Segment | Failure]]:
    return None, list(map(measured, batch))
