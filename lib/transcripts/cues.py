"""Group written words into cues that can be read at a glance."""

import math
import unicodedata
from collections.abc import Iterator, Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

from soundalike.transcripts.breaks import Token, binding, cheapest_runs, text_of, tokens_of
from soundalike.transcripts.transcript import Word

_LINE = 42  # columns; a cue has one line or two
_SHORTEST, _LONGEST = 0.5, 7.0  # seconds
_SPEED = 17.0  # columns that are read in a second
_PAUSE, _LONG_PAUSE = 0.7, 1.5  # seconds that are as good a break as a clause's end; that always end a cue


class Cue(NamedTuple):
    start: float
    end: float
    lines: list[str]


def cues_of(words: Sequence[Word]) -> list[Cue]:
    """A cue stays up after its last word for as long as reading it takes, if the next leaves time."""
    tokens = [piece for token in tokens_of(words) for piece in _pieces(token)]
    edges = [0, *accumulate(_width(token.text) + token.spaced for token in tokens)]
    bindings = [0.0, *(binding(*pair) for pair in pairwise(tokens)), 0.0]  # before each token
    pauses = [0.0, *(after.start - before.end for before, after in pairwise(tokens)), math.inf]

    def width(first: int, stop: int) -> int:
        return edges[stop] - edges[first] - tokens[first].spaced

    def wrap(first: int, stop: int) -> tuple[float, int]:
        """The cost of the best lines, and where the second starts."""
        if width(first, stop) <= _LINE or stop - first == 1:
            return 0.0, stop
        splits = ((n, width(first, n), width(n, stop)) for n in range(first + 1, stop))
        costs = [(bindings[n] + abs(a - b) / _LINE, n) for n, a, b in splits if max(a, b) <= _LINE]
        return min(costs, default=(math.inf, stop))

    def times(first: int, stop: int) -> tuple[float, float, float]:
        """When it comes and goes, and the seconds by which that is too brief."""
        start, said = tokens[first].start, tokens[stop - 1].end
        read = start + max(width(first, stop) / _SPEED, _SHORTEST)
        end = min(max(said, read), said + pauses[stop], start + _LONGEST)
        return start, end, max(read - end, 0.0)

    def cost(first: int, stop: int) -> float:
        inner, seconds = range(first + 1, stop), tokens[stop - 1].end - tokens[first].start
        if inner and (seconds > _LONGEST or any(pauses[n] >= _LONG_PAUSE for n in inner)):
            return math.inf
        start, end, hurry = times(first, stop)
        joined = sum(
            2.0 * (not bindings[n]) + 2.0 * (pauses[n] >= _PAUSE and bindings[n] <= 1) for n in inner
        )
        parted = 4 * bindings[stop] * (1 - 0.75 * min(max(pauses[stop], 0) / _PAUSE, 1))
        flash = 3.0 * (end - start < _SHORTEST - 1e-6)
        return 1 + joined + parted + flash + hurry + wrap(first, stop)[0] / 2

    cues = []
    for run in cheapest_runs(len(tokens), cost):
        second = wrap(run.start, run.stop)[1]
        lines = (text_of(tokens[run.start : second]), text_of(tokens[second : run.stop]))
        cues.append(Cue(*times(run.start, run.stop)[:2], list(filter(None, lines))))
    return cues


def _pieces(token: Token) -> Iterator[Token]:
    """A long remark that nobody says shares its word's time."""
    pieces = token.text.split() if _width(token.text) > _LINE else [token.text]
    step = (token.end - token.start) / len(pieces)
    for n, piece in enumerate(pieces):
        start, end = token.start + n * step, token.end - (len(pieces) - 1 - n) * step
        yield Token(piece, token.spaced or n > 0, start, end, token.words)


def _width(text: str) -> int:
    return sum((unicodedata.east_asian_width(c) in "WF") + (unicodedata.category(c) != "Mn") for c in text)
