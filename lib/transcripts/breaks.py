"""Where written words may be parted: best between sentences, then clauses, then at pauses."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from soundalike.text.sentences import ends_sentence
from soundalike.text.written import punctuated
from soundalike.transcripts.transcript import Word

_CLAUSE_MARKS = frozenset(",;:)-\u2013\u2014\u060c\u3001\uff0c\uff1a\uff1b")
# English words that begin a clause or a phrase, and those that belong with the next word.
_CONJUNCTIONS = "and but or so because that which who when where while if although unless until"
_PREPOSITIONS = "to of in on at for with from by about into as"
_LEANING = "a an the my your his our their its i we they he she very can could will would should"
_OPENING = dict.fromkeys(_CONJUNCTIONS.split(), 0.5) | dict.fromkeys(_PREPOSITIONS.split(), 0.75)
_BOUND = frozenset([*_OPENING, *_LEANING.split()])


class Token(NamedTuple):
    """What is written as one, and the words that are said for it."""

    text: str
    spaced: bool
    start: float
    end: float
    words: range  # their places in the transcript


def tokens_of(words: Sequence[Word]) -> list[Token]:
    tokens = list[Token]()
    for n, word in enumerate(words):
        if text := " ".join(word.written.split()):
            tokens.append(Token(text, word.spaced, word.start, word.end, range(n, n + 1)))
        elif tokens:
            tokens[-1] = tokens[-1]._replace(end=word.end, words=range(tokens[-1].words.start, n + 1))
    return tokens


def text_of(tokens: Iterable[Token]) -> str:
    return "".join(" " * token.spaced + token.text for token in tokens).lstrip()


def binding(before: Token, after: Token) -> float:
    """How much two neighbours belong together: 0 between sentences, 1 between any two words, 2 as in "the cat"."""
    _, word, marks = punctuated(before.text)
    if ends_sentence(before.text):
        return 0.25 if marks.startswith(".") and "." in word and after.text[0].islower() else 0.0  # "a.m."
    if not _CLAUSE_MARKS.isdisjoint(marks):
        return 0.25
    return 2.0 if word.lower() in _BOUND or marks == "." else _OPENING.get(after.text.lower(), 1.0)


def cheapest_runs(count: int, cost: Callable[[int, int], float]) -> list[slice]:
    """The runs that tile ``count`` items at the least ``cost(first, stop)`` in all.

    A run of one must have a finite cost, and one that holds an infinite run must be infinite.
    """
    best = [(0.0, 0)]
    for stop in range(1, count + 1):
        options = []
        for first in reversed(range(stop)):
            if math.isinf(own := cost(first, stop)):
                break
            options.append((best[first][0] + own, first))
        best.append(min(options))
    runs = []
    while count:
        runs.append(slice(best[count][1], count))
        count = best[count][1]
    return runs[::-1]
