"""Find when each word of a known text was said."""

from collections.abc import Iterator, Sequence
from contextlib import closing

from soundalike.cluster.connect import connect
from soundalike.cluster.runner import Runner, stream
from soundalike.corpus.segment import Failure, Segment, in_batches
from soundalike.errors import InputError
from soundalike.jobs.steps import load
from soundalike.jobs.steps.decode import transcript_of
from soundalike.jobs.steps.features import caching, speech_of
from soundalike.jobs.steps.load import Location
from soundalike.jobs.steps.outputs import Output
from soundalike.jobs.steps.probe import DIED, is_small
from soundalike.jobs.steps.progress import progress
from soundalike.jobs.steps.vocabulary import pronounced
from soundalike.jobs.steps.workers import model_of
from soundalike.language.lexicon import Lexicon
from soundalike.pretrained.encoder import fetch_model
from soundalike.recognition import pipeline
from soundalike.storage.store import Store, open_store
from soundalike.transcripts.transcript import Transcript

_BATCH_SECONDS = 60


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

    A word's confidence says how well it fits its audio, and a text that does not fit gets a warning.
    The arguments are as for `transcribe`.
    """
    utterances = load.read_transcribed(corpus, channel)
    with (
        open_store(store) as opened,
        closing(Output(output, format, [*load.listed(corpus), store], utterances, None)) as written,
    ):
        check_alignable(opened)
        fetch_model(opened.front_end)
        with connect(address, workers, lambda: is_small(utterances)) as runner:
            segments, problems = load.take_in(runner, utterances, opened.manifest.english)
            lexicon = pronounced(opened, {word for segment in segments for word in segment.words})
            segments, unspeakable = load.pronounceable(segments, lexicon)
            aligned = _aligned(runner, opened, segments, lexicon)
            results = {one.id: one for one in (*problems, *unspeakable, *aligned)}
        transcripts = [
            Transcript.of(u, error=result.cause) if isinstance(result := results[u.id], Failure) else result
            for u in utterances
        ]
        for transcript in transcripts:
            written.add(transcript)
        written.finish()
    return transcripts


def _aligned(
    runner: Runner, store: Store, segments: Sequence[Segment], lexicon: Lexicon
) -> Iterator[Transcript | Failure]:
    batches = in_batches(segments, _BATCH_SECONDS)
    with progress("Aligning", len(segments)) as advance:
        for outcome in stream(
            runner, _align_batch, batches, runner.put(store.changed(shards=())), runner.put(lexicon)
        ):
            advance(len(outcome.batch))
            first = outcome.batch[0].utterance.id
            yield from [Failure(first, DIED)] if outcome.died else load.warned(outcome.result)


def _align_batch(
    batch: Sequence[Segment], store: Store, lexicon: Lexicon
) -> tuple[None, tuple[list[Transcript | Failure], list[str]]]:
    model, results, warnings = model_of(store), list[Transcript | Failure](), []
    for segment in batch:
        utterance, own = segment.utterance, list[str]()
        try:
            speech = speech_of(model, segment, own)
            extract = caching(model.front_end, segment, own)
            words, doubt = pipeline.align(model, segment.words, lexicon, speech, extract)
            results.append(transcript_of(utterance, segment.duration, words))
            own += [f"{utterance.id}: {doubt}"] if doubt else []
        except InputError as error:
            results.append(Failure(utterance.id, str(error)))
        warnings += own
    return None, (results, warnings)


def check_alignable(store: Store) -> None:
    if store.isolated:
        raise InputError("a store of isolated words has no phones to align with")
