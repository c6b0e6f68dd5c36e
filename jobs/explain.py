"""Show, on one page, the recordings behind each recognised word."""

from collections.abc import Mapping

from soundalike.audio.read import probe_audio, read_audio
from soundalike.cluster.connect import connect
from soundalike.corpus.utterance import Utterance
from soundalike.engine import WordHypothesis
from soundalike.errors import InputError
from soundalike.files import locations
from soundalike.jobs.batch import Condition, Request, decode, serving
from soundalike.jobs.steps import load
from soundalike.jobs.steps.choose import Choice, MethodRequest, choosing
from soundalike.jobs.steps.cited import cited_sound
from soundalike.jobs.steps.load import Location
from soundalike.jobs.steps.probe import probe_all
from soundalike.jobs.steps.transcripts import transcript_of
from soundalike.report import explanation
from soundalike.transcripts.overwriting import Guard
from soundalike.transcripts.transcript import Transcript

_LONGEST = 300  # seconds; the page holds its audio


def explain(
    audio: Location,
    *,
    store: Location,
    output: Location,
    method: str = "best",
    settings: Mapping[str, float | str] | None = None,
    grammar: Location | None = None,
    channel: int | None = None,
    track: int | None = None,
    workers: int | None = None,
    address: str | None = None,
) -> Transcript:
    """Recognise one file, and write a self-contained page on which its exemplars can be played beside it.

    The other arguments are as for `transcribe`.
    """
    location = locations.absolute(audio)
    (utterance,) = load.Reading((), channel, track).chosen([Utterance(locations.stem_of(location), location)])
    (guard := Guard([location, store, grammar], [utterance])).check(output)
    if (seconds := probe_audio(utterance).duration) > _LONGEST:
        raise InputError(
            f"{location}: a page explains at most {_LONGEST // 60} minutes; cut out the part in question"
        )
    with choosing(Choice(store, request=MethodRequest(method, settings, grammar)), workers, address) as setup:
        request = Request([Condition(setup.options.settings)], cite=True)
        with connect(address, workers, lambda: True) as runner, serving(runner, setup) as recogniser:
            (found,) = probe_all(runner, [utterance])
            ((decoded,),) = decode(runner, recogniser, [found], request)
    if decoded.error:
        raise InputError(decoded.error)
    words = tuple(map(_explained, decoded.words))
    shown = explanation.Explanation(
        locations.name_of(location), read_audio(utterance, lambda _: None), method, words
    )
    guard.write({output: explanation.explanation_page(shown).encode()})
    return transcript_of(utterance, seconds, decoded.words)


def _explained(word: WordHypothesis) -> explanation.ExplainedWord:
    sources = tuple(
        explanation.CitedSpan(
            s.utterance.id,
            s.utterance.speaker,
            s.utterance.gender,
            s.spelling,
            s.start,
            s.end,
            cited_sound(s),
        )
        for s in word.citations
    )
    return explanation.ExplainedWord(
        word.word, word.start, word.end, word.confidence, word.alternatives, sources, word.changes
    )
