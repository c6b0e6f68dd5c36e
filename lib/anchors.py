"""Match an untimed, inexact text with the words that were heard in a long recording. Times are seconds.

Runs of equal words are anchors. Between them, words are paired by their spelling, under gap costs that favour a few long
gaps: a passage that was not said, or one that was not written.
"""

from collections.abc import Iterator, Sequence
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np
from rapidfuzz import process
from rapidfuzz.distance import Indel, LCSseq

from soundalike.engine import WordHypothesis
from soundalike.kernels import kernel
from soundalike.transcripts.breaks import cheapest_runs

_ANCHOR = 5  # equal words in a row
_MOST_CELLS = 1 << 24  # between two anchors; more have nothing in common
# The costs of a gap, of each word in it, and of two words with no letter in common.
_OPEN, _EXTEND, _UNLIKE = (1.2, 0.3, 1.4)
_MISSED = 2  # words that may have been said although nothing was heard there
# Words that may have been heard as others, about as long: at an end, and between paired ones.
_MISHEARD = (5, 40)
_UNWRITTEN = 3  # words, from which speech that is not in the text is reported
_BRIEFEST = 0.06  # seconds of a word
# Seconds: of an utterance; of pause around it; of a safe cut.
_AIM, _LONGEST, _MARGIN, _CLEAR = (6.0, 25.0, 0.3, 0.25)
_FITS = 0.6  # the share of an utterance's words that must have been heard


class Anchored(NamedTuple):
    words: list[
        WordHypothesis | None
    ]  # for each of the text's; none if it was not said. 0.5 or more if heard as written
    unwritten: list[tuple[float, float]]

    @property
    def heard_share(self) -> float:
        return _heard_share(self.words)

    @property
    def unspoken(self) -> list[range]:
        return [run for said, run in self._runs() if not said]

    def passages(self, start: float, end: float) -> Iterator[tuple[float, float, range]]:
        """Runs of words with nothing missing on either side, and the times that hold nothing else."""
        ends, starts = (
            np.array([*edge, *(span[n] for span in self.unwritten)]) for n, edge in ((1, [start]), (0, [end]))
        )
        for said, run in self._runs():
            own = [word for n in run if (word := self.words[n])] if said else []
            gaps = np.searchsorted(np.sort(starts), [word.start for word in own], side="right")
            for rows in np.split(np.arange(len(own)), np.flatnonzero(np.diff(gaps)) + 1) if own else ():
                first, last = own[rows[0]].start, own[rows[-1]].end
                low, high = ends[ends <= first].max(initial=start), starts[starts >= last].min(initial=end)
                yield float(low), float(high), range(run.start + rows[0], run.start + rows[-1] + 1)

    def _runs(self) -> Iterator[tuple[bool, range]]:
        first = 0
        for said, run in groupby(self.words, bool):
            yield said, range(first, first := first + len(list(run)))


def anchor(text: Sequence[str], heard: Sequence[WordHypothesis]) -> Anchored:
    words: list[WordHypothesis | None] = [None] * len(text)
    pairs, unwritten = _pairs(text, [one.word for one in heard]), []
    for i, j in pairs:
        alike = Indel.normalized_similarity(text[i], heard[j].word)
        sure = 0.5 + heard[j].confidence / 2 if alike == 1 else alike / 2
        words[i] = WordHypothesis(text[i], heard[j].start, heard[j].end, sure)
    for (i, j), (stop, until) in pairwise([(-1, -1), *pairs, (len(text), len(heard))]):
        written, extra, inner = text[i + 1 : stop], heard[j + 1 : until], i >= 0 and stop < len(text)
        letters = [sum(map(len, side)) for side in (written, [one.word for one in extra])]
        if 0 < len(written) <= _MISHEARD[inner] and max(letters) <= (2 + inner) * min(letters):
            words[i + 1 : stop] = _spread(written, extra[0].start, extra[-1].end)
        elif len(extra) >= _UNWRITTEN:
            unwritten.append((extra[0].start, extra[-1].end))
        elif inner and 0 < len(written) <= _MISSED:
            _squeeze(words, i, written)
    return Anchored(words, unwritten)


def utterances(anchored: Anchored, start: float, end: float) -> Iterator[tuple[float, float, range]]:
    """The stretches between pauses whose text fits."""
    said = [word for word in anchored.words if word]
    edges = np.array([start, *((a.end + b.start) / 2 for a, b in pairwise(said)), end])
    places = np.cumsum([word is not None for word in anchored.words]) - 1
    for low, high, run in anchored.passages(start, end):
        own = said[(first := places[run.start]) : first + len(run)]
        for part in _between_pauses(own):
            words, (before, after) = own[part], edges[[first + part.start, first + part.stop]]
            if _heard_share(words) >= _FITS:
                span = max(low, before, words[0].start - _MARGIN), min(high, after, words[-1].end + _MARGIN)
                yield round(float(span[0]), 2), round(float(span[1]) - 0.005, 2), run[part]


def _between_pauses(words: Sequence[WordHypothesis]) -> list[slice]:
    risks = [
        8 * max(1 - (b.start - a.end) / _CLEAR, 0) + 2 * (a.confidence < 0.5) + 2 * (b.confidence < 0.5)
        for a, b in pairwise(words)
    ]

    def cost(first: int, stop: int) -> float:
        seconds = words[stop - 1].end - words[first].start
        if seconds > _LONGEST and stop - first > 1:
            return np.inf
        return 1 + (seconds / _AIM) ** 2 + (risks[stop - 1] if stop < len(words) else 0)

    return cheapest_runs(len(words), cost)


def _heard_share(words: Sequence[WordHypothesis | None]) -> float:
    return sum(bool(word and word.confidence >= 0.5) for word in words) / max(len(words), 1)


def _squeeze(words: list[WordHypothesis | None], place: int, written: Sequence[str]) -> None:
    """Give words that were not heard the time between their neighbours, and some of theirs if that is too little."""
    before, after = words[place], words[place + len(written) + 1]
    assert before and after
    lack = max(_BRIEFEST * len(written) - (after.start - before.end), 0) / 2
    start = before.end - min(lack, (before.end - before.start) / 2)
    end = after.start + min(lack, (after.end - after.start) / 2)
    missed = _spread(written, start, end)
    words[place : place + len(written) + 2] = [
        before._replace(end=missed[0].start),
        *missed,
        after._replace(start=missed[-1].end),
    ]


def _spread(written: Sequence[str], start: float, end: float) -> list[WordHypothesis]:
    times = np.linspace(start, end, len(written) + 1).round(3).tolist()
    return [
        WordHypothesis(word, first, last, 0.0)
        for word, (first, last) in zip(written, pairwise(times), strict=True)
    ]


def _pairs(text: Sequence[str], heard: Sequence[str]) -> list[tuple[int, int]]:
    numbers = {word: n for n, word in enumerate(dict.fromkeys([*text, *heard]))}
    runs = LCSseq.editops(
        [numbers[word] for word in text], [numbers[word] for word in heard]
    ).as_matching_blocks()
    # The words at an anchor's ends may as well belong to the other side of a gap.
    sure = [(run.a + n, run.b + n) for run in runs if run.size >= _ANCHOR for n in range(1, run.size - 1)]
    pairs = []
    for (i, j), (stop, until) in pairwise([(-1, -1), *sure, (len(text), len(heard))]):
        if 0 < (stop - i - 1) * (until - j - 1) <= _MOST_CELLS:
            alike = process.cdist(
                text[i + 1 : stop], heard[j + 1 : until], scorer=Indel.normalized_similarity
            )
            found = gapped_path(np.minimum(_UNLIKE * (1 - alike), 1), _OPEN, _EXTEND)
            pairs += [(i + 1 + int(a), j + 1 + int(b)) for a, b in found]
        pairs.append((stop, until))
    return pairs[:-1]


@kernel
def gapped_path(costs: np.ndarray, opening: float, extending: float) -> np.ndarray:
    """The pairs of the cheapest alignment (Gotoh 1982). One gap may pass over words of both sides."""
    rows, columns = costs.shape
    paired, gapped = np.full(columns + 1, np.inf), np.full(columns + 1, np.inf)
    # To each state: 0 along both, 2 down, 4 across; 1 from a gap.
    ways = np.zeros((rows + 1, columns + 1, 2), np.int8)
    for i in range(rows + 1):
        above, gapped_above = paired.copy(), gapped.copy()
        for j in range(columns + 1):
            paired[j], gapped[j] = np.inf if i or j else 0.0, np.inf
            if i and j:
                ways[i, j, 0] = gapped_above[j - 1] < above[j - 1]
                paired[j] = min(above[j - 1], gapped_above[j - 1]) + costs[i - 1, j - 1]
            left, gapped_left = (paired[j - 1], gapped[j - 1]) if j else (np.inf, np.inf)
            for way, cost in enumerate((above[j] + opening, gapped_above[j], left + opening, gapped_left)):
                if cost + extending < gapped[j]:
                    gapped[j], ways[i, j, 1] = cost + extending, way + 2
    pairs, count = np.empty((min(rows, columns), 2), np.int64), 0
    i, j, state = rows, columns, int(gapped[columns] < paired[columns])
    while i or j:
        way = ways[i, j, state]
        if not state:
            pairs[count, 0], pairs[count, 1] = i - 1, j - 1
            count += 1
        i, j, state = i - (way < 4), j - (way < 2 or way >= 4), way % 2
    return pairs[:count][::-1]
