"""The search network: a prefix tree of the lexicon whose phones know their neighbours, across words too.

Hubs take no time; they are joined by phone arcs, word arcs and free arcs:

    junction --first phone--> tree --phones--> tree --WORD--> fan --last phone--> exit --free--> junction

A junction stands between two words and fixes the context on both sides. A word is named before its
last phone, so that all words that end alike share the copies of that phone for each following context.

The letters of a new word are words of one phone. Between them stand inner junctions, which allow no pause.

Where garbage is allowed, a pause is scored by one further column: the better of silence and garbage.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from soundalike.arrays import group_by
from soundalike.hmm.acoustics.states import FINAL, INITIAL, SILENCE, States

NONE = -1
ENDING = -2  # in place of a branch: no word lies ahead, only the end of the sentence
LEVELS = 3  # arcs that take no time lead to a hub of a higher level
_AFTER_PHONE, JUNCTION, _FAN = range(LEVELS)


class LexicalGraph(NamedTuple):
    first_arc: np.ndarray  # int64 [hubs + 1]
    level: np.ndarray  # int32 [hubs]
    branch: np.ndarray  # int32 [hubs]: the row of ``branches`` with the words ahead, NONE or ENDING
    closes: np.ndarray  # bool [hubs]: the utterance may end here
    target: np.ndarray  # int32 [arcs]
    word: np.ndarray  # int32 [arcs], or NONE
    unit: np.ndarray  # int32 [arcs], or NONE
    states: np.ndarray  # int32 [arcs, parts]
    branches: np.ndarray  # int32 [branches, 2]: a range of pronunciations
    pronounced: np.ndarray  # int32 [pronunciations]: the word, in the tree's order
    start: int
    garbage: int  # the column of the pauses that may hold garbage: the one after the states'


def build_graph(
    pronunciations: Iterable[tuple[Sequence[int], int]], states: States, garbage: str, positions: np.ndarray
) -> LexicalGraph:
    """``pronunciations`` are pairs of unit ids and a word id. ``garbage`` is off, ends or between.

    ``positions`` [word ids] is `INITIAL` and `FINAL`, but for the letters of new words.
    """
    entries = sorted((tuple(units), word) for units, word in pronunciations)
    return _Builder(entries, states, positions).build(garbage)


class _Builder:
    """Works on whole columns of pronunciations at once, so that 100,000 take a fraction of a second."""

    def __init__(
        self, entries: list[tuple[tuple[int, ...], int]], states: States, positions: np.ndarray
    ) -> None:
        self.states, self.classes = states, states.classes
        self.words = np.array([word for _, word in entries], np.int32)
        self.positions = positions[self.words]
        self.lengths = np.array([len(units) for units, _ in entries])
        self.units = np.full((len(entries), max(2, self.lengths.max())), NONE, np.int32)
        self.units[np.arange(self.units.shape[1]) < self.lengths[:, None]] = [
            unit for units, _ in entries for unit in units
        ]
        self.hubs: list[np.ndarray] = []  # rows of level, branch
        self.arcs: list[np.ndarray] = []  # rows of source, target, word, unit, states...
        self.branches: list[np.ndarray] = []
        self.endings: list[np.ndarray] = []  # rows of source hub, word, unit, position, left class
        self.exits: dict[tuple[int, bytes, bool], int] = {}
        self.hub_count = self.branch_count = 0

    def build(self, garbage: str) -> LexicalGraph:
        self.add_junctions()
        self.add_tree()
        self.add_fans()
        (start,) = self.add_exits(SILENCE, [np.ones(self.classes, bool)])
        ends, noisy = self.junctions[:, SILENCE], np.full(self.states.parts, self.states.count)
        pause = noisy if garbage == "between" else self.states.table[0, 0, 0, 0]
        self.add_arcs(ends, start, unit=SILENCE, states=pause)
        if garbage == "ends":
            start, ends = self.add_noisy_ends(ends, noisy)
        level, branch = np.concatenate(self.hubs).T.copy()
        arcs = np.concatenate(self.arcs)
        order, first_arc = group_by(arcs[:, 0], self.hub_count)
        target, word, unit = arcs[order, 1:4].T.copy()
        closes = np.isin(np.arange(self.hub_count), ends)
        branches = np.concatenate(self.branches).astype(np.int32)
        states = np.ascontiguousarray(arcs[order, 4:])
        words, count = self.words, self.states.count
        return LexicalGraph(
            first_arc, level, branch, closes, target, word, unit, states, branches, words, start, count
        )

    def add_noisy_ends(self, ends: np.ndarray, noisy: np.ndarray) -> tuple[int, np.ndarray]:
        """A pause with garbage before the first word and one after the last; gives the new start and ends."""
        start, after = self.add_hubs(_AFTER_PHONE, np.array([NONE, ENDING]))
        opening, closing = self.add_hubs(JUNCTION, np.array([NONE, ENDING]))
        self.add_arcs(start, np.append(self.junctions[SILENCE], opening))
        self.add_arcs(opening, start, unit=SILENCE, states=noisy)
        self.add_arcs(ends, after, unit=SILENCE, states=noisy)
        self.add_arcs(after, closing)
        return int(start), np.append(ends, closing)

    def add_junctions(self) -> None:
        """``junctions[left class, right class]``; the words ahead are those that start in the right class."""
        starts_in, classes = self.states.context[self.units[:, 0]], np.arange(self.classes)
        branch = self.add_branches(*(np.searchsorted(starts_in, classes, side) for side in ("left", "right")))
        branch[SILENCE] = NONE
        self.junctions = self.add_hubs(JUNCTION, np.tile(branch, self.classes)).reshape(self.classes, -1)
        self.inner = self.junctions
        if (self.positions != INITIAL | FINAL).any():
            self.inner = self.add_hubs(JUNCTION, np.tile(branch, self.classes)).reshape(self.classes, -1)

    def add_tree(self) -> None:
        """The hub of a prefix stands before the prefix's last phone, which needs the next as its context."""
        units, table, context = self.units, self.states.table, self.states.context
        lefts = np.arange(self.classes)[:, None]
        alone = np.flatnonzero(self.lengths == 1)
        between, positions = (lefts, context[units[alone, 0]]), self.positions[alone]
        sources = np.where(positions & INITIAL, self.junctions[between], self.inner[between])
        self.endings.append(_rows(sources, self.words[alone], units[alone, 0], positions, lefts))
        differs = np.diff(units[:, 0], prepend=NONE) != 0
        hub_of = np.zeros(len(units), np.int32)
        for depth in range(1, units.shape[1]):
            differs |= np.diff(units[:, depth], prepend=NONE) != 0
            edges = np.append(np.flatnonzero(differs), len(units))
            grown = self.lengths[edges[:-1]] > depth
            low, high = edges[:-1][grown], edges[1:][grown]
            hubs = self.add_hubs(_AFTER_PHONE, self.add_branches(low, high))
            unit, right = units[low, depth - 1], context[units[low, depth]]
            if depth == 1:
                sources, states = self.junctions[lefts, context[unit]], table[unit, INITIAL, lefts, right]
            else:
                sources, states = hub_of[low], table[unit, 0, context[units[low, depth - 2]], right]
            self.add_arcs(sources, hubs, unit=unit, states=states)
            hub_of[self.lengths > depth] = np.repeat(hubs, high - low)
            ended = np.flatnonzero(self.lengths == depth + 1)
            left = context[units[ended, depth - 1]]
            self.endings.append(_rows(hub_of[ended], self.words[ended], units[ended, depth], FINAL, left))

    def add_fans(self) -> None:
        """One copy of a last phone for each set of right contexts that share their states."""
        endings = np.concatenate(self.endings)
        shape = self.states.table.shape[:3]
        kinds, kind_of = np.unique(np.ravel_multi_index(tuple(endings[:, 2:].T), shape), return_inverse=True)
        fans: dict[tuple[int, bytes, bool], int] = {}
        fan_of = []
        for unit, position, left in zip(*np.unravel_index(kinds, shape), strict=True):
            by_right = self.states.table[unit, position, left]
            key = (int(unit), by_right.tobytes(), inner := not position & FINAL)
            if key not in fans:
                (fans[key],) = self.add_hubs(_FAN, np.array([NONE]))
                same = (by_right[:, None] == by_right).all(axis=2)
                copies = np.flatnonzero(same.argmax(axis=1) == np.arange(self.classes))
                exits = self.add_exits(self.states.context[unit], list(same[copies]), inner)
                self.add_arcs(fans[key], np.array(exits), unit=unit, states=by_right[copies])
            fan_of.append(fans[key])
        self.add_arcs(endings[:, 0], np.array(fan_of)[kind_of], word=endings[:, 1])

    def add_exits(self, left: int, right_sets: list[np.ndarray], inner: bool = False) -> list[int]:
        spoken = np.arange(self.classes) != SILENCE
        for rights in right_sets:
            if (key := (int(left), rights.tobytes(), inner)) not in self.exits:
                self.exits[key] = int(self.add_hubs(_AFTER_PHONE, np.array([NONE]))[0])
                self.add_arcs(
                    self.exits[key],
                    self.inner[left, rights & spoken] if inner else self.junctions[left, rights],
                )
        return [self.exits[int(left), rights.tobytes(), inner] for rights in right_sets]

    def add_branches(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        self.branches.append(np.column_stack([low, high]))
        self.branch_count += len(low)
        return np.arange(self.branch_count - len(low), self.branch_count)

    def add_hubs(self, level: int, branch: np.ndarray) -> np.ndarray:
        self.hubs.append(_rows(level, branch))
        self.hub_count += len(branch)
        return np.arange(self.hub_count - len(branch), self.hub_count)

    def add_arcs(
        self,
        source: np.ndarray | int,
        target: np.ndarray | int,
        *,
        word: np.ndarray | int = NONE,
        unit: np.ndarray | int = NONE,
        states: np.ndarray | None = None,
    ) -> None:
        parts = [NONE] * self.states.parts if states is None else list(np.moveaxis(states, -1, 0))
        self.arcs.append(_rows(source, target, word, unit, *parts))


def _rows(*columns: np.ndarray | int) -> np.ndarray:
    """Broadcast the columns against each other; int32 [rows, columns]."""
    rows = np.empty((*np.broadcast(*columns).shape, len(columns)), np.int32)
    for index, column in enumerate(columns):
        rows[..., index] = column
    return rows.reshape(-1, len(columns))
