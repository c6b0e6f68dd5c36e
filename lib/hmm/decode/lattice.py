"""Phone lattices with word labels, and the searches over them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from soundalike.arrays import offsets_of
from soundalike.hmm.acoustics.states import SILENCE
from soundalike.hmm.decode.graph import NONE
from soundalike.kernels import kernel


class Lattice(NamedTuple):
    """Node 0 is the start. Nodes are in time order, and arcs in the order of their sources."""

    time: np.ndarray  # int32 [nodes], in frames
    final: np.ndarray  # float32 [nodes]: the language model's cost of ending here, or infinity
    source: np.ndarray  # int32 [arcs]
    target: np.ndarray
    unit: np.ndarray
    states: np.ndarray  # int32 [arcs, parts]
    word: np.ndarray  # int32 [arcs]: the word that this phone ends, or NONE
    acoustic: (
        np.ndarray
    )  # float32 [arcs]: the first pass's acoustic cost, relative to each frame's best state
    language: np.ndarray  # float32 [arcs]: the language model's cost of the word

    def word_spans(self, path: np.ndarray) -> list[np.ndarray]:
        """The arcs of each word on a path."""
        spoken = path[self.unit[path] != SILENCE]
        return np.split(spoken, np.flatnonzero(self.word[spoken] != NONE) + 1)[:-1]

    def words(self, path: np.ndarray) -> np.ndarray:
        return self.word[path][self.word[path] != NONE]

    def closing_cost(self, path: np.ndarray) -> float:
        return float(self.final[self.target[path[-1]] if len(path) else 0])


def nbest_lattice(
    texts: Sequence[Sequence[int]], costs: np.ndarray, frames: int
) -> tuple[Lattice, np.ndarray]:
    """An N-best list as a lattice with an arc for each word; and each arc's index in the concatenated texts.

    A text's frames and cost are divided equally among its words.
    """
    sizes = np.array([len(text) for text in texts])
    end = np.concatenate([np.arange(1, size + 1) / size for size in sizes])  # of each word, from 0 to 1
    order = np.argsort(end, kind="stable")
    target, times = 1 + np.argsort(order).astype(np.int32), np.r_[0, end[order]]
    source = np.roll(target, 1)
    source[offsets_of(sizes)[:-1]] = 0
    arcs, spoken = np.argsort(source, kind="stable"), np.full(len(source), SILENCE + 1, np.int32)
    time = np.ceil(times * max(frames, sizes.max())).astype(np.int32)
    final = np.where(times == 1, 0, np.inf).astype(np.float32)
    words = np.concatenate(texts, dtype=np.int32)[arcs]
    cost = np.repeat(costs / sizes, sizes)[arcs].astype(np.float32)
    lattice = Lattice(time, final, source[arcs], target[arcs], spoken, spoken[:, None], words, cost, 0 * cost)
    return lattice, arcs


@kernel
def best_path(lattice: Lattice, costs: np.ndarray) -> np.ndarray:
    """The arcs of the cheapest path, under a cost for each arc."""
    reached = np.full(len(lattice.time), np.inf)
    reached[0] = 0
    backpointer = np.full(len(lattice.time), NONE)
    for arc in range(len(costs)):
        cost = reached[lattice.source[arc]] + costs[arc]
        if cost < reached[lattice.target[arc]]:
            reached[lattice.target[arc]], backpointer[lattice.target[arc]] = cost, arc
    path, arc = [0][:0], backpointer[np.argmin(reached + lattice.final)]  # the slice types the empty list
    while arc != NONE:
        path.append(arc)
        arc = backpointer[lattice.source[arc]]
    return np.array(path[::-1])


@kernel
def word_sums(lattice: Lattice, costs: np.ndarray, values: np.ndarray) -> np.ndarray:
    """For each arc, the sum of ``values`` from the start of its word up to it, along the cheapest path there."""
    reached, so_far = np.full(len(lattice.time), np.inf), np.zeros(len(lattice.time))
    reached[0] = 0
    sums = np.empty(len(costs))
    for arc in range(len(costs)):
        source, target = lattice.source[arc], lattice.target[arc]
        sums[arc] = so_far[source] + values[arc]
        if reached[source] + costs[arc] < reached[target]:
            ends = lattice.word[arc] != NONE or lattice.unit[arc] == SILENCE
            reached[target], so_far[target] = reached[source] + costs[arc], 0.0 if ends else sums[arc]
    return sums


@kernel
def arc_posteriors(lattice: Lattice, costs: np.ndarray, scale: float) -> np.ndarray:
    """The probability that the path takes each arc, if a path's weight is exp(-scale * cost)."""
    before, after = np.full(len(lattice.time), -np.inf), -scale * lattice.final.astype(np.float64)
    before[0] = 0
    source, target = lattice.source, lattice.target
    for arc in range(len(costs)):
        before[target[arc]] = np.logaddexp(before[target[arc]], before[source[arc]] - scale * costs[arc])
    for arc in range(len(costs) - 1, -1, -1):
        after[source[arc]] = np.logaddexp(after[source[arc]], after[target[arc]] - scale * costs[arc])
    return np.exp(before[source] - scale * costs + after[target] - after[0])


@kernel
def arc_costs(lattice: Lattice, guide: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """Each arc's cost under ``scores`` [frames, states], along its Viterbi alignment under ``guide``."""
    parts = lattice.states.shape[1]
    costs = np.empty(len(lattice.source), np.float32)
    guided, total = np.empty(parts + 1), np.empty(parts + 1)
    for arc in range(len(costs)):
        guided[:], total[:] = -np.inf, 0
        guided[0] = 0
        for t in range(lattice.time[lattice.source[arc]], lattice.time[lattice.target[arc]]):
            for part in range(parts, 0, -1):
                previous = part - 1 if guided[part - 1] > guided[part] else part
                state = lattice.states[arc, part - 1]
                guided[part], total[part] = (
                    guided[previous] + guide[t, state],
                    total[previous] + scores[t, state],
                )
            guided[0] = -np.inf
        costs[arc] = -total[parts]
    return costs


@kernel
def oracle_errors(lattice: Lattice, before: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """The fewest word errors of any path against each prefix of ``reference``.

    ``before`` is the result for the utterance's previous lattice, or 0, 1, 2... for its first.
    """
    errors = np.full((len(lattice.time), len(reference) + 1), 1 << 30)
    errors[0] = before
    for arc in range(len(lattice.source)):
        old, new, word = errors[lattice.source[arc]], errors[lattice.target[arc]], lattice.word[arc]
        for i in range(len(old)):
            new[i] = min(new[i], old[i] + (word != NONE))
            if i and word != NONE:
                new[i] = min(new[i], new[i - 1] + 1, old[i - 1] + (word != reference[i - 1]))
    fewest = np.full(len(before), 1 << 30)
    for node in np.flatnonzero(lattice.final < np.inf):
        fewest = np.minimum(fewest, errors[node])
    return fewest
