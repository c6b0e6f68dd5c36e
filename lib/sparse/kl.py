"""Non-negative codes under the generalised KL divergence with an L1 term, by Newton's method.

Each Newton step is a non-negative lasso on reweighted atoms. Unlike multiplicative updates, that gives
exact zeros and meets the optimality conditions in a few steps.
"""

import numpy as np

from soundalike.kernels import vectorised
from soundalike.sparse import lasso

FLOOR = 1e-4  # added to every entry of the estimate of a target of unit norm, so that its logarithm is finite
_STEPS, _HALVINGS = 40, 12
_ENOUGH = 1e-5  # a step that gains less than this share of the objective is the last
_FLATTEST = 0.02  # where the target is 0 the divergence has no curvature, and a step no bound


@vectorised
def minimise(
    atoms: np.ndarray, target: np.ndarray, reliable: np.ndarray, x: np.ndarray, penalty: float, most: int
) -> None:
    """Move ``x`` to the minimum of KL(target, x atoms) + penalty sum(x), over the ``reliable`` entries."""
    count, size = atoms.shape
    scaled, linear = np.empty_like(atoms), np.empty(count)
    roots, pulls = np.empty(size, np.float32), np.empty(size, np.float32)
    estimate = estimate_of(atoms, x)
    value = _divergence(target, estimate, reliable) + penalty * x.sum()
    for _ in range(_STEPS):
        cold = not x.any()  # with no estimate to expand around, the target stands in for it
        for d in range(size):
            around = target[d] + 30 * FLOOR if cold else estimate[d]
            ratio = target[d] / around
            curvature = reliable[d] * (1 if cold else max(ratio, _FLATTEST)) / around
            roots[d] = np.sqrt(curvature)
            pulls[d] = reliable[d] * (ratio - 1) + curvature * (around - FLOOR)
        for atom in range(count):
            linear[atom] = lasso.dot(atoms[atom], pulls)
            for d in range(size):
                scaled[atom, d] = atoms[atom, d] * roots[d]
        goal = x.copy()
        lasso.minimise(scaled, linear, goal, penalty, False, most)
        reached, lower = estimate_of(atoms, goal), np.inf
        for _ in range(_HALVINGS):
            lower = _divergence(target, reached, reliable) + penalty * goal.sum()
            if lower < value:
                break
            goal, reached = (goal + x) / 2, (reached + estimate) * np.float32(0.5)
        if not lower < value:
            break
        x[:], estimate, gain, value = goal, reached, value - lower, lower
        if gain < _ENOUGH * value:
            break
    if np.count_nonzero(x) > most:  # the last step was a partial one, between two supports
        x[np.argsort(x)[:-most]] = 0


@vectorised
def estimate_of(atoms: np.ndarray, x: np.ndarray) -> np.ndarray:
    estimate = np.full(atoms.shape[1], FLOOR, np.float32)
    for atom in np.flatnonzero(x):
        for d in range(len(estimate)):
            estimate[d] += np.float32(x[atom]) * atoms[atom, d]
    return estimate


@vectorised
def _divergence(target: np.ndarray, estimate: np.ndarray, reliable: np.ndarray) -> float:
    total = 0.0
    for d in range(len(target)):
        if reliable[d]:
            total += estimate[d] - target[d] + target[d] * np.log(target[d] / estimate[d] + np.float32(1e-30))
    return total
