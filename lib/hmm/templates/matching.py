"""The best templates for the arcs of a lattice (De Wachter et al. 2007, sections 2.3 and 3.4).

A *span* is a distinct (start, end, unit) of the lattice. A *query* is one to three spans in a row, to be
matched by as many phones that were recorded in a row. As with neighbours, every holder shortlists by a
rough distance and gives exact costs for its shortlist, so the merged result is that of one holder.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from soundalike.arrays import HALVES, group_by, offsets_of, ranges
from soundalike.hmm.acoustics.states import SILENCE
from soundalike.hmm.decode.lattice import Lattice
from soundalike.hmm.templates.chains import follows
from soundalike.hmm.templates.sharpening import sharpened
from soundalike.hmm.templates.table import (
    END,
    RECORDING,
    START,
    UNIT,
    UNKNOWN,
    frames_of,
    own_scales,
    template_table,
)
from soundalike.kernels import Scalar, kernel
from soundalike.retrieval.exemplars import Exemplars, Mask, Shards
from soundalike.settings import setting
from soundalike.templates.dtw import StoredFrames, Warping, can_warp, warp_costs

_THIRDS, _SHAPE_DIMENSIONS, _SHAPE_STEP = 3, 48, 8.0  # a shape is the mean frame of each third, in 8 bits
_UNIT_BITS = 16
# Of each unit in a key. A word's unit is a long code.
_KEPT_BITS = (1 << np.array([30, _UNIT_BITS, _UNIT_BITS])) - 1
_WORD_TEMPLATES = 10
_BLOCK = 1 << 15  # phones whose frames are read at once
_NEVER = np.iinfo(np.int32).max
_QUERIES_PER_SPAN = 3  # of each longer kind, the likeliest


@dataclass(frozen=True)
class Matching:
    templates: int = setting(0, "Candidates kept for a phone; 0 skips the second pass", 0, 1000)
    biphones: int = setting(10, "Likewise for two phones that were recorded in a row", 0, 1000)
    triphones: int = setting(5, "And for three", 0, 1000)
    local_scaling: int = setting(1, "Scale distances by the variance of each template frame's state", 0, 1)
    stay_cost: float = setting(4.0, "In DTW, for staying on a template's frame")
    skip_cost: float = setting(4.0, "In DTW, for skipping one")
    template_neighbours: int = setting(
        0, "Of each frame, whose phones are the candidates; with 0, all stored phones are", 0, 2048
    )
    sharpening: float = setting(0.0, "How far a stored frame moves towards its like of the same state", 0, 1)
    columns: tuple[str, ...] = ()  # of the corpus, that the template table is to hold
    words: bool = False  # whether whole words are matched too

    @property
    def counts(self) -> tuple[int, int, int]:
        return self.templates, self.biphones, self.triphones


class Candidates(NamedTuple):
    """The templates of each span, cheapest first."""

    span_of: np.ndarray  # int64 [arcs]; -1 for silence
    first: np.ndarray  # int64 [spans + 1]
    cost: np.ndarray  # float32 [candidates]
    table: np.ndarray  # int64 [candidates, columns]


def match_lattice(
    shards: Shards,
    frames: np.ndarray,
    lattice: Lattice,
    posteriors: np.ndarray,
    matching: Matching,
    mask: Mask | None,
    near: np.ndarray | None = None,
) -> Candidates:
    """With the ids of frames that are ``near`` the input's, only phones at and beside those are candidates."""
    rows = np.column_stack([lattice.time[lattice.source], lattice.time[lattice.target], lattice.unit])
    spans, span_of = _distinct(rows, lattice.unit != SILENCE)
    queries = _queries(lattice, span_of, posteriors, len(spans), matching.counts)
    return _matched(shards, span_of, near, frames, spans, queries, replace(matching, words=False), mask)


def match_words(
    shards: Shards,
    frames: np.ndarray,
    rows: np.ndarray,
    matching: Matching,
    mask: Mask | None,
    near: np.ndarray | None = None,
) -> Candidates:
    """``rows`` are (start, end, the code of a spelling), and those of no word are left out."""
    spans, span_of = _distinct(rows, rows[:, 2] != UNKNOWN)
    matching = replace(matching, templates=_WORD_TEMPLATES, words=True)
    return _matched(shards, span_of, near, frames, spans, [np.arange(len(spans))[:, None]], matching, mask)


def _distinct(rows: np.ndarray, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The spans, and each row's place among them."""
    spans, inverse = np.unique(rows[wanted].astype(np.int64), axis=0, return_inverse=True)
    span_of = np.full(len(rows), -1)
    span_of[wanted] = inverse.ravel()
    return spans, span_of


def _matched(
    shards: Shards,
    span_of: np.ndarray,
    near: np.ndarray | None,
    frames: np.ndarray,
    spans: np.ndarray,
    queries: Sequence[np.ndarray],
    matching: Matching,
    mask: Mask | None,
) -> Candidates:
    asked = frames, spans, queries, matching, mask
    answers = [] if near is None else [own for _, own in shards.route(_shortlists, [np.unique(near)], *asked)]
    answers = answers or shards.map(_shortlists, near if near is None else near.ravel()[:0], *asked)
    found = [
        _merged(own, [answer[i] for answer in answers], matching.counts[own.shape[1] - 1])
        for i, own in enumerate(queries)
    ]
    span, cost, table = map(np.concatenate, zip(*found, strict=True))
    order = np.lexsort((table[:, START], cost, span))
    fresh = np.diff(np.column_stack([span, table[:, START]])[order], axis=0, prepend=-1).any(axis=1)
    order = order[fresh]
    return Candidates(
        span_of, offsets_of(np.bincount(span[order], minlength=len(spans))), cost[order], table[order]
    )


def _queries(
    lattice: Lattice, span_of: np.ndarray, posteriors: np.ndarray, spans: int, counts: Sequence[int]
) -> list[np.ndarray]:
    """For each length that is wanted, int64 [queries, length] of spans."""
    queries = [np.arange(spans)[:, None]]
    _, first_out = group_by(lattice.source, len(lattice.time))
    runs = np.flatnonzero(span_of >= 0)[:, None]
    for count in counts[1:] if any(counts[1:]) else ():
        ends = lattice.target[runs[:, -1]]
        ways = first_out[ends + 1] - first_out[ends]
        following = ranges(first_out[ends], ways)
        runs = np.column_stack([np.repeat(runs, ways, axis=0), following])[span_of[following] >= 0]
        runs = runs[np.argsort(-posteriors[runs].min(axis=1), kind="stable")[: 20 * spans]]
        if count:
            distinct, likeliest = np.unique(span_of[runs], axis=0, return_index=True)
            queries.append(distinct[np.argsort(likeliest)[: _QUERIES_PER_SPAN * spans]])
    return queries


def _shortlist_size(count: int) -> int:
    return 2 * count


def _merged(
    queries: np.ndarray, answers: Sequence[tuple[np.ndarray, ...]], count: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """(span, cost, table row) of every phone of each query's best matches. Ties go to the lower id."""
    rough, costs, tables = (np.concatenate(column, axis=1) for column in zip(*answers, strict=True))
    row = np.arange(len(queries))[:, None]
    chosen = np.argsort(rough, axis=1, kind="stable")[:, : _shortlist_size(count)]
    chosen = chosen[row, np.argsort(costs.sum(axis=2)[row, chosen], axis=1, kind="stable")[:, :count]]
    query, place = np.nonzero(rough[row, chosen] < _NEVER)
    best = query, chosen[query, place]
    return queries[query].ravel(), costs[best].ravel(), tables[best].reshape(-1, tables.shape[-1])


class _Bank(NamedTuple):
    """A holder's phones, sorted by their own unit and the next two, so that a query's are a range."""

    keys: np.ndarray  # int64
    rows: np.ndarray  # of the template table
    shapes: np.ndarray  # int8 [phones, size]
    lengths: np.ndarray
    following: np.ndarray  # the place of the phone that was recorded next


def _whole_bank(exemplars: Exemplars, words: bool) -> _Bank:
    return _bank(exemplars, exemplars.derive(template_table, words, ()))


def _bank(exemplars: Exemplars, table: np.ndarray) -> _Bank:
    joined = np.zeros(len(table), bool)
    joined[:-1] = follows(table[:-1], table[1:])
    second = np.where(joined, np.roll(table[:, UNIT], -1), 0)
    keys = _keys(np.column_stack([table[:, UNIT], second, np.where(joined, np.roll(second, -1), 0)]))
    rows = np.argsort(keys, kind="stable")
    shapes = []
    for block in np.array_split(table[:, [START, END]], 1 + len(table) // _BLOCK):
        frames, spans = frames_of(exemplars, block)
        shapes.append(_shapes(exemplars.frames[frames].view(np.uint16), HALVES, spans))
    lengths, following = table[rows, END] - table[rows, START], np.roll(np.argsort(rows), -1)[rows]
    return _Bank(keys[rows], rows, np.concatenate(shapes)[rows], lengths, following)


def _keys(units: np.ndarray) -> np.ndarray:
    return ((units & _KEPT_BITS[: units.shape[1]]) << (_UNIT_BITS * (2 - np.arange(units.shape[1])))).sum(
        axis=1
    )


def _visible(exemplars: Exemplars, table: np.ndarray, bank: _Bank, mask: Mask | None) -> np.ndarray:
    utterance = np.searchsorted(exemplars.first_frame, table[bank.rows, RECORDING] - exemplars.first_id)
    return ~exemplars.derive(Exemplars.hidden, mask)[utterance]


def _all_visible(exemplars: Exemplars, words: bool, mask: Mask | None) -> np.ndarray:
    table, bank = exemplars.derive(template_table, words, ()), exemplars.derive(_whole_bank, words)
    return _visible(exemplars, table, bank, mask)


def _shortlists(
    exemplars: Exemplars,
    near: np.ndarray | None,
    frames: np.ndarray,
    spans: np.ndarray,
    queries: Sequence[np.ndarray],
    matching: Matching,
    mask: Mask | None,
) -> list[tuple[np.ndarray, ...]]:
    """For each kind of query: rough distances [queries, size], and each phone's cost and table row."""
    words = matching.words
    if near is None:
        table = exemplars.derive(template_table, words, matching.columns)
        bank, visible = exemplars.derive(_whole_bank, words), exemplars.derive(_all_visible, words, mask)
    else:
        table = template_table(exemplars, words, matching.columns, near, around=1)
        visible = _visible(exemplars, table, bank := _bank(exemplars, table), mask)
    frames, times = np.array(frames), np.ascontiguousarray(spans[:, :2]).copy()
    shapes = _shapes(frames.astype(np.float16).view(np.uint16), HALVES, times)
    warping = Warping(
        exemplars.derive(own_scales, bool(matching.local_scaling)),
        float(matching.stay_cost),
        float(matching.skip_cost),
        exemplars.posteriors,
    )
    answers: list[tuple[np.ndarray, ...]] = []
    for asked in map(np.array, queries):
        length = asked.shape[1]
        low = _keys(spans[asked, 2])
        runs = np.searchsorted(bank.keys, np.column_stack([low, low + (1 << _UNIT_BITS * (3 - length))]))
        size = _shortlist_size(matching.counts[length - 1])
        rough, firsts = _nearest_shapes(bank, visible, asked, runs, shapes, np.diff(times).ravel(), size)
        found = np.zeros((*rough.shape, length, table.shape[1]), np.int64)
        costs = np.full(found.shape[:3], np.inf, np.float32)
        query, place = np.nonzero(rough < _NEVER)
        found[query, place] = table[chosen := firsts[query, place, None] + np.arange(length)]
        distinct, which = np.unique(chosen.ravel(), return_inverse=True)
        rows, templates = frames_of(exemplars, table[distinct][:, [START, END]])
        stored = StoredFrames(sharpened(exemplars, rows, float(matching.sharpening)), exemplars.labels[rows])
        costs[query, place] = warp_costs(
            frames, times[asked[query].ravel()], stored, templates[which], warping
        ).reshape(-1, length)
        answers.append((rough, costs, found))
    return answers


@kernel
def _shapes(bits: np.ndarray, halves: np.ndarray, spans: np.ndarray) -> np.ndarray:
    size = min(bits.shape[1], _SHAPE_DIMENSIONS)
    shapes, total = np.empty((len(spans), _THIRDS * size), np.int8), np.empty(size, np.float32)
    for i in range(len(spans)):
        start, length = spans[i, 0], spans[i, 1] - spans[i, 0]
        for third in range(_THIRDS):
            low, high = start + length * third // _THIRDS, start - (-length * (third + 1) // _THIRDS)
            total[:] = 0
            for frame in range(low, high):
                for d in range(size):
                    total[d] += halves[bits[frame, d]]
            for d in range(size):
                shapes[i, third * size + d] = max(
                    -127, min(127, round(total[d] * _SHAPE_STEP / (high - low)))
                )
    return shapes


@kernel
def _nearest_shapes(
    bank: _Bank,
    visible: np.ndarray,
    queries: np.ndarray,
    runs: np.ndarray,
    shapes: np.ndarray,
    lengths: np.ndarray,
    size: int,
) -> tuple[np.ndarray, np.ndarray]:
    """(rough distances, the first phone's table row), nearest first, of the runs that can be warped to each query."""
    rough, rows = np.full((len(queries), size), _NEVER, np.int64), np.zeros((len(queries), size), np.int64)
    for q in range(len(queries)):
        for first in range(runs[q, 0], runs[q, 1]):
            total: Scalar = 0 if visible[first] else _NEVER
            place = first
            for k in range(queries.shape[1]):
                span = queries[q, k]
                if total >= _NEVER or not can_warp(lengths[span], bank.lengths[place]):
                    total = _NEVER
                    break
                own = np.int32(0)
                for d in range(shapes.shape[1]):
                    step = np.int16(np.int16(shapes[span, d]) - np.int16(bank.shapes[place, d]))
                    own = np.int32(own + np.int32(step) * np.int32(step))
                total, place = total + own, bank.following[place]
            slot, key = size, (total, bank.rows[first])
            while slot and total < _NEVER and key < (rough[q, slot - 1], rows[q, slot - 1]):
                slot -= 1
                if slot + 1 < size:
                    rough[q, slot + 1], rows[q, slot + 1] = rough[q, slot], rows[q, slot]
            if slot < size:
                rough[q, slot], rows[q, slot] = key
    return rough, rows
