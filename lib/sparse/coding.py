"""Code many targets against one dictionary, however large and wherever it is held.

Each target has a small working set of atoms. The dictionary offers those that correlate best with the
residual, and the working set is solved again. When no atom is left to offer, the optimality conditions
hold for the whole dictionary: the answer is that of one solve over all of it.
"""

from dataclasses import dataclass
from functools import partial
from itertools import count
from typing import NamedTuple, Protocol

import numpy as np

from soundalike.kernels import vectorised
from soundalike.settings import choice, setting
from soundalike.sparse import kl, lasso

NONE = -1
WINDOW_STEP = partial(setting, 1, "Frames between the windows of the input that are coded", 1, 100)


@dataclass(frozen=True)
class Solver:
    """Targets and atoms are scaled to unit norm, so that one ``penalty`` suits all."""

    solver: str = choice(("nonnegative", "signed", "kl", "nearest"), "What a sparse code minimises")
    penalty: float = setting(0.1, "On its L1 norm; for kl it starts at 0.8", 1e-4, 100)
    nonzeros: int = setting(30, "The most atoms in a code", 1, 200)
    rounds: int = setting(2, "Solves for each window; 0 is no limit", 0, 1000)
    offers: int = setting(48, "Atoms offered for each solve", 1, 1000)


class Atoms(NamedTuple):
    """An atom is as many consecutive ``values`` as a target has entries, before it is scaled."""

    values: np.ndarray  # float32, flat
    starts: np.ndarray  # int64 [targets, atoms], or NONE


class Dictionary(Protocol):
    def offers(self, residuals: np.ndarray, count: int, signed: bool, above: float) -> np.ndarray:
        """int64 [residuals, count]: the atoms that correlate best, and more than ``above``; then NONE."""
        ...

    def atoms(self, ids: np.ndarray) -> Atoms: ...


class Codes(NamedTuple):
    """[targets, nonzeros], padded with id NONE and weight 0."""

    ids: np.ndarray  # int64
    weights: np.ndarray  # float32


def unit_rows(rows: np.ndarray) -> np.ndarray:
    norms = np.sqrt(np.einsum("ij,ij->i", rows, rows))[:, None]
    return np.divide(rows, np.maximum(norms, 1e-20), dtype=np.float32, order="C")


def code(
    dictionary: Dictionary,
    targets: np.ndarray,
    solver: Solver,
    first: np.ndarray | None = None,
    reliable: np.ndarray | None = None,
) -> Codes:
    """``first`` [targets, any] are the atoms of the first round. Entries that are not ``reliable`` are ignored."""
    reliable = np.ones(targets.shape, bool) if reliable is None else reliable
    targets, signed = unit_rows(targets * reliable), solver.solver == "signed"
    shape = (len(targets), solver.nonzeros)
    codes = Codes(np.full(shape, NONE), np.zeros(shape, np.float32))
    if first is None:
        first = dictionary.offers(targets, solver.offers, signed, 0.0)
    rows, offered = np.arange(len(targets)), first
    for done in count(1):
        ids = _without_repeats(np.hstack([codes.ids[rows], offered]))
        settings = (solver.solver == "kl", signed, float(solver.penalty))
        residuals, moved = _solve(dictionary.atoms(ids), ids, rows, targets, reliable, codes, *settings)
        moved |= done == 1
        if done == solver.rounds or not moved.any():
            break
        offered = dictionary.offers(residuals[moved], solver.offers, signed, solver.penalty + lasso.TOLERANCE)
        wanted = (offered != NONE).any(axis=1)
        rows, offered = rows[moved][wanted], offered[wanted]
        if not len(rows):
            break
    return codes


def nearest(
    dictionary: Dictionary, targets: np.ndarray, solver: Solver, first: np.ndarray | None = None
) -> Codes:
    """The rival to a sparse code: a weight of 1 for each of the nearest atoms, among the ``first`` if given."""
    targets = unit_rows(targets)
    if first is None:
        ids = dictionary.offers(targets, solver.nonzeros, False, -1.0)
    else:
        first = _without_repeats(first.copy())
        cosines = _correlations(dictionary.atoms(first), targets)
        order = np.argsort(-cosines, axis=1, kind="stable")[:, : solver.nonzeros]
        ids = np.take_along_axis(np.where(np.isfinite(cosines), first, NONE), order, axis=1)
    return Codes(ids, (ids != NONE).astype(np.float32))


@vectorised
def _correlations(atoms: Atoms, targets: np.ndarray) -> np.ndarray:
    cosines = np.full(atoms.starts.shape, -np.inf, np.float32)
    for t, target in enumerate(targets):
        for place, start in enumerate(atoms.starts[t]):
            if start != NONE:
                atom = atoms.values[start : start + len(target)]
                cosines[t, place] = lasso.dot(atom, target) / np.sqrt(lasso.dot(atom, atom) + 1e-30)
    return cosines


@vectorised
def _without_repeats(ids: np.ndarray) -> np.ndarray:
    for row in ids:
        for i in range(1, len(row)):
            repeats = 0
            for j in range(i):
                repeats += row[j] == row[i]
            if repeats:
                row[i] = NONE
    return ids


@vectorised
def _solve(
    atoms: Atoms,
    ids: np.ndarray,
    rows: np.ndarray,
    targets: np.ndarray,
    reliable: np.ndarray,
    codes: Codes,
    divergence: bool,
    signed: bool,
    penalty: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Improve the codes of ``rows``, whose atoms stand first in ``ids``. Gives the residuals, and who took an offer."""
    size, most = targets.shape[1], codes.ids.shape[1]
    residuals, moved = np.empty((len(rows), size), np.float32), np.zeros(len(rows), np.bool_)
    room = np.empty((ids.shape[1], size), np.float32)
    for n, row in enumerate(rows):
        places, target, seen = np.flatnonzero(atoms.starts[n] != NONE), targets[row], reliable[row]
        own, x, linear = room[: len(places)], np.zeros(len(places)), np.empty(len(places))
        for i, place in enumerate(places):
            atom = atoms.values[atoms.starts[n, place] : atoms.starts[n, place] + size]
            scale = np.float32(1 / np.sqrt(lasso.dot(atom, atom) + 1e-30))
            for d in range(size):
                own[i, d] = atom[d] * scale * seen[d]
            x[i], linear[i] = codes.weights[row, place] if place < most else 0, lasso.dot(own[i], target)
        if divergence:
            kl.minimise(own, target, seen, x, penalty, most)
            residuals[n] = seen * (target / kl.estimate_of(own, x) - 1)
        else:
            lasso.minimise(own, linear, x, penalty, signed, most)
            residuals[n] = target - (kl.estimate_of(own, x) - np.float32(kl.FLOOR))
        codes.ids[row], codes.weights[row] = NONE, 0
        for slot, i in enumerate(np.flatnonzero(x)[:most]):
            codes.ids[row, slot], codes.weights[row, slot] = ids[n, places[i]], x[i]
            moved[n] |= places[i] >= most
    return residuals, moved
