"""DTW between whole recordings of words. It has no slope constraint: a word may be said at any pace."""

import numpy as np

from soundalike.kernels import kernel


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
