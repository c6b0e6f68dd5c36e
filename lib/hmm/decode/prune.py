"""From the search's raw nodes and links to a phone lattice: beam pruning, then epsilon removal."""

import numpy as np

from soundalike.hmm.decode.graph import NONE
from soundalike.kernels import Scalar, kernel

ARC = np.dtype(
    [("source", "i4"), ("target", "i4"), ("arc", "i4"), ("word", "i4"), ("cost", "f4"), ("language", "f4")]
)


def prune(
    nodes: np.ndarray, links: np.ndarray, closing: np.ndarray, word: np.ndarray, unit: np.ndarray, beam: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """(each node's time, its final cost, ARC records sorted by source) of all within ``beam`` of the best path."""
    links = links[_near_best(nodes, links, closing, beam + 1e-2)]
    kept, renumbered = np.unique(np.r_[0, links["source"], links["target"]], return_inverse=True)
    links["source"], links["target"] = np.split(renumbered[1:], 2)
    rows, costs, final = _remove_epsilons(links, closing[kept], word, unit)
    used, renumbered = np.unique(np.r_[0, rows[:, 0], rows[:, 1]], return_inverse=True)
    arcs = np.empty(len(rows), ARC)
    arcs["source"], arcs["target"] = np.split(renumbered[1:], 2)
    arcs["arc"], arcs["word"] = rows[:, 2:].T
    arcs["cost"], arcs["language"] = costs.T
    return nodes["time"][kept[used]], final[used], arcs[np.argsort(arcs["source"], kind="stable")]


@kernel
def _near_best(nodes: np.ndarray, links: np.ndarray, closing: np.ndarray, beam: float) -> np.ndarray:
    """Which links to keep. It works on costs relative to the best path, so float32 is enough at any length."""
    best = np.inf
    for i in range(len(nodes)):
        best = min(best, nodes[i].cost + closing[i])
    extra_cost = np.empty(len(nodes), np.float32)
    for i in range(len(nodes)):
        extra_cost[i] = nodes[i].cost + closing[i] - best
    keep = np.zeros(len(links), np.bool_)
    for i in range(len(links) - 1, -1, -1):
        link = links[i]
        if extra_cost[link.target] <= beam:
            here = extra_cost[link.target] + (link.cost - (nodes[link.target].cost - nodes[link.source].cost))
            keep[i] = here <= beam
            extra_cost[link.source] = min(extra_cost[link.source], here)
    return keep


@kernel
def _remove_epsilons(
    links: np.ndarray, closing: np.ndarray, word: np.ndarray, unit: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Make each phone link start where the previous phone ended, and give it the word label from between."""
    # Each node has a linked list of the epsilon paths into it: (node at a phone's end, word, cost, next entry).
    entries: list[Scalar] = [(0, NONE, 0.0, NONE)]
    head = np.full(len(closing), NONE)
    head[0] = 0
    rows: list[Scalar] = [(0, 0, 0, 0)]  # the first entries only give the compiler the lists' types
    costs = [(0.0, 0.0)]
    for link in links:
        entry = head[link.source]
        while entry != NONE:
            origin, label, cost, entry = entries[entry]
            if unit[link.arc] == NONE:
                entries.append((origin, max(label, word[link.arc]), cost + link.cost, head[link.target]))
                head[link.target] = len(entries) - 1
                continue
            rows.append((origin, np.int64(link.target), np.int64(link.arc), label))
            costs.append((np.float64(link.cost), cost))
            if head[link.target] == NONE:
                entries.append((np.int64(link.target), NONE, 0.0, NONE))
                head[link.target] = len(entries) - 1
    final = np.full(len(closing), np.inf, np.float32)
    for node in np.flatnonzero(closing < np.inf):
        entry = head[node]
        while entry != NONE:
            origin, _, cost, entry = entries[entry]
            final[origin] = min(final[origin], cost + closing[node])
    return np.array(rows)[1:], np.array(costs)[1:], final
