"""Give words their written form: that of a known text, or the store's own spelling."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise
from typing import TYPE_CHECKING

import numpy as np

from soundalike.engine import WordHypothesis
from soundalike.text.orthography import Orthography
from soundalike.text.sentences import ends_sentence
from soundalike.text.spelling import has_no_spaces
from soundalike.text.spoken import counterparts, spoken_words
from soundalike.text.truecasing import Spelling, Truecaser, with_dot
from soundalike.text.written import written_forms

if TYPE_CHECKING:
    from soundalike.retrieval.citations import Citation

_I = re.compile(r"i(?:'(?:m|d|ll|ve))?")
_LETTERS = 3  # what a word's length counts for beyond its letters, when words share a written one's time


@dataclass(frozen=True)
class DecodedWord:
    written: str  # with its capitals and punctuation
    start: float  # seconds from the start of the segment
    end: float
    probability: float  # of its spoken tokens together
    spaced: bool = True  # whether a space comes before it
    alternatives: tuple[tuple[str, float], ...] = ()
    citations: tuple["Citation", ...] = ()


def as_spoken(words: Sequence[DecodedWord], origin: float, orthography: Orthography) -> list[WordHypothesis]:
    """Normalised, in seconds from the start of the file. Those of one written word share its time by their lengths."""
    found = []
    for place, pairs in groupby(
        spoken_words([word.written for word in words], orthography), lambda pair: pair[1]
    ):
        own, whole = [word for word, _ in pairs], words[place]
        shares = np.cumsum([0, *(len(word) + _LETTERS for word in own)])
        times = np.round(origin + whole.start + (whole.end - whole.start) * shares / shares[-1], 3).tolist()
        for n, word in enumerate(own):
            timed = WordHypothesis(word, times[n], times[n + 1], whole.probability, citations=whole.citations)
            timed = timed._replace(
                alternatives=() if n else whole.alternatives, pretrained=not whole.citations
            )
            found.append(timed._replace(written="" if n else whole.written, spaced=whole.spaced))
    return found


def as_written(words: Sequence[WordHypothesis], text: str) -> list[WordHypothesis]:
    """The words of a known text, written exactly as it has them."""
    forms = written_forms(text, [word.word for word in words])
    return [w._replace(written=form, spaced=spaced) for w, (form, spaced) in zip(words, forms, strict=True)]


def timed_like(text: Sequence[str], timed: Sequence[WordHypothesis]) -> list[WordHypothesis]:
    """Normalised words at the times of their counterparts. Those that have one in common share its time."""
    found = []
    for place, pairs in groupby(
        zip(text, counterparts(text, [one.word for one in timed]), strict=True), lambda pair: pair[1]
    ):
        own, model = [word for word, _ in pairs], timed[place]
        times = pairwise(np.linspace(model.start, model.end, len(own) + 1).round(3).tolist())
        found += [
            model._replace(word=word, start=start, end=end)
            for word, (start, end) in zip(own, times, strict=True)
        ]
    return found


def truecased(words: Sequence[WordHypothesis], style: Truecaser) -> list[WordHypothesis]:
    """Every word gets a written form. One that a decoder wrote keeps its punctuation and its capital."""
    spoken, done, last = [word.word for word in words], list[WordHypothesis](), ""
    has_capitals = any(word.written != word.written.lower() for word in words if word.written)
    while (first := len(done)) < len(words):
        opens = not last or ends_sentence(last)
        found = (_respelled(words, first, one, opens) for one in style.at(spoken, first))
        run = next(filter(None, found), None) or [words[first]]
        if words[first].written is None:
            text = run[0].written or spoken[first]
            if has_capitals and (opens or (style.english and _I.fullmatch(text))):
                text = _capitalised(text)
            joined = first and all(map(has_no_spaces, spoken[first - 1 : first + 1]))
            run[0] = run[0]._replace(written=text, spaced=run[0].spaced and not joined)
        for word in run:
            others = tuple((style.spelling(other) or other, share) for other, share in word.alternatives)
            done.append(word._replace(alternatives=others))
            last = word.written or last
    return done


def _respelled(
    words: Sequence[WordHypothesis], first: int, spelling: Spelling, opens: bool
) -> list[WordHypothesis] | None:
    """None if the decoder's own writing is to stand."""
    form, run = spelling.form, words[first : first + spelling.words]
    if any(word.written == "" for word in words[first :: spelling.words][:2]):
        return None  # they are part of something longer that is written as one
    parts = [
        with_dot(word.word if word.written is None else word.written) for word in run if word.written != ""
    ]
    (before, start, _), after = parts[0], parts[-1][2]
    if any(marks for *_, marks in parts[:-1]) or any(marks for marks, *_ in parts[1:]):
        return None
    if any(word.written for word in run):
        is_name = start != start.lower() and not opens and form != form.lower()
        if not (spelling.distinctive or is_name):
            return None
        form = _capitalised(form) if start[:1].isupper() and (opens or start == start.capitalize()) else form
    text = before + form + (after.removeprefix(".") if form.endswith(".") else after)
    own = as_written(run, text)
    return [own[0]._replace(spaced=run[0].spaced), *own[1:]]


def _capitalised(text: str) -> str:
    """But not "iPhone"."""
    return text[0].upper() + text[1:] if text.split()[0].islower() else text
