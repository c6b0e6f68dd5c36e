"""Symmetric DTW between whole words (Sakoe and Chiba 1978). It has no slope constraint: a word may be said at any pace."""

from collections.abc import Iterator

import numpy as np

from soundalike.kernels import kernel

_LONGEST_RUN = 3  # recognised words that one template may replace


def runs_around(place: int, words: int) -> Iterator[tuple[int, int]]:
    """The start and stop of each run, among so many recognised words, that holds this one and that a template may replace."""
    for low in range(max(place - _LONGEST_RUN + 1, 0), place + 1):
        yield from ((low, high) for high in range(place + 1, min(low + _LONGEST_RUN, words) + 1))


@kernel
def whole_costs(distances: np.ndarray, first: np.ndarray) -> np.ndarray:
    """The mean distance along the best path through each template's columns, ``first[i]`` to ``first[i + 1]``.

    A diagonal step counts twice, so that all paths have the same weight.
    """
    costs = np.empty(len(first) - 1)
    for template in range(len(costs)):
        own = distances[:, first[template] : first[template + 1]]
        reached = np.full(own.shape[1] + 1, np.inf)
        reached[0] = 0
        for row in own:
            diagonal, reached[0] = reached[0], np.inf
            for j, local in enumerate(row):
                best = min(diagonal + 2 * local, min(reached[j], reached[j + 1]) + local)
                diagonal, reached[j + 1] = reached[j + 1], best
        costs[template] = reached[-1] / (own.shape[0] + own.shape[1])
    return costs
