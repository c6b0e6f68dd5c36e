"""Find when each word of a known text was said."""

from collections.abc import Iterator, Sequence
from contextlib import closing

import numpy as np

from soundalike.acoustics.alignment import WORD
from soundalike.cluster.connect import connect
from soundalike.cluster.runner import Runner, stream
from soundalike.corpus.recording import Problem, Recording, in_batches
from soundalike.errors import InputError
from soundalike.features.pretrained import fetch_model
from soundalike.jobs import intake, sharding
from soundalike.jobs.intake import Location
from soundalike.jobs.outputs import Output
from soundalike.jobs.progress import progress
from soundalike.jobs.survey import DIED, is_small
from soundalike.jobs.words import pronounced
from soundalike.jobs.workers import without_shards
from soundalike.language.lexicon import Lexicon
from soundalike.storage.shards import Stored
from soundalike.storage.store import Store, open_store
from soundalike.transcripts.transcript import Transcript, Word


def align(
    corpus: Location,
    *,
    store: Location,
    format: str = "jsonl",
    output: Location | None = None,
    channel: int | None = None,
    workers: int | None = None,
    address: str | None = None,
) -> list[Transcript]:
    """Each utterance's own words with their times, or an ``error``. The store is not changed.

    The words are given, not recognised: their confidence is 1 and they have no exemplars.
    The arguments are as for `transcribe`.
    """
    utterances = intake.read_transcribed(corpus, channel)
    with (
        open_store(store) as opened,
        closing(Output(output, format, [*intake.listed(corpus), store], utterances, None)) as written,
    ):
        if opened.isolated:
            raise InputError("a store of isolated words has no phones to align with")
        fetch_model(opened.front_end)
        with connect(address, workers, lambda: is_small(utterances)) as runner:
            recordings, problems = intake.take_in(runner, utterances, opened.manifest.english)
            lexicon = pronounced(opened, {word for recording in recordings for word in recording.words})
            recordings, unspeakable = intake.pronounceable(recordings, lexicon)
            results = {
                one.id: one
                for one in (*problems, *unspeakable, *_aligned(runner, opened, recordings, lexicon))
            }
        transcripts = [
            Transcript.of(u, error=result.cause) if isinstance(result := results[u.id], Problem) else result
            for u in utterances
        ]
        for transcript in transcripts:
            written.add(None, transcript)
        written.finish()
    return transcripts


def _aligned(
    runner: Runner, store: Store, recordings: Sequence[Recording], lexicon: Lexicon
) -> Iterator[Transcript | Problem]:
    batches = in_batches(recordings, sharding.BATCH_SECONDS)
    with progress("Aligning", len(recordings)) as advance:
        for outcome in stream(
            runner, _align_batch, batches, runner.put(without_shards(store)), runner.put(lexicon)
        ):
            results, warnings = (
                ([Problem(outcome.batch[0].utterance.id, DIED)], []) if outcome.died else outcome.result
            )
            for message in warnings:
                intake.warn(message)
            advance(len(outcome.batch))
            yield from results


def _align_batch(
    batch: Sequence[Recording], store: Store, lexicon: Lexicon
) -> tuple[None, tuple[list[Transcript | Problem], list[str]]]:
    aligned, (rejections, warnings) = sharding.align_batch(batch, store, lexicon, np.inf)
    transcripts = [_timed(one, store.front_end.frame_seconds) for one in aligned]
    return None, ([*transcripts, *(Problem(one.id, one.cause) for one in rejections)], warnings)


def _timed(aligned: Stored, frame_seconds: float) -> Transcript:
    recording, words = aligned.recording, []
    times = np.round((recording.utterance.start or 0) + aligned.starts * frame_seconds, 3).tolist()
    for place, word in enumerate(recording.words):
        phones = np.flatnonzero(aligned.phones[:, WORD] == place)
        words.append(Word(word, times[phones[0]], times[phones[-1] + 1], 1.0))
    return Transcript.of(recording.utterance, tuple(words), recording.duration)
