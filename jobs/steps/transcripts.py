"""From an engine's words to the `Transcript` that users get."""

from collections.abc import Sequence
from dataclasses import replace
from textwrap import shorten

from soundalike.anchors import Anchored
from soundalike.corpus.utterance import Utterance
from soundalike.engine import WordHypothesis
from soundalike.errors import InputError
from soundalike.jobs.steps.load import warn
from soundalike.long_alignment import ENOUGH
from soundalike.transcripts.transcript import Exemplar, Phone, Transcript, Unspoken, Word, written_text
from soundalike.writing import as_written

_WARNED = 20  # passages


def transcript_of(
    utterance: Utterance,
    seconds: float,
    words: Sequence[WordHypothesis],
    error: str | None = None,
    language: str | None = None,
) -> Transcript:
    return Transcript.of(utterance, tuple(map(_public, words)), seconds, error, language=language)


def anchored_transcript(
    utterance: Utterance, seconds: float, text: Sequence[str], anchored: Anchored, language: str | None
) -> Transcript:
    """Of a long recording's text, with a warning for what does not match."""
    if not any(anchored.words):
        raise InputError(
            "no part of its text was found in its audio; for a language that no model knows, build a store from it first"
        )
    every = [word or WordHypothesis(name, 0, 0, 0) for name, word in zip(text, anchored.words, strict=True)]
    forms, name = list(map(_public, as_written(every, utterance.text or ""))), utterance.id or "the audio"
    unspoken = tuple(
        Unspoken(run.start, len(run), written_text(forms[run.start : run.stop])) for run in anchored.unspoken
    )
    if anchored.heard_share < ENOUGH:
        warn(f"{name}: its text does not fit its audio, or the speech is too unfamiliar to tell")
    passages = [f"{one.count} words that were not said: {shorten(one.written, 70)}" for one in unspoken]
    passages += [
        f"speech that the text lacks, from {start:.1f} to {end:.1f} s" for start, end in anchored.unwritten
    ]
    if len(passages) > _WARNED:
        passages[_WARNED:] = [f"{len(passages) - _WARNED} more; jsonl lists all"]
    for message in passages:
        warn(f"{name}: {message}")
    words = tuple(form for form, said in zip(forms, anchored.words, strict=True) if said)
    whole = Transcript.of(utterance, words, seconds, language=language)
    return replace(whole, unspoken=unspoken, unwritten=tuple(anchored.unwritten))


def _public(word: WordHypothesis) -> Word:
    return Word(
        word.word,
        word.start,
        word.end,
        round(word.confidence, 3),
        tuple(
            Exemplar(one.utterance.id, one.utterance.speaker, one.start, one.end) for one in word.citations
        ),
        word.word if word.written is None else word.written,
        word.spaced,
        tuple(Phone(*phone) for phone in word.phones),
        word.pretrained,
        word.new,
        word.language,
    )
