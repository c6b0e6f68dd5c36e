"""Group written words into subtitle cues that can be read at a glance."""

import math
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate, pairwise

from soundalike.text.spelling import has_no_spaces, scripts
from soundalike.transcripts.breaks import (
    NUMBER,
    ORDINARY,
    SENTENCE,
    Token,
    break_cost,
    break_costs,
    cheapest_runs,
    text_of,
)
from soundalike.transcripts.transcript import Cue
from soundalike.transcripts.unspaced import word_starts

LINE = 42  # columns; a cue has one line or two
_SHORTEST = 0.5  # seconds
_LONGEST = 7.0  # seconds
_READING_SPEED = 17.0  # columns a second
_PAUSE = 0.7  # seconds that make as good a break as the end of a clause
_LONG_PAUSE = 1.5  # seconds that always end a cue


def cues_of(tokens: Iterable[Token], until: float = math.inf) -> list[Cue]:
    """A cue stays up after its last word for as long as reading it takes, but not past the next, or ``until``."""
    units = _with_whole_numbers(piece for word in _whole_words(tokens) for piece in _fitting_a_line(word))
    if not units:
        return []
    edges = [0, *accumulate(columns(unit.text) + unit.spaced for unit in units)]
    breaks = break_costs(units)
    pauses = [0.0, *(after.start - before.end for before, after in pairwise(units)), until - units[-1].end]

    def width(first: int, stop: int) -> int:
        return edges[stop] - edges[first] - units[first].spaced

    def wrap(first: int, stop: int) -> tuple[float, int]:
        """The cost of the best lines, and where the second starts."""
        if width(first, stop) <= LINE or stop - first == 1:
            return 0.0, stop
        splits = ((n, width(first, n), width(n, stop)) for n in range(first + 1, stop))
        costs = [(breaks[n] + abs(a - b) / LINE, n) for n, a, b in splits if max(a, b) <= LINE]
        return min(costs, default=(math.inf, stop))

    def times(first: int, stop: int) -> tuple[float, float, float]:
        """The cue's start and end, and the seconds by which it is too brief to read."""
        start, said = units[first].start, units[stop - 1].end
        read = start + reading_time(width(first, stop))
        end = min(max(said, read), said + pauses[stop], start + _LONGEST)
        return start, end, max(read - end, 0.0)

    def cost(first: int, stop: int) -> float:
        inner, seconds = range(first + 1, stop), units[stop - 1].end - units[first].start
        if inner and (seconds > _LONGEST or any(pauses[n] >= _LONG_PAUSE for n in inner)):
            return math.inf
        start, end, hurry = times(first, stop)
        sentences = sum(breaks[n] == SENTENCE for n in inner)
        stops = sum(pauses[n] >= _PAUSE and breaks[n] <= ORDINARY for n in inner)
        cut = 4 * breaks[stop] * (1 - 0.75 * min(max(pauses[stop], 0) / _PAUSE, 1))
        flash = 3.0 if end - start < _SHORTEST - 1e-6 else 0.0
        return 1 + 2 * (sentences + stops) + cut + flash + hurry + wrap(first, stop)[0] / 2

    cues = []
    for run in cheapest_runs(len(units), cost):
        second = wrap(run.start, run.stop)[1]
        lines = (text_of(units[run.start : second]), text_of(units[second : run.stop]))
        cues.append(Cue(*times(run.start, run.stop)[:2], tuple(filter(None, lines))))
    return cues


def reading_time(width: int) -> float:
    return max(width / _READING_SPEED, _SHORTEST)


def columns(text: str) -> int:
    wide = sum(unicodedata.east_asian_width(char) in "WF" for char in text)
    return wide + sum(unicodedata.category(char) not in ("Mn", "Cf") for char in text)


def _whole_words(tokens: Iterable[Token]) -> Iterator[Token]:
    """In a script without spaces, a token may be one character or a whole clause. Cut such text into words."""
    runs: list[list[Token]] = []
    for token in tokens:
        if token.spaced or not runs:
            runs.append([])
        runs[-1].append(token)
    for run in runs:
        starts = word_starts(text_of(run), run[0].language)
        yield from run if starts is None else _recut(run, starts)


def _fitting_a_line(token: Token) -> Iterator[Token]:
    """A token that is too wide is cut at its spaces, as in a long remark, or else between its syllables."""
    starts = []
    if columns(token.text) > LINE:
        starts = [space.end() for space in re.finditer(r"[ \u200b]+(?=[^ \u200b])", token.text)]
        if not starts and has_no_spaces(token.text):
            starts = [syllable.start() for syllable in scripts().cluster.finditer(token.text)][1:]
    if not starts:
        yield token
        return
    for piece in _recut([token], [0, *starts]):
        yield from _fitting_a_line(piece)


def _recut(tokens: Sequence[Token], starts: Sequence[int]) -> Iterator[Token]:
    """Join tokens that have no space between them, and cut at other offsets. A token's characters share its time."""
    text, times = text_of(tokens), list[tuple[float, float]]()
    for token in tokens:
        step = (token.end - token.start) / len(token.text)
        times += pairwise([*(token.start + n * step for n in range(len(token.text))), token.end])
    for first, stop in pairwise([*starts, len(text)]):
        if piece := text[first:stop].strip():
            spaced = " " in text[first - 1 : first + 1] if first else tokens[0].spaced
            yield tokens[0]._replace(text=piece, spaced=spaced, start=times[first][0], end=times[stop - 1][1])


def _with_whole_numbers(tokens: Iterable[Token]) -> list[Token]:
    """Join the parts of a number, so that not even a pause can part them."""
    joined: list[Token] = []
    for token in tokens:
        if joined and break_cost(last := joined[-1], token) == NUMBER:
            text = text_of([last, token])
            if columns(text) <= LINE and token.end - last.start <= _LONGEST:
                joined[-1] = last._replace(text=text, end=token.end)
                continue
        joined.append(token)
    return joined
