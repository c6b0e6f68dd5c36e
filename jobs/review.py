"""Write a page on which a person checks and corrects what was recognised."""

import heapq
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from soundalike.audio.read import read_audio
from soundalike.cluster.connect import connect
from soundalike.corpus.segment import Segment
from soundalike.corpus.utterance import Utterance
from soundalike.engine import WordHypothesis
from soundalike.errors import InputError
from soundalike.files import locations
from soundalike.jobs.batch import Condition, Request, decode, serving
from soundalike.jobs.steps import load
from soundalike.jobs.steps.choose import Choice, MethodRequest, choosing
from soundalike.jobs.steps.cited import cited_sound
from soundalike.jobs.steps.load import Location, Locations
from soundalike.jobs.steps.probe import is_small, probe_all
from soundalike.jobs.steps.progress import progress
from soundalike.jobs.steps.transcripts import transcript_of
from soundalike.report.media import audio_url
from soundalike.report.review import DOUBTFUL, Doubt, Reviewed, Source, review_page
from soundalike.retrieval.citations import Citation
from soundalike.text.word_list import WordList
from soundalike.transcripts.drafts import drafts_of
from soundalike.transcripts.overwriting import Guard
from soundalike.transcripts.transcript import Transcript

_LONGEST = 5 * 3600  # seconds; the page holds its audio
_SOURCES = 2  # of a word
_AUDIBLE = 1000  # the least sure words, whose sources can be played


def review(
    inputs: Locations,
    *,
    output: Location,
    minutes: float | None = None,
    store: Location | None = None,
    model: Location | None = None,
    language: str | None = None,
    method: str = "best",
    settings: Mapping[str, float | str] | None = None,
    grammar: Location | None = None,
    words: WordList | None = None,
    tiers: load.Tiers = (),
    channel: int | None = None,
    track: int | None = None,
    workers: int | None = None,
    address: str | None = None,
) -> list[Transcript]:
    """Recognise the inputs, and write a self-contained page that lists their segments, least sure first.

    The page saves the checked ones as a table for `add` or `build`. With ``minutes``, the input is a folder of parts, and
    the page has so much of it: the segments that will teach most. The other arguments are as for `transcribe`.
    """
    given, page = load.listed(inputs), locations.absolute(output)
    utterances = (
        load.Reading(tiers, channel, track, language).inputs(given)
        if minutes is None
        else _selected(given, minutes)
    )
    choice = Choice(store, model, language, MethodRequest(method, settings, grammar), words)
    (guard := Guard([*given, *choice.files], utterances)).check(page)
    with (
        choosing(choice, workers, address) as setup,
        connect(address, workers, lambda: is_small(utterances)) as runner,
    ):
        found = probe_all(runner, utterances)
        if (seconds := sum(one.duration for one in found if isinstance(one, Segment))) > _LONGEST:
            raise InputError(
                f"a page holds at most {_LONGEST // 3600} hours of audio, and this is {seconds / 3600:.1f}: "
                "review it in parts, or transcribe it with --format tsv"
            )
        with serving(runner, setup) as recogniser:
            request = Request([Condition(setup.options.settings)], cite=True)
            results = [one for (one,) in decode(runner, recogniser, found, request)]
    transcripts = [
        transcript_of(utterance, getattr(whole, "duration", 0.0), result.words, result.error)
        for utterance, whole, result in zip(utterances, found, results, strict=True)
    ]
    unsure = (word for result in results for word in result.words if word.confidence < DOUBTFUL)
    audible = set(map(id, heapq.nsmallest(_AUDIBLE, unsure, lambda word: word.confidence)))
    segments = list[Reviewed]()
    with progress("Writing the page", seconds) as advance:
        for n, (whole, result) in enumerate(zip(found, results, strict=True)):
            if isinstance(whole, Segment) and not result.error:
                doubts = [doubt_of(word, id(word) in audible) for word in result.words]
                try:
                    segments += list(_segments(whole, transcripts[n], doubts))
                except InputError as error:
                    transcripts[n] = replace(transcripts[n], words=(), error=str(error))
                advance(whole.duration)
    title = ", ".join(map(locations.name_of, given[:3])) + (
        f" and {len(given) - 3} more" if given[3:] else ""
    )
    failed, table = [one for one in transcripts if one.error], f"{locations.stem_of(page)}.tsv"
    guard.write({page: review_page(segments, title=title, table=table, failed=failed).encode()})
    return transcripts


def _selected(given: Sequence[str], minutes: float) -> Sequence[Utterance]:
    from soundalike.corpus.parts import read_job
    from soundalike.jobs.parts.selection import most_instructive

    if len(given) != 1 or not read_job(given[0]):
        raise InputError("--minutes chooses from one folder that `transcribe --format parquet` wrote")
    if not (minutes > 0 and (chosen := most_instructive(given[0], 60 * minutes))):
        raise InputError(f"{given[0]}: no segment with a doubtful word fits in {minutes:g} minutes")
    return chosen


def _segments(whole: Segment, transcript: Transcript, doubts: Sequence[Doubt]) -> Iterator[Reviewed]:
    """Each is read as `add` will read its row."""
    for draft in drafts_of(transcript):
        samples = read_audio(replace(whole.utterance, start=draft.start, end=draft.end), lambda _: None)
        yield Reviewed(transcript, draft, whole.checksum, audio_url(samples), doubts)


def doubt_of(word: WordHypothesis, audible: bool) -> Doubt:
    def source(cited: Citation) -> Source:
        samples = cited_sound(cited) if audible else None
        sound = None if samples is None else audio_url(samples)
        return Source(cited.spelling, cited.utterance.id, cited.utterance.speaker, sound)

    return Doubt(word.alternatives, list(map(source, word.citations[:_SOURCES])))
