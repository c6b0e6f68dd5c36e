"""Choose among edits. Each has a score, those of a path add up, and two on one path have a word between them."""

import numpy as np

from soundalike.kernels import kernel


@kernel
def marginals(
    lows: np.ndarray, highs: np.ndarray, scores: np.ndarray, length: int
) -> tuple[np.ndarray, float]:
    """Each edit's probability, and the log of the sum over all paths. Edits are sorted by their ``lows``.

    Node n stands before word n. An edit is an arc from its low to one past its high, so it keeps that word.
    """
    before, after = np.full(length + 2, -np.inf), np.zeros(length + 2)
    before[0], n = 0.0, 0
    for node in range(length + 1):
        before[node + 1] = np.logaddexp(before[node + 1], before[node])
        while n < len(lows) and lows[n] == node:
            before[highs[n] + 1] = np.logaddexp(before[highs[n] + 1], before[node] + scores[n])
            n += 1
    for node in range(length, -1, -1):
        after[node] = after[node + 1]
        while n and lows[n - 1] == node:
            n -= 1
            after[node] = np.logaddexp(after[node], scores[n] + after[highs[n] + 1])
    return np.exp(before[lows] + scores + after[highs + 1] - after[0]), after[0]


@kernel
def best_edits(lows: np.ndarray, highs: np.ndarray, scores: np.ndarray, length: int) -> np.ndarray:
    """Whether each is on the best path. A tie leaves the words as they are."""
    after, first, n = np.zeros(length + 2), np.full(length + 2, -1), len(lows)
    for node in range(length, -1, -1):
        after[node] = after[node + 1]
        while n and lows[n - 1] == node:
            n -= 1
            if scores[n] + after[highs[n] + 1] > after[node]:
                after[node], first[node] = scores[n] + after[highs[n] + 1], n
    taken, node = np.zeros(len(lows), np.bool_), 0
    while node <= length:
        if first[node] >= 0:
            taken[first[node]] = True
            node = highs[first[node]]
        node += 1
    return taken
