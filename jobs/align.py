"""Find when each word of a known text was said."""

from collections.abc import Iterator, Sequence

from soundalike.cluster.connect import connect
from soundalike.cluster.runner import Runner, stream
from soundalike.corpus.segment import Failure, Segment, in_batches
from soundalike.errors import InputError
from soundalike.jobs.steps import load
from soundalike.jobs.steps.choose import Wanted, choosing
from soundalike.jobs.steps.decode import transcript_of
from soundalike.jobs.steps.features import caching, speech_of
from soundalike.jobs.steps.load import Location
from soundalike.jobs.steps.outputs import Output, format_of
from soundalike.jobs.steps.probe import DIED, is_small
from soundalike.jobs.steps.progress import progress
from soundalike.jobs.steps.vocabulary import pronounced
from soundalike.jobs.steps.workers import model_of
from soundalike.language.lexicon import Lexicon
from soundalike.recognition import pipeline
from soundalike.recognition.pretrained import PretrainedModel
from soundalike.recognition.writing import as_written
from soundalike.storage.store import Store
from soundalike.transcripts.transcript import Transcript

_BATCH_SECONDS = 60


def align(
    corpus: Location,
    *,
    store: Location | None = None,
    model: Location | None = None,
    language: str | None = None,
    format: str | None = None,
    output: Location | None = None,
    written: bool = False,
    tiers: load.Tiers = (),
    channel: int | None = None,
    workers: int | None = None,
    address: str | None = None,
) -> list[Transcript]:
    """Each utterance's own words with their times, or an ``error``. The store is not changed.

    A word's confidence says how well it fits its audio, and a text that does not fit gets a warning.
    The arguments are as for `transcribe`.
    """
    utterances = load.read_transcribed(corpus, channel, tiers)
    format = format_of(format, output, written or store is None)
    saved = Output(output, format, [*load.listed(corpus), store], utterances)
    with choosing(Wanted(store, model, language), workers, address) as chosen, saved:
        opened = check_alignable(chosen.source)
        orthography = load.orthography_for(opened, utterances)
        with connect(address, workers, lambda: is_small(utterances)) as runner:
            segments, problems = load.take_in(runner, utterances, orthography)
            words = {word for segment in segments for word in segment.words}
            lexicon = pronounced(opened, words) if opened else None
            segments, unspeakable = load.pronounceable(segments, lexicon) if lexicon else (segments, [])
            aligned = _aligned(
                runner, opened.changed(shards=()) if opened else chosen.source, segments, lexicon
            )
            results = {one.id: one for one in (*problems, *unspeakable, *aligned)}
        transcripts = [
            Transcript.of(u, error=result.cause) if isinstance(result := results[u.id], Failure) else result
            for u in utterances
        ]
        for transcript in transcripts:
            saved.add(transcript)
        saved.finish()
    return transcripts


def _aligned(
    runner: Runner, source: Store | PretrainedModel, segments: Sequence[Segment], lexicon: Lexicon | None
) -> Iterator[Transcript | Failure]:
    batches = in_batches(segments, _BATCH_SECONDS)
    with progress("Aligning", len(segments)) as advance:
        for outcome in stream(runner, _align_batch, batches, runner.put(source), runner.put(lexicon)):
            advance(len(outcome.batch))
            first = outcome.batch[0].utterance.id
            yield from [Failure(first, DIED)] if outcome.died else load.warned(outcome.result)


def _align_batch(
    batch: Sequence[Segment], source: Store | PretrainedModel, lexicon: Lexicon | None
) -> tuple[None, tuple[list[Transcript | Failure], list[str]]]:
    results, warnings = list[Transcript | Failure](), []
    for segment in batch:
        utterance, own = segment.utterance, list[str]()
        try:
            speech = speech_of(segment, own)
            if isinstance(source, PretrainedModel):
                words, doubt = source.align(utterance.text or "", speech)
            else:
                assert lexicon is not None
                extract = caching(source.front_end, segment, own)
                words, doubt = pipeline.align(model_of(source), segment.words, lexicon, speech, extract)
            words = as_written(words, utterance.text or "")
            results.append(transcript_of(utterance, segment.duration, words))
            own += [f"{utterance.id}: {doubt}"] if doubt else []
        except InputError as error:
            results.append(Failure(utterance.id, str(error)))
        warnings += own
    return None, (results, warnings)


def check_alignable(source: Store | PretrainedModel) -> Store | None:
    """Gives the store, if it is one."""
    if isinstance(source, Store) and source.isolated:
        raise InputError("a store of isolated words has no phones to align with")
    return source if isinstance(source, Store) else None
