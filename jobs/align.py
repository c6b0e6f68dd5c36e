"""Find when each word of a known text was said."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from textwrap import shorten

from soundalike.anchors import Anchored
from soundalike.cluster.connect import connect
from soundalike.cluster.runner import Runner, stream
from soundalike.corpus.ids import FileIds
from soundalike.corpus.segment import Failure, Segment, in_batches
from soundalike.corpus.utterance import Utterance
from soundalike.engine import WordHypothesis
from soundalike.errors import InputError
from soundalike.files.locations import absolute, is_folder
from soundalike.files.text import read_text
from soundalike.hmm import engine as pipeline
from soundalike.hmm.features.front_ends import front_end_of
from soundalike.hmm.long_text import LONG
from soundalike.jobs.steps import load
from soundalike.jobs.steps.choose import Wanted, choosing
from soundalike.jobs.steps.decode import transcript_of
from soundalike.jobs.steps.features import caching, speech_of
from soundalike.jobs.steps.load import Location
from soundalike.jobs.steps.long_recordings import ENOUGH, aligned, in_pieces
from soundalike.jobs.steps.outputs import Output, format_of
from soundalike.jobs.steps.probe import DIED, is_small
from soundalike.jobs.steps.progress import progress
from soundalike.jobs.steps.vocabulary import pronounced
from soundalike.jobs.steps.workers import model_of
from soundalike.storage.store import Store
from soundalike.text.lexicon import Lexicon
from soundalike.transcripts.transcript import Transcript, Unspoken, written_text
from soundalike.whisper.engine import PretrainedModel
from soundalike.whisper.model import LONGEST
from soundalike.writing import as_written

_BATCH_SECONDS = 60
_WARNED = 20  # passages


def align(
    corpus: Location,
    *,
    text: Location | None = None,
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

    A word's confidence says how well it fits its audio, and a text that does not fit gets a warning. A long recording
    may have passages that were not said or not written: its transcript lists them as ``unspoken`` and ``unwritten``.
    With ``text``, a file, ``corpus`` is one recording. The other arguments are as for `transcribe`.
    """
    utterances = (
        load.read_transcribed(corpus, channel, tiers) if text is None else _with_text(corpus, text, channel)
    )
    format = format_of(format, output, written or store is None)
    saved = Output(output, format, [*load.listed(corpus), store, text], utterances)
    with choosing(Wanted(store, model, language), workers, address) as chosen, saved:
        opened = check_alignable(chosen.source)
        orthography = load.orthography_for(opened, utterances)
        with connect(address, workers, lambda: is_small(utterances)) as runner:
            segments, problems = load.take_in(runner, utterances, orthography)
            words = {word for segment in segments for word in segment.words}
            lexicon = pronounced(opened, words) if opened else None
            long = list(_anchored(runner, chosen.source, segments, lexicon))
            done = {one.id for one in long}
            segments = [one for one in segments if one.utterance.id not in done]
            segments, unspeakable = load.pronounceable(segments, lexicon) if lexicon else (segments, [])
            forced = _aligned(
                runner, opened.changed(shards=()) if opened else chosen.source, segments, lexicon
            )
            results = {one.id: one for one in (*problems, *long, *unspeakable, *forced)}
        transcripts = [
            Transcript.of(u, error=result.cause) if isinstance(result := results[u.id], Failure) else result
            for u in utterances
        ]
        for transcript in transcripts:
            saved.add(transcript)
        saved.finish()
    return transcripts


def _with_text(audio: Location, text: Location, channel: int | None) -> Sequence[Utterance]:
    location = absolute(audio)
    if is_folder(location):
        raise InputError(f"--text is the text of one recording, and {location} is a folder")
    name = FileIds([location])[location]
    return load.on_channel([Utterance(name, location, " ".join(read_text(absolute(text)).split()))], channel)


def _anchored(
    runner: Runner, source: Store | PretrainedModel, segments: Sequence[Segment], lexicon: Lexicon | None
) -> Iterator[Transcript | Failure]:
    """Those that are long, but for any that is better forced whole."""
    longs, problems = in_pieces(runner, [one for one in segments if is_long(source, one.duration)])
    yield from problems
    for long in longs:
        whole = long.whole
        try:
            anchored = aligned(runner, source, long, lexicon)
            if stands(source, anchored, whole.duration):
                yield reported(whole.utterance, whole.duration, whole.words, anchored)
        except InputError as error:
            yield Failure(whole.utterance.id, str(error))


def is_long(source: Store | PretrainedModel, seconds: float) -> bool:
    return seconds > (LONG if isinstance(source, Store) else LONGEST)


def stands(source: Store | PretrainedModel, anchored: Anchored, seconds: float) -> bool:
    """A store may be able to align speech that it cannot recognise."""
    return anchored.heard_share >= ENOUGH or seconds > load.LONGEST_UTTERANCE or not isinstance(source, Store)


def reported(utterance: Utterance, seconds: float, text: Sequence[str], anchored: Anchored) -> Transcript:
    """With a warning for what does not match."""
    every = as_written(
        [word or WordHypothesis(name, 0, 0, 0) for name, word in zip(text, anchored.words, strict=True)],
        utterance.text or "",
    )
    forms, name = transcript_of(utterance, seconds, every).words, utterance.id or "the audio"
    unspoken = tuple(
        Unspoken(run.start, len(run), written_text(forms[run.start : run.stop])) for run in anchored.unspoken
    )
    if not any(anchored.words):
        raise InputError(
            "no part of its text was found in its audio; for a language that Whisper does not know, build a store from it first"
        )
    if anchored.heard_share < ENOUGH:
        load.warn(f"{name}: its text does not fit its audio, or the speech is too unfamiliar to tell")
    passages = [f"{one.count} words that were not said: {shorten(one.written, 70)}" for one in unspoken]
    passages += [
        f"speech that the text lacks, from {start:.1f} to {end:.1f} s" for start, end in anchored.unwritten
    ]
    for message in passages[:_WARNED] + [f"{len(passages) - _WARNED} more; jsonl lists all"] * (
        len(passages) > _WARNED
    ):
        load.warn(f"{name}: {message}")
    words = tuple(form for form, said in zip(forms, anchored.words, strict=True) if said)
    return replace(
        Transcript.of(utterance, words, seconds), unspoken=unspoken, unwritten=tuple(anchored.unwritten)
    )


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
                extract = caching(front_end_of(source), segment, own)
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
