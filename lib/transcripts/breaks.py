"""Where written text is best broken: between sentences, then between clauses, and never inside a number."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

from soundalike.text.sentences import ends_sentence
from soundalike.text.spelling import has_no_spaces
from soundalike.text.written import punctuated
from soundalike.transcripts.transcript import Word

# The costs of a break.
SENTENCE = 0.0
_CLAUSE = 0.25
ORDINARY = 1.0
_PHRASE = 2.0  # as in "the cat" or "five metres"
NUMBER = 4.0  # as in "55 000"

_CLAUSE_MARKS = frozenset(",;:)-\u2013\u2014\u060c\u3001\uff0c\uff1a\uff1b")
# English words that begin a clause or a phrase, and those that belong with the next word.
_CONJUNCTIONS = "and but or so because that which who when where while if although unless until"
_PREPOSITIONS = "to of in on at for with from by about into as"
_PROCLITICS = "a an the my your his our their its i we they he she very can could will would should"
_COST_BEFORE = dict.fromkeys(_CONJUNCTIONS.split(), 0.5) | dict.fromkeys(_PREPOSITIONS.split(), 0.75)
_BOUND_TO_NEXT = frozenset([*_COST_BEFORE, *_PROCLITICS.split()])

_IN_NUMBER = re.compile(  # matches two tokens with a line feed between them
    r"""
      (?<!\d)\d{1,3}\n\d{3}(?!\d)  # groups of digits
    | \d\n(?:[%‰°$£€₹¥₽]|\d/\d)  # a sign or a fraction after a number
    | (?:[$£€₹¥§№]|\b(?:[Nn][or]|[čsSp]|str)\.)\n\d  # a sign or an abbreviation before one
    | (?<![\d.,])\d{1,2}\.\n\d  # a date, as in "15. 5. 2020"
    """,
    re.VERBOSE,
)
_ORDINAL = re.compile(r"(?:.*\. |\W*)(\d{1,3}|[IVX]+)\.")
# Languages in which an ordinal ends in a dot, so that "15. Mai" is no end of a sentence.
_DOTTED_ORDINALS = frozenset("bs cs da de et eu fi fo hr hu is lb lv nb nn no pl sk sl sr tr".split())  # noqa: SIM905


class Token(NamedTuple):
    """A written word, which may stand for several spoken ones."""

    text: str
    spaced: bool  # whether a space comes before it
    start: float
    end: float
    words: range  # the indices of the spoken words
    language: str | None = None


def tokens_of(words: Sequence[Word]) -> list[Token]:
    tokens = list[Token]()
    for n, word in enumerate(words):
        if text := " ".join(word.written.split()):
            tokens.append(Token(text, word.spaced, word.start, word.end, range(n, n + 1), word.language))
        elif tokens:
            tokens[-1] = tokens[-1]._replace(end=word.end, words=range(tokens[-1].words.start, n + 1))
    return tokens


def text_of(tokens: Iterable[Token]) -> str:
    return "".join(f" {token.text}" if token.spaced else token.text for token in tokens).lstrip()


def break_costs(tokens: Sequence[Token]) -> list[float]:
    """The cost of a break before each token, and after the last."""
    return [SENTENCE, *(break_cost(*pair) for pair in pairwise(tokens)), SENTENCE]


def break_cost(before: Token, after: Token) -> float:
    _, word, marks = punctuated(before.text)
    if _IN_NUMBER.search(f"{before.text}\n{after.text}") or _is_ordinal(before, after):
        return NUMBER
    if ends_sentence(before.text):
        is_abbreviation = marks.startswith(".") and "." in word and after.text[0].islower()  # "a.m."
        return _CLAUSE if is_abbreviation else SENTENCE
    is_thai_clause = after.spaced and has_no_spaces(before.text[-1]) and has_no_spaces(after.text[0])
    if is_thai_clause or not _CLAUSE_MARKS.isdisjoint(marks):
        return _CLAUSE
    if word.lower() in _BOUND_TO_NEXT or marks == "." or not word:
        return _PHRASE
    return _COST_BEFORE.get(after.text.lower(), _PHRASE if before.text[-1].isdigit() else ORDINARY)


def _is_ordinal(token: Token, after: Token) -> bool:
    if not (number := _ORDINAL.fullmatch(token.text)):
        return False
    return after.text[0].islower() or (token.language in _DOTTED_ORDINALS and len(number[1]) < 3)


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
