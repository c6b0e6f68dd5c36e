"""Whole stored words compete with a pretrained model's, as templates matched by dynamic time warping.

The neighbours of a word's frames choose which stored words are tried, as in the time filter of De Wachter et al. 2003.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import chain

import numpy as np

from soundalike.arrays import ranges
from soundalike.engine import WordHypothesis
from soundalike.hmm.model import Model
from soundalike.hmm.templates.matching import Matching, match_words
from soundalike.hmm.templates.table import codes
from soundalike.rescoring.edits import Edit, Origin, Words, text_of
from soundalike.retrieval.citations import Support, find_citations
from soundalike.retrieval.exemplars import Mask
from soundalike.retrieval.neighbours import Neighbours, find_neighbours
from soundalike.templates.whole_words import runs_around

_NEIGHBOURS, _PROBES = 8, 8
_POINTED = 4  # stored words that are tried at each recognised one
_MATCHING = Matching(local_scaling=0, stay_cost=0, skip_cost=0)
# How much farther than its nearest neighbour a frame lies from a template that does not match, squared and per dimension.
_UNMATCHED = 1.5


class WordTemplates:
    """For one segment that begins at ``start`` seconds. ``spoken`` tells which of its frames are not silence."""

    def __init__(
        self, model: Model, frames: np.ndarray, spoken: np.ndarray, start: float, mask: Mask | None
    ) -> None:
        self._model, self._frames, self._start, self._mask = model, frames, start, mask
        self._spoken = np.flatnonzero(spoken)

    @cached_property
    def _near(self) -> Neighbours:
        model = self._model
        return find_neighbours(model.shards, model.quantiser, self._frames, _NEIGHBOURS, _PROBES, self._mask)

    def edits(self, own: Words) -> list[Edit]:
        """Each stored word that a recognised one points to, in place of the run of words that it matches best."""
        options = [list(_replacements(own, *pointer)) for pointer in self._pointers(own)]
        matches = iter(self.matches([edit.words[0] for edit in chain(*options)]))
        best = (max((next(matches), n, edit) for n, edit in enumerate(edits)) for edits in options if edits)
        return [edit for match, _, edit in best if match]

    def gains(self, own: Words, edits: Sequence[Edit]) -> np.ndarray:
        """How much better each one's words match their templates than do the words that it replaces."""
        matches = iter(self.matches([*own, *(word for edit in edits for word in edit.words)]))
        old = [next(matches) for _ in own]
        return np.array(
            [sum(next(matches) for _ in edit.words) - sum(old[edit.low : edit.high]) for edit in edits]
        )

    def matches(self, words: Words) -> np.ndarray:
        """For each word, its spoken seconds times how well its best template fits them, from 0 to 1."""
        spans, found = self._spans(words), np.zeros(len(words))
        lengths, (_, width) = spans[:, 1] - spans[:, 0], self._frames.shape
        if not (heard := np.flatnonzero(lengths)).size:
            return found
        rows = np.column_stack([spans, codes(text_of(words))])[heard]
        near = self._near.ids[self._near.ids >= 0]
        matched = match_words(self._model.shards, self._frames, rows, _MATCHING, self._mask, near)
        for n, span in zip(heard, matched.span_of, strict=True):
            if matched.first[span] < matched.first[span + 1]:
                # The cost is that of a Gaussian with unit variance on each of the template's frames.
                squared = 2 * matched.cost[matched.first[span]] / lengths[n] - width * np.log(2 * np.pi)
                excess = (squared - self._near.distances[slice(*spans[n]), 0].mean()) / width
                found[n] = np.clip(1 - excess / _UNMATCHED, 0, 1) * lengths[n]
        return found * self._model.front_end.frame_seconds

    def _spans(self, words: Words) -> np.ndarray:
        """[words, 2]: their frames, less the silence at either end. A word with no spoken frame has none."""
        times = np.array([(word.start, word.end) for word in words]).reshape(-1, 2) - self._start
        low, high = np.searchsorted(self._spoken, np.rint(times / self._model.front_end.frame_seconds)).T
        spans = np.zeros((len(words), 2), np.int64)
        spans[low < high] = self._spoken[np.column_stack([low, high - 1])[low < high]] + [0, 1]
        return spans

    def _pointers(self, own: Words) -> Iterator[tuple[int, WordHypothesis]]:
        """A recognised word's place, and a stored word that holds many of its frames' neighbours."""
        starts, ends = self._spans(own).T
        ids = self._near.ids[ranges(starts, ends - starts)].ravel()
        places = np.repeat(np.arange(len(own)), (ends - starts) * _NEIGHBOURS)[ids >= 0]
        support, seconds = (
            Support(places, ids[ids >= 0], np.ones(len(places))),
            self._model.front_end.frame_seconds,
        )
        for place, cited in enumerate(
            find_citations(self._model.shards, support, len(own), _POINTED, seconds)
        ):
            for text in dict.fromkeys(one.spelling for one in cited):
                sources = tuple(one for one in cited if one.spelling == text)
                yield place, WordHypothesis(text, 0, 0, 0.5, citations=sources)


def _replacements(own: Words, place: int, word: WordHypothesis) -> Iterator[Edit]:
    for low, high in runs_around(place, len(own)):
        if word.word not in text_of(own[low:high]):
            timed = word._replace(start=own[low].start, end=own[high - 1].end)
            yield Edit(low, high, (timed,), Origin.TEMPLATE)
