"""Edits: the ways in which other hypotheses differ from the pretrained model's best. Times are seconds."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from itertools import combinations, pairwise, repeat
from typing import NamedTuple

import numpy as np
from rapidfuzz import process
from rapidfuzz.distance import Indel

from soundalike.engine import WordHypothesis
from soundalike.kernels import kernel
from soundalike.text.orthography import Orthography
from soundalike.text.written import written_forms

Words = Sequence[WordHypothesis]
Phrase = tuple[str, ...]
_APART = 0.6  # seconds between two words that are spelled alike and are still not the same one
_SLACK = 0.12  # seconds by which two hypotheses may differ about a boundary
_PIECES = 3  # neighbouring pieces of a difference that are also tried together
_FEWEST, _LISTED_SHARE = 300, 0.1  # phrases on a list; their share of what is said
_LEAST_SHARE = 0.005  # of a word in the lattice
# A look-alike: similarity, how many, letters, words replaced.
_ALIKE, _NEAREST, _SHORTEST, _SPAN = (0.55, 3, 3, 3)


class Origin(IntEnum):
    BEAM = 0  # the pretrained model's
    STORE = 1  # the store's best path
    LATTICE = 2  # that, with one word of its lattice
    SPELLING = 3  # a known word or phrase that looks like the one that was heard
    TEMPLATE = 4  # a stored word that sounds like it


class Edit(NamedTuple):
    """``words`` in place of those from ``low`` to ``high``. Either side may be empty."""

    low: int
    high: int
    words: tuple[WordHypothesis, ...]
    origin: Origin

    @property
    def key(self) -> tuple[int, int, Phrase]:
        return self.low, self.high, text_of(self.words)


@dataclass(frozen=True)
class Phrases:
    """Words and phrases to look for."""

    phrases: tuple[Phrase, ...] = ()
    written: tuple[tuple[str, ...], ...] = ()  # each one's words as the user writes them, if that is known

    @classmethod
    def of(cls, texts: Iterable[str], orthography: Orthography) -> "Phrases":
        spoken = {tuple(words): text for text in texts if (words := orthography.words(text))}
        forms = (tuple(form for form, _ in written_forms(text, words)) for words, text in spoken.items())
        return cls(tuple(spoken), tuple(forms))

    @cached_property
    def letters(self) -> list[str]:
        return ["".join(phrase) for phrase in self.phrases]

    @cached_property
    def _places(self) -> dict[Phrase, int]:
        return {phrase: n for n, phrase in enumerate(self.phrases)}

    @property
    def cost(self) -> float:
        """Of one of them, in speech that they were listed for. A short list is not taken for more certain."""
        return math.log(max(len(self.phrases), _FEWEST) / _LISTED_SHARE)

    def among(self, text: Phrase) -> list[Phrase]:
        spans = combinations(range(len(text) + 1), 2) if self.phrases else ()
        return [text[a:b] for a, b in spans if text[a:b] in self._places]

    def spread(self, n: int, start: float, end: float) -> tuple[WordHypothesis, ...]:
        """One of them, over that time."""
        times = pairwise(np.linspace(start, end, len(self.phrases[n]) + 1).round(3).tolist())
        forms = self.written[n] if self.written else repeat(None)
        return tuple(
            WordHypothesis(w, a, b, 0.5, written=f)
            for w, (a, b), f in zip(self.phrases[n], times, forms, strict=False)
        )


NO_PHRASES = Phrases()


def text_of(words: Words) -> Phrase:
    return tuple(one.word for one in words)


def differences(own: Words, other: Words, origin: Origin) -> Iterator[Edit]:
    """Each run of differing words, whole and in the pieces at whose ends both sides part words at once."""
    runs = list(_runs(own, other))
    for (low, first), (high, last) in (pair for cuts in runs for pair in _spans(cuts)):
        yield Edit(low, high, tuple(other[first:last]), origin)
    for before, after in pairwise(runs):  # the one word between them may agree by chance
        (low, first), (high, last) = before[0], after[-1]
        if after[0][0] - before[-1][0] == 1:
            yield Edit(low, high, tuple(other[first:last]), origin)


def with_lattice_words(edits: Sequence[Edit]) -> Iterator[Edit]:
    for edit in edits:
        for n, one in enumerate(edit.words if len(edit.words) <= 2 else ()):
            for word, share in one.alternatives:
                if share > _LEAST_SHARE:
                    other = one._replace(word=word, confidence=share, alternatives=())
                    yield edit._replace(
                        words=(*edit.words[:n], other, *edit.words[n + 1 :]), origin=Origin.LATTICE
                    )


def look_alikes(own: Words, known: Phrases, doubtful: Sequence[bool]) -> Iterator[Edit]:
    """Known phrases in place of up to three words that are spelled much like them, of which one is ``doubtful``."""
    ends = combinations(range(len(own) + 1), 2)
    spans = [(low, high) for low, high in ends if high - low <= _SPAN and any(doubtful[low:high])]
    for low, high in spans if known.phrases else ():
        if len(heard := "".join(text_of(own[low:high]))) < _SHORTEST:
            continue
        least = _ALIKE + 0.08 * (high - low - 1)
        for _, _, n in process.extract(
            heard, known.letters, scorer=Indel.normalized_similarity, score_cutoff=least, limit=_NEAREST
        ):
            if not set(known.phrases[n]) <= set(text_of(own[low:high])):
                yield Edit(low, high, known.spread(n, own[low].start, own[high - 1].end), Origin.SPELLING)


def distinct(own: Words, edits: Sequence[Edit]) -> list[Edit]:
    """Without the words that an edit leaves as they are. Of equal ones the first stays."""
    found: dict[object, Edit] = {}
    for low, high, words, origin in edits:
        while words and low < high and words[0].word == own[low].word:
            low, words = low + 1, words[1:]
        while words and low < high and words[-1].word == own[high - 1].word:
            high, words = high - 1, words[:-1]
        if words or low < high:
            found.setdefault((edit := Edit(low, high, words, origin)).key, edit)
    return sorted(found.values(), key=lambda edit: edit.key)


def pairs(own: Words, other: Words) -> list[tuple[int, int]]:
    """The corners of an alignment that minds time as well as spelling, from (0, 0) to both ends."""
    if not (own and other):
        return [(0, 0), (len(own), len(other))]
    (a, b), (c, d) = (np.array([(one.start, one.end) for one in side]).T for side in (own, other))
    gaps = np.maximum(a[:, None], c) - np.minimum(b[:, None], d)
    same = (np.array(text_of(own))[:, None] == np.array(text_of(other))) & (gaps < _APART)
    costs = np.where(same, 0.0, 1.0) + np.clip(gaps + 0.1, 0, 3)
    return [(int(i), int(j)) for i, j in cheapest_path(costs)]


def agreeing(own: Words, other: Words) -> dict[int, WordHypothesis]:
    """For each word of ``own`` that the other hypothesis has too, its word there."""
    steps = pairwise(pairs(own, other))
    return {
        i: other[j] for (i, j), after in steps if after == (i + 1, j + 1) and own[i].word == other[j].word
    }


@kernel
def cheapest_path(costs: np.ndarray) -> np.ndarray:
    """Edit distance with these costs of pairing; a word left alone costs 1."""
    rows, columns = costs.shape
    totals = np.empty((rows + 1, columns + 1))
    for i in range(rows + 1):
        for j in range(columns + 1):
            totals[i, j] = i + j
            if i and j:
                alone = min(totals[i - 1, j], totals[i, j - 1]) + 1
                totals[i, j] = min(alone, totals[i - 1, j - 1] + costs[i - 1, j - 1])
    path, place, i, j = np.zeros((rows + columns + 1, 2), np.int64), rows + columns, rows, columns
    while i or j:
        path[place, 0], path[place, 1] = i, j
        place -= 1
        if i and j and totals[i, j] == totals[i - 1, j - 1] + costs[i - 1, j - 1]:
            i, j = i - 1, j - 1
        elif i and totals[i, j] == totals[i - 1, j] + 1:
            i -= 1
        else:
            j -= 1
    return path[place:]


def _runs(own: Words, other: Words) -> Iterator[list[tuple[int, int]]]:
    """For each run of differences: its start, the places where it can be cut, and its end."""
    same, run = agreeing(own, other), list[tuple[int, int]]()
    for i, j in pairs(own, other):
        run.append((i, j))
        if (i, j) == (len(own), len(other)) or (i in same and j < len(other) and same[i] is other[j]):
            if run[0] != run[-1]:
                yield [run[0], *(cut for cut in run[1:-1] if _parted(own, other, *cut)), run[-1]]
            run = []


def _parted(own: Words, other: Words, i: int, j: int) -> bool:
    ends = [side[n - 1].end for side, n in ((own, i), (other, j)) if n]
    starts = [side[n].start for side, n in ((own, i), (other, j)) if n < len(side)]
    return max(ends, default=0.0) <= min(starts, default=np.inf) + _SLACK


def _spans(cuts: Sequence[tuple[int, int]]) -> Iterator[tuple[tuple[int, int], tuple[int, int]]]:
    for a, b in combinations(range(len(cuts)), 2):
        if b - a <= _PIECES or (a, b) == (0, len(cuts) - 1):
            yield cuts[a], cuts[b]
