"""Exact search for the atoms that correlate best, and a dictionary that is one matrix in memory."""

from collections.abc import Iterable

import numpy as np

from soundalike.kernels import inlined, kernel
from soundalike.sparse.coding import NONE, Atoms, Codes, unit_rows

BLOCK = 1024  # atoms, and residuals, multiplied at once


class Matrix:
    """A `Dictionary` whose atoms are the rows; an atom's id is its row."""

    def __init__(self, rows: np.ndarray) -> None:
        self.rows = unit_rows(rows.astype(np.float32, copy=False))

    def offers(self, residuals: np.ndarray, count: int, signed: bool, above: float) -> np.ndarray:
        ids = np.arange(len(self.rows))
        blocks = ((ids[i : i + BLOCK], self.rows[i : i + BLOCK]) for i in range(0, len(ids), BLOCK))
        return ranked(*best_atoms(blocks, residuals, count, signed, above), count)

    def atoms(self, ids: np.ndarray) -> Atoms:
        return Atoms(self.rows.ravel(), np.where(ids == NONE, NONE, ids * self.rows.shape[1]))

    def spread(self, codes: Codes) -> np.ndarray:
        """float32 [targets, atoms]: the codes with their zeros."""
        weights = np.zeros((len(codes.ids), len(self.rows) + 1), np.float32)
        np.put_along_axis(weights, codes.ids, codes.weights, axis=1)
        return weights[:, :-1]


def best_atoms(
    blocks: Iterable[tuple[np.ndarray, np.ndarray]],
    residuals: np.ndarray,
    count: int,
    signed: bool,
    above: float,
) -> tuple[np.ndarray, np.ndarray]:
    """(correlations, ids) [residuals, count], in no order, from blocks of (ids, atoms of unit norm)."""
    scores, ids = np.full((len(residuals), count), above, np.float32), np.full((len(residuals), count), NONE)
    for names, atoms in blocks:
        for start in range(0, len(residuals), BLOCK // 4):
            rows = slice(start, start + BLOCK // 4)
            _keep_best(residuals[rows] @ atoms.T, names, signed, scores[rows], ids[rows])
    return scores, ids


def ranked(scores: np.ndarray, ids: np.ndarray, count: int) -> np.ndarray:
    """The best ``count`` ids of each row, best first."""
    return np.take_along_axis(ids, np.argsort(-scores, axis=1, kind="stable")[:, :count], axis=1)


@kernel
def _keep_best(
    products: np.ndarray, names: np.ndarray, signed: bool, scores: np.ndarray, ids: np.ndarray
) -> None:
    """Each row of ``scores`` is a heap with its least at the top."""
    for row in range(len(products)):
        least = scores[row, 0]
        for column in range(products.shape[1]):
            score = abs(products[row, column]) if signed else products[row, column]
            if score > least:
                _replace_least(scores[row], ids[row], score, names[column])
                least = scores[row, 0]


@inlined
def _replace_least(scores: np.ndarray, ids: np.ndarray, score: float, name: int) -> None:
    place = 0
    while 2 * place + 1 < len(scores):
        child = 2 * place + 1
        if child + 1 < len(scores) and scores[child + 1] < scores[child]:
            child += 1
        if scores[child] >= score:
            break
        scores[place], ids[place], place = scores[child], ids[child], child
    scores[place], ids[place] = score, name
