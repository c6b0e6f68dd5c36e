"""Forced alignment: which phone of its transcript each frame of an utterance belongs to."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from soundalike.arrays import offsets_of
from soundalike.hmm.acoustics.gmm import Gmms
from soundalike.hmm.acoustics.states import FINAL, INITIAL, LEFT, POSITION, RIGHT, SILENCE, UNIT, States
from soundalike.kernels import inlined, kernel

Pronunciations = Sequence[Sequence[int]]  # of one word, as unit ids
WORD = 4  # the fifth column of an array of phones: the word's index in the transcript, -1 for silence
BEAMS = (800.0, 4000.0, 1e9)  # in log likelihood; an utterance that fails is tried with the next
_SILENCE_COST = 4.0  # for each optional pause
_MOST_TRACE = 1 << 29  # bytes of backpointers


class PhoneGraph(NamedTuple):
    """The alignment graph of one transcript: every pronunciation, optional pauses, and cross-word contexts."""

    phones: np.ndarray  # int32 [phones, 5], in topological order
    first_source: np.ndarray  # int64 [phones + 1]: each phone's range of ``sources``
    sources: np.ndarray  # int32: the phones' predecessors, -1 for the start
    last: np.ndarray  # int32: the phones that can end the utterance


class Alignment(NamedTuple):
    phones: np.ndarray  # int32 [phones, 5], in spoken order
    phone: np.ndarray  # int32 [frames]: the row of ``phones``
    part: np.ndarray  # int8 [frames]: the position in the phone's HMM

    @property
    def starts(self) -> np.ndarray:
        """int64 [phones + 1]: each phone's first frame."""
        return offsets_of(np.bincount(self.phone, minlength=len(self.phones)))

    def evened(self, parts: int) -> "Alignment":
        """With each phone's frames divided equally among its parts."""
        start, length = self.starts[self.phone], np.diff(self.starts)[self.phone]
        return self._replace(part=(parts * (np.arange(len(start)) - start) // length).astype(np.int8))

    def labels(self, states: States) -> np.ndarray:
        return states.of(self.phones)[self.phone, self.part]

    def cells(self, states: States) -> np.ndarray:
        """Each frame's flat index into `States.table`."""
        phones = self.phones[self.phone]
        left, right = states.context[phones[:, LEFT]], states.context[phones[:, RIGHT]]
        cell = (phones[:, UNIT], phones[:, POSITION], left, right, self.part)
        return np.ravel_multi_index(cell, states.table.shape)


def phone_graph(words: Sequence[Pronunciations]) -> PhoneGraph:
    phones: list[tuple[int, int, int, int, int]] = []
    sources: list[list[int]] = []

    def add(phone: tuple[int, int, int, int, int], before: list[int]) -> int:
        phones.append(phone)
        sources.append(before)
        return len(phones) - 1

    def add_pause(ends: dict[tuple[int, int], list[int]]) -> list[int]:
        """Gives the word ends that have silence as their right context, and then the new pause."""
        before = [phone for (_, right), group in ends.items() if right == SILENCE for phone in group]
        return [*before, add((SILENCE, 0, SILENCE, SILENCE, -1), before)]

    ends = {(SILENCE, SILENCE): [-1]}  # (last unit, right context) -> the phones that end the previous word
    for place, pronunciations in enumerate(words):
        following = words[place + 1] if place + 1 < len(words) else ()
        rights = sorted({SILENCE, *(units[0] for units in following)})
        after_pause = add_pause(ends)[-1:] + ([] if place else [-1])
        new_ends: dict[tuple[int, int], list[int]] = {}
        for units in pronunciations:
            # The predecessors of the next phone, by the left context that they give it.
            lefts = {SILENCE: after_pause} | {a: group for (a, b), group in ends.items() if b == units[0]}
            for i, unit in enumerate(units[:-1]):
                position = 0 if i else INITIAL
                lefts = {unit: [add((unit, position, a, units[i + 1], place), lefts[a]) for a in lefts]}
            position = FINAL | (INITIAL if len(units) == 1 else 0)
            for right in rights:
                copies = [add((units[-1], position, a, right, place), lefts[a]) for a in lefts]
                new_ends.setdefault((units[-1], right), []).extend(copies)
        ends = new_ends
    last = np.array([phone for phone in add_pause(ends) if phone >= 0], np.int32)
    flat = np.array([phone for before in sources for phone in before], np.int32)
    return PhoneGraph(np.array(phones, np.int32), offsets_of(map(len, sources)), flat, last)


def flat_alignment(graph: PhoneGraph, loud: np.ndarray, parts: int) -> Alignment:
    """The flat start: each word's first pronunciation shares the loud frames equally. Quiet frames are silence.

    All silence is one row of the result's ``phones``, so those are not in spoken order.
    """
    path = [len(graph.phones) - 1]
    while path[-1] > 0:  # following first predecessors leads back through a pause before every word
        path.append(graph.sources[graph.first_source[path[-1]]])
    rows = graph.phones[path[::-1]]
    phones = np.concatenate([rows[:1], rows[rows[:, UNIT] != SILENCE]])
    spoken_step = parts + (np.cumsum(loud) - 1) * (len(phones) - 1) * parts // loud.sum()
    steps = np.where(loud, spoken_step, np.arange(len(loud)) % parts)
    return Alignment(phones, (steps // parts).astype(np.int32), (steps % parts).astype(np.int8))


def align(graph: PhoneGraph, frames: np.ndarray, states: States, gmms: Gmms) -> Alignment | None:
    """The likeliest alignment, or None if no beam finds one."""
    used, columns = np.unique(states.of(graph.phones), return_inverse=True)
    return best_alignment(graph, gmms.log_likelihoods(frames, used), columns.reshape(-1, states.parts))


def best_alignment(graph: PhoneGraph, scores: np.ndarray, columns: np.ndarray) -> Alignment | None:
    """``scores[t, columns[phone, part]]`` is the log likelihood of frame t in that part of that phone."""
    parts = columns.shape[1]
    trace = np.empty(min(len(scores) * columns.size, _MOST_TRACE), np.uint8)
    for beam in BEAMS:
        path = _viterbi(graph, scores, columns.ravel().astype(np.int32), parts, beam, trace)
        if len(path):
            rows, phone = np.unique(path // parts, return_inverse=True)
            return Alignment(graph.phones[rows], phone.astype(np.int32), (path % parts).astype(np.int8))
    return None


@kernel
def _viterbi(
    graph: PhoneGraph, scores: np.ndarray, columns: np.ndarray, parts: int, beam: float, trace: np.ndarray
) -> np.ndarray:
    """Each frame's node (phone * parts + part); empty if the search fails. Only a band of phones is active.

    ``trace`` gets a backpointer for each active node: 0 for the self-loop, else 1 + the predecessor's index.
    """
    count, frames = len(graph.phones), len(scores)
    reach = _reach(graph)
    old, new = np.full(count * parts, -np.inf), np.full(count * parts, -np.inf)
    row = np.zeros(frames, np.int64)  # each frame's offset in the trace, as if its band began at node 0
    low, high, used = 0, reach[count], 0
    for t in range(frames):
        if used + (high - low) * parts > len(trace):
            return np.empty(0, np.int64)
        row[t] = used - low * parts
        used += (high - low) * parts
        for node in range(low * parts, high * parts):
            best, choice = _best_predecessor(graph, old, node, parts, t == 0)
            new[node] = best + scores[t, columns[node]]
            trace[row[t] + node] = choice
        old[low * parts : high * parts] = -np.inf
        old, new = new, old
        floor = old[low * parts : high * parts].max() - beam
        live_low, live_high = high, low
        for node in range(low * parts, high * parts):
            if old[node] < floor:
                old[node] = -np.inf
            else:
                live_low, live_high = min(live_low, node // parts), max(live_high, reach[node // parts])
        low, high = live_low, live_high
    ends = graph.last * parts + parts - 1
    node = ends[np.argmax(old[ends])]
    path = np.empty(frames if old[node] > -np.inf else 0, np.int64)
    for t in range(len(path) - 1, -1, -1):
        path[t] = node
        backpointer = np.int64(trace[row[t] + node])
        if backpointer:
            source = graph.sources[graph.first_source[node // parts] + backpointer - 1]
            node = node - 1 if node % parts else source * parts + parts - 1
    return path


@kernel
def _reach(graph: PhoneGraph) -> np.ndarray:
    """One past the highest successor of each phone. The last entry is for the start of the utterance."""
    reach = np.arange(1, len(graph.phones) + 2)
    reach[-1] = 0
    for phone in range(len(graph.phones)):
        for i in range(graph.first_source[phone], graph.first_source[phone + 1]):
            reach[graph.sources[i]] = phone + 1
    return reach


@inlined
def _best_predecessor(
    graph: PhoneGraph, old: np.ndarray, node: int, parts: int, first: bool
) -> tuple[float, int]:
    best, choice, phone = old[node], 0, node // parts
    if node % parts:
        return (old[node - 1], 1) if old[node - 1] > best else (best, 0)
    cost = _SILENCE_COST if graph.phones[phone, UNIT] == SILENCE else 0.0
    start = graph.first_source[phone]
    for i in range(start, min(graph.first_source[phone + 1], start + 255)):
        source = graph.sources[i]
        score = old[source * parts + parts - 1] if source >= 0 else (0.0 if first else -np.inf)
        if score - cost > best:
            best, choice = score - cost, i - start + 1
    return best, choice
