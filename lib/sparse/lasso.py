"""The lasso on a few dozen atoms, by an active-set method that can start from an earlier answer."""

from typing import NamedTuple

import numpy as np

from soundalike.kernels import Scalar, inlined_vectorised, vectorised

TOLERANCE = 3e-5  # of the optimality conditions, for a target of unit norm
_RIDGE = 1e-5  # of an atom's squared norm; it keeps the support's Gram matrix invertible when atoms repeat


class _Support(NamedTuple):
    """The atoms in use are ``members[:size]``; the size is passed along beside it."""

    members: np.ndarray
    inverse: np.ndarray  # of the members' Gram matrix
    gram: np.ndarray  # [atoms, atoms]; a row is filled when its atom first enters
    filled: np.ndarray
    signs: np.ndarray  # [atoms]; 0 outside the support
    scratch: np.ndarray


@vectorised
def minimise(
    atoms: np.ndarray, linear: np.ndarray, x: np.ndarray, penalty: float, signed: bool, most: int
) -> None:
    """Move ``x`` to the minimum of |x atoms|^2 / 2 - linear . x + penalty |x|_1.

    Where that needs more than ``most`` atoms, each further one takes the place of the least useful.
    """
    count = len(atoms)
    support = _Support(
        np.empty(count, np.int64),
        np.empty((count, count)),
        np.empty((count, count), np.float32),
        np.zeros(count, np.bool_),
        np.zeros(count),
        np.empty(count),
    )
    size, barred, slopes = 0, np.zeros(count, np.bool_), np.empty(count)
    for atom in range(count):
        if x[atom]:
            size = _enter(support, size, atoms, atom, np.sign(x[atom]))
    for _ in range(20 * count):
        size = _settle(support, size, linear, x, penalty)
        if size > most:
            place = _least_useful(support, size, x)
            barred[support.members[place]] = True
            size = _leave(support, size, place, x)
            continue
        slopes[:] = linear
        for member in support.members[:size]:
            for atom in range(count):
                slopes[atom] -= x[member] * support.gram[member, atom]
        best, steepest = -1, penalty + TOLERANCE
        for atom in range(count):
            slope = abs(slopes[atom]) if signed else slopes[atom]
            if slope > steepest and support.signs[atom] == 0 and not barred[atom]:
                best, steepest = atom, slope
        if best < 0:
            return
        size = _enter(support, size, atoms, best, np.sign(slopes[best]))


@inlined_vectorised
def _settle(support: _Support, size: int, linear: np.ndarray, x: np.ndarray, penalty: float) -> int:
    """Head for the support's own minimum. An atom whose weight would change sign on the way leaves."""
    members, goal = support.members, support.scratch
    while size:
        goal[:size] = 0
        for i in range(size):
            pull = linear[members[i]] - penalty * support.signs[members[i]]
            for j in range(size):
                goal[j] += support.inverse[i, j] * pull
        step, blocking = 1.0, -1
        for i in range(size):
            now = x[members[i]]
            if goal[i] * support.signs[members[i]] < 0 and now / (now - goal[i]) <= step:
                step, blocking = now / (now - goal[i]), i
        for i in range(size):
            x[members[i]] += step * (goal[i] - x[members[i]])
        if blocking < 0:
            break
        size = _leave(support, size, blocking, x)
    return size


@inlined_vectorised
def _enter(support: _Support, size: int, atoms: np.ndarray, atom: int, sign: float) -> int:
    gram, inverse, column = support.gram, support.inverse, support.scratch
    if not support.filled[atom]:
        for other in range(len(atoms)):
            gram[atom, other] = gram[other, atom] if support.filled[other] else dot(atoms[atom], atoms[other])
        gram[atom, atom] *= 1 + _RIDGE
        support.filled[atom] = True
    column[:size] = 0
    for i in range(size):
        overlap = gram[atom, support.members[i]]
        for j in range(size):
            column[j] += inverse[i, j] * overlap
    rest: Scalar = np.float64(gram[atom, atom])
    for i in range(size):
        rest -= column[i] * gram[atom, support.members[i]]
    rest = max(rest, 0.1 * _RIDGE * gram[atom, atom], 1e-30)
    for i in range(size):
        share = column[i] / rest
        for j in range(size):
            inverse[i, j] += share * column[j]
        inverse[i, size] = inverse[size, i] = -share
    inverse[size, size], support.members[size], support.signs[atom] = 1 / rest, atom, sign
    return size + 1


@inlined_vectorised
def _leave(support: _Support, size: int, place: int, x: np.ndarray) -> int:
    inverse, members, last = support.inverse, support.members, size - 1
    for i in range(size):
        if i != place:
            share = inverse[i, place] / inverse[place, place]
            for j in range(size):
                inverse[i, j] -= share * inverse[place, j]
    for j in range(size):
        inverse[place, j] = inverse[last, j]
    for i in range(size):
        inverse[i, place] = inverse[i, last]
    x[members[place]] = support.signs[members[place]] = 0
    members[place] = members[last]
    return last


@inlined_vectorised
def _least_useful(support: _Support, size: int, x: np.ndarray) -> int:
    """The member without which the objective rises least."""
    best, least = 0, np.inf
    for i in range(size):
        loss = x[support.members[i]] ** 2 / support.inverse[i, i]
        if loss < least:
            best, least = i, loss
    return best


@inlined_vectorised
def dot(a: np.ndarray, b: np.ndarray) -> Scalar:
    total = np.float32(0)
    for d in range(len(a)):
        total += a[d] * b[d]
    return total
