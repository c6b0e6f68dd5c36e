"""The decoding graph: a lexical prefix tree of context-dependent phones, with cross-word contexts.

Its vertices are non-emitting. They are joined by phone arcs, word arcs and epsilon arcs:

    junction --first phone--> tree --phones--> tree --WORD--> fan --last phone--> exit --epsilon--> junction

A junction is a word boundary with a given left and right context. A word's arc comes before its last phone, so
that all words that end alike share one fan-out of that phone over the right contexts.

The letters of a new word are words of one phone. Between them stand inner junctions, which allow no pause.

Where garbage is allowed, a pause is scored by an extra column: the better of silence and garbage.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from soundalike.arrays import group_by
from soundalike.hmm.acoustics.states import FINAL, INITIAL, SILENCE, States

NONE = -1
ENDING = -2  # in place of a branch: no word lies ahead, only the end of the sentence
LEVELS = 3  # word and epsilon arcs lead to a higher level, so a frame's nodes are expanded level by level
_AFTER_PHONE, JUNCTION, _FAN = range(LEVELS)


class LexicalGraph(NamedTuple):
    first_arc: np.ndarray  # int64 [vertices + 1]
    level: np.ndarray  # int32 [vertices]
    branch: np.ndarray  # int32 [vertices]: the row of ``branches`` with the words below it, NONE or ENDING
    closes: np.ndarray  # bool [vertices]: the utterance may end here
    target: np.ndarray  # int32 [arcs]
    word: np.ndarray  # int32 [arcs], or NONE
    unit: np.ndarray  # int32 [arcs], or NONE
    states: np.ndarray  # int32 [arcs, parts]
    branches: np.ndarray  # int32 [branches, 2]: a range of pronunciations
    pronounced: np.ndarray  # int32 [pronunciations]: the word of each, in the tree's order
    start: int
    garbage: int  # the column of the scores for pauses that may hold garbage: one past the last state


def build_graph(
    pronunciations: Iterable[tuple[Sequence[int], int]], states: States, garbage: str, positions: np.ndarray
) -> LexicalGraph:
    """``pronunciations`` are pairs of unit ids and a word id. ``garbage`` is off, ends or between.

    ``positions`` [word ids] is ``INITIAL | FINAL``, except for the letters of new words.
    """
    entries = sorted((tuple(units), word) for units, word in pronunciations)
    return _Builder(entries, states, positions).build(garbage)


class _Builder:
    """Works on arrays of all pronunciations at once, so that 100,000 take a fraction of a second."""

    def __init__(
        self, entries: list[tuple[tuple[int, ...], int]], states: States, positions: np.ndarray
    ) -> None:
        self.states, self.classes = states, states.classes
        self.words = np.array([word for _, word in entries], np.int32)
        self.positions = positions[self.words]
        self.lengths = np.array([len(units) for units, _ in entries])
        self.units = np.full((len(entries), max(2, self.lengths.max())), NONE, np.int32)
        filled = np.arange(self.units.shape[1]) < self.lengths[:, None]
        self.units[filled] = [unit for units, _ in entries for unit in units]
        self.vertices: list[np.ndarray] = []  # rows of level, branch
        self.arcs: list[np.ndarray] = []  # rows of source, target, word, unit, states...
        self.branches: list[np.ndarray] = []
        self.endings: list[np.ndarray] = []  # rows of source vertex, word, unit, position, left class
        self.exits: dict[tuple[int, bytes, bool], int] = {}
        self.vertex_count = self.branch_count = 0

    def build(self, garbage: str) -> LexicalGraph:
        self.add_junctions()
        self.add_tree()
        self.add_fans()
        start, ends = self.add_pauses(garbage)
        level, branch = np.concatenate(self.vertices).T.copy()
        arcs = np.concatenate(self.arcs)
        order, first_arc = group_by(arcs[:, 0], self.vertex_count)
        target, word, unit = arcs[order, 1:4].T.copy()
        closes = np.isin(np.arange(self.vertex_count), ends)
        branches = np.concatenate(self.branches).astype(np.int32)
        states = np.ascontiguousarray(arcs[order, 4:])
        words, count = self.words, self.states.count
        return LexicalGraph(
            first_arc, level, branch, closes, target, word, unit, states, branches, words, start, count
        )

    def add_pauses(self, garbage: str) -> tuple[int, np.ndarray]:
        """Gives the start of the utterance, and the junctions at which it may end."""
        (start,) = self.add_exits(SILENCE, [np.ones(self.classes, bool)])
        ends, noisy = self.junctions[:, SILENCE], np.full(self.states.parts, self.states.count)
        pause = noisy if garbage == "between" else self.states.table[0, 0, 0, 0]
        # A pause of one state may not follow a pause: it would earn a negative silence cost on every frame.
        repeats, after_pause = self.states.parts > 1, start
        if not repeats:
            (after_pause,) = self.add_vertices(_AFTER_PHONE, np.array([NONE]))
            (last,) = self.add_vertices(JUNCTION, np.array([NONE]))
            self.add_arcs(after_pause, np.append(last, self.junctions[SILENCE, 1:]))
        self.add_arcs(ends, after_pause, unit=SILENCE, states=pause)
        ends = ends if repeats else np.append(ends, last)
        if garbage != "ends":
            return start, ends
        before, after = self.add_vertices(_AFTER_PHONE, np.array([NONE, ENDING]))
        opening, closing = self.add_vertices(JUNCTION, np.array([NONE, ENDING]))
        self.add_arcs(before, np.append(self.junctions[SILENCE], opening))
        self.add_arcs(opening, before if repeats else start, unit=SILENCE, states=noisy)
        self.add_arcs(ends, after, unit=SILENCE, states=noisy)
        self.add_arcs(after, closing)
        return int(before), np.append(ends, closing)

    def add_junctions(self) -> None:
        """``junctions[left class, right class]``, below which are the words that start with the right class."""
        starts_in, classes = self.states.context[self.units[:, 0]], np.arange(self.classes)
        branch = self.add_branches(*(np.searchsorted(starts_in, classes, side) for side in ("left", "right")))
        branch[SILENCE] = NONE
        self.junctions = self.add_vertices(JUNCTION, np.tile(branch, self.classes)).reshape(self.classes, -1)
        self.inner = self.junctions
        if (self.positions != INITIAL | FINAL).any():
            self.inner = self.add_vertices(JUNCTION, np.tile(branch, self.classes)).reshape(self.classes, -1)

    def add_tree(self) -> None:
        """A prefix's vertex stands before the prefix's last phone, whose states depend on the phone after it."""
        units, table, context = self.units, self.states.table, self.states.context
        lefts = np.arange(self.classes)[:, None]
        alone = np.flatnonzero(self.lengths == 1)
        between, positions = (lefts, context[units[alone, 0]]), self.positions[alone]
        sources = np.where(positions & INITIAL, self.junctions[between], self.inner[between])
        self.endings.append(_rows(sources, self.words[alone], units[alone, 0], positions, lefts))
        differs = np.diff(units[:, 0], prepend=NONE) != 0
        vertex_of = np.zeros(len(units), np.int32)
        for depth in range(1, units.shape[1]):
            differs |= np.diff(units[:, depth], prepend=NONE) != 0
            edges = np.append(np.flatnonzero(differs), len(units))
            grown = self.lengths[edges[:-1]] > depth
            low, high = edges[:-1][grown], edges[1:][grown]
            vertices = self.add_vertices(_AFTER_PHONE, self.add_branches(low, high))
            unit, right = units[low, depth - 1], context[units[low, depth]]
            if depth == 1:
                sources, states = self.junctions[lefts, context[unit]], table[unit, INITIAL, lefts, right]
            else:
                sources, states = vertex_of[low], table[unit, 0, context[units[low, depth - 2]], right]
            self.add_arcs(sources, vertices, unit=unit, states=states)
            vertex_of[self.lengths > depth] = np.repeat(vertices, high - low)
            ended = np.flatnonzero(self.lengths == depth + 1)
            left = context[units[ended, depth - 1]]
            self.endings.append(_rows(vertex_of[ended], self.words[ended], units[ended, depth], FINAL, left))

    def add_fans(self) -> None:
        """Fan each last phone out: one copy for each set of right contexts that give it the same states."""
        endings = np.concatenate(self.endings)
        shape = self.states.table.shape[:3]
        kinds, kind_of = np.unique(np.ravel_multi_index(tuple(endings[:, 2:].T), shape), return_inverse=True)
        fans: dict[tuple[int, bytes, bool], int] = {}
        fan_of = []
        for unit, position, left in zip(*np.unravel_index(kinds, shape), strict=True):
            by_right = self.states.table[unit, position, left]
            key = (int(unit), by_right.tobytes(), inner := not position & FINAL)
            if key not in fans:
                (fans[key],) = self.add_vertices(_FAN, np.array([NONE]))
                same = (by_right[:, None] == by_right).all(axis=2)
                copies = np.flatnonzero(same.argmax(axis=1) == np.arange(self.classes))
                exits = self.add_exits(self.states.context[unit], list(same[copies]), inner)
                self.add_arcs(fans[key], np.array(exits), unit=unit, states=by_right[copies])
            fan_of.append(fans[key])
        self.add_arcs(endings[:, 0], np.array(fan_of)[kind_of], word=endings[:, 1])

    def add_exits(self, left: int, right_sets: list[np.ndarray], inner: bool = False) -> list[int]:
        """A vertex for each set of right contexts, with epsilon arcs to their junctions. Equal ones are shared."""
        targets = self.inner[left] if inner else self.junctions[left]
        allowed = (np.arange(self.classes) != SILENCE) | (not inner)
        for rights in right_sets:
            if (key := (int(left), rights.tobytes(), inner)) not in self.exits:
                self.exits[key] = int(self.add_vertices(_AFTER_PHONE, np.array([NONE]))[0])
                self.add_arcs(self.exits[key], targets[rights & allowed])
        return [self.exits[int(left), rights.tobytes(), inner] for rights in right_sets]

    def add_branches(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        self.branches.append(np.column_stack([low, high]))
        self.branch_count += len(low)
        return np.arange(self.branch_count - len(low), self.branch_count)

    def add_vertices(self, level: int, branch: np.ndarray) -> np.ndarray:
        self.vertices.append(_rows(level, branch))
        self.vertex_count += len(branch)
        return np.arange(self.vertex_count - len(branch), self.vertex_count)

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
