"""Collections: a fixed number of a store's windows. The choice does not depend on how the store is split."""

import numpy as np

from soundalike.retrieval.exemplars import Exemplars, Shards
from soundalike.sparse.coding import unit_rows
from soundalike.sparse.dense import BLOCK
from soundalike.sparse.windows import StoredWindows, View, whole_windows

_POOL = 2  # candidates for each place in a distinct collection


def random_collection(shards: Shards, length: int, size: int) -> np.ndarray:
    """In drawn order, so that a smaller collection is the head of a larger one."""
    ids = np.concatenate(shards.map(_drawn, length, size))
    return ids[np.argsort(_lots(ids))[:size]]


def distinct_collection(shards: Shards, length: int, size: int) -> np.ndarray:
    """From a larger random draw, drop the windows that are most like one drawn before them."""
    pool = random_collection(shards, length, _POOL * size)
    if len(pool) <= size:
        return pool
    values, starts = StoredWindows(shards, View(length)).atoms(pool)
    width = length * shards.map(_width)[0]
    atoms = unit_rows(np.lib.stride_tricks.sliding_window_view(values, width)[starts])
    likeness = np.empty(len(pool))
    for start in range(0, len(pool), BLOCK):
        cosines = atoms[start : start + BLOCK] @ atoms[: start + BLOCK].T
        cosines[:, start:][np.triu_indices(len(cosines))] = -1
        likeness[start : start + BLOCK] = cosines.max(axis=1)
    return pool[np.argsort(likeness, kind="stable")[:size]]


def _width(exemplars: Exemplars) -> int:
    return exemplars.frames.shape[1]


def _drawn(exemplars: Exemplars, length: int, size: int) -> np.ndarray:
    ids = (
        np.flatnonzero(whole_windows(exemplars, np.arange(len(exemplars.labels)), length))
        + exemplars.first_id
    )
    return ids[np.argpartition(_lots(ids), size)[:size]] if len(ids) > size else ids


def _lots(ids: np.ndarray) -> np.ndarray:
    """A different pseudo-random number for each id."""
    lots = ids.astype(np.uint64) + np.uint64(1)
    for _ in range(3):
        lots *= np.uint64(0x9E3779B97F4A7C15)
        lots ^= lots >> np.uint64(31)
    return lots
