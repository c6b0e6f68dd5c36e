"""State tying, with one decision tree for each part of each unit (Young, Odell and Woodland).

The questions are found in the data, by clustering the units, so any phone set or alphabet will do.
"""

import heapq
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from soundalike.arrays import group_by, sum_by
from soundalike.hmm.acoustics.states import FINAL, INITIAL, SILENCE, States


class ContextSums(NamedTuple):
    """The statistics for tree building: frames summed by the cell of `States.table` that they fall in."""

    cell: np.ndarray  # int64 [seen]: flat index into the table
    sums: np.ndarray  # float32 [seen, 1 + dimensions]: the count, then the sum

    @classmethod
    def of(cls, cells: np.ndarray, frames: np.ndarray) -> "ContextSums":
        return cls.merge([cls(cells, np.column_stack([np.ones(len(frames), np.float32), frames]))])

    @classmethod
    def merge(cls, parts: Sequence["ContextSums"]) -> "ContextSums":
        cell, rows = np.unique(np.concatenate([part.cell for part in parts]), return_inverse=True)
        return cls(cell, sum_by(rows, np.concatenate([part.sums for part in parts]), len(cell)))


class _Leaf(NamedTuple):
    root: int  # unit * parts + part
    rows: np.ndarray  # of the `ContextSums`
    allowed: tuple[np.ndarray, ...]  # bool masks over positions, left classes and right classes


def tie(states: States, seen: ContextSums, *, most: int, least_frames: float) -> States:
    """At most ``most`` states of at least ``least_frames`` each. Frames must have unit variance in a state."""
    unit, *contexts, part = np.unravel_index(seen.cell, states.table.shape)
    sums, parts = seen.sums.astype(np.float64), states.parts
    by_position = np.array([np.arange(4) & bit > 0 for bit in (INITIAL, FINAL)])
    # Left contexts are clustered by the sound of their last part, and right contexts by their first.
    by_unit = [
        _questions(states.context[unit[part == p]], sums[part == p], states.classes) for p in (parts - 1, 0)
    ]
    questions = [by_position, *by_unit]

    leaves: list[_Leaf | None] = []
    candidates: list[tuple[float, int, int, int]] = []  # a heap of (-gain, leaf, axis, question)

    def add_leaf(leaf: _Leaf) -> None:
        if leaf.root // parts != SILENCE and len(leaf.rows) > 1:
            for axis, asked in enumerate(questions):
                by_value = sum_by(contexts[axis][leaf.rows], sums[leaf.rows], asked.shape[1])
                gains = _gains(asked @ by_value, by_value.sum(axis=0), least_frames)
                if gains.max() > 0:
                    heapq.heappush(candidates, (-gains.max(), len(leaves), axis, int(gains.argmax())))
        leaves.append(leaf)

    count = len(states.units) * parts
    order, first = group_by(unit * parts + part, count)
    everything = tuple(np.ones(asked.shape[1], bool) for asked in questions)
    for root in range(count):
        add_leaf(_Leaf(root, order[first[root] : first[root + 1]], everything))
    while candidates and count < most:
        _, index, axis, question = heapq.heappop(candidates)
        leaf, leaves[index] = leaves[index], None
        if leaf is not None:
            for answer in (questions[axis][question], ~questions[axis][question]):
                allowed = tuple(mask & answer if i == axis else mask for i, mask in enumerate(leaf.allowed))
                add_leaf(_Leaf(leaf.root, leaf.rows[answer[contexts[axis][leaf.rows]]], allowed))
            count += 1

    table = np.empty(states.table.shape, np.int32)
    for state, leaf in enumerate(sorted(filter(None, leaves), key=lambda leaf: leaf.root)):
        table[leaf.root // parts, ..., leaf.root % parts][np.ix_(*leaf.allowed)] = state
    return replace(states, table=table)


def _gains(yes: np.ndarray, total: np.ndarray, least_frames: float) -> np.ndarray:
    """Twice the gain in log likelihood of each split, or 0 where a side would have too few frames."""

    def fit(sums: np.ndarray) -> np.ndarray:
        return np.square(sums[..., 1:]).sum(axis=-1) / np.maximum(sums[..., 0], 1)

    no = total - yes
    return np.where(np.minimum(yes[:, 0], no[:, 0]) >= least_frames, fit(yes) + fit(no) - fit(total), 0)


def _questions(classes: np.ndarray, sums: np.ndarray, count: int) -> np.ndarray:
    """bool [questions, classes]: every node of a bottom-up clustering of the classes' mean frames."""
    from scipy.cluster.hierarchy import linkage

    totals = sum_by(classes, sums, count)
    sets = list(np.eye(count, dtype=bool))
    for a, b, *_ in linkage(totals[:, 1:] / np.maximum(totals[:, :1], 1), "ward"):
        sets.append(sets[int(a)] | sets[int(b)])
    return np.array(sets[:-1])
