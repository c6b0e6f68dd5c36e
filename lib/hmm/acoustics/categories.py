"""The output classes of the hybrid network: context-dependent parts of phones (Hosom et al. 1998, section 6.4)."""

import numpy as np

from soundalike.arrays import ward_clusters
from soundalike.hmm.acoustics.states import SILENCE, States

_BROAD_CLASSES = 8
_LEAST_FRAMES = 20  # rarer contexts of a phone part share one context-independent category


def broad_classes(means: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """A broad class for each context, by clustering the contexts' mean frames. Silence is a class of its own."""
    classes, seen = np.ones(len(means), int), np.flatnonzero(counts[1:]) + 1
    if len(seen) > 1:
        classes[seen] = 1 + ward_clusters(means[seen], _BROAD_CLASSES)
    classes[SILENCE] = 0
    return classes


def categories_of(states: States, classes: np.ndarray, cells: np.ndarray) -> States:
    """A phone's first part depends on its left neighbour's class, its last on the right one's, and others on neither.

    ``classes`` holds the class of each context. ``cells`` holds each training frame's index into `States.table`.
    """
    units, _, contexts, _, parts = states.table.shape
    sides = np.zeros((units, 1, contexts, contexts, parts), np.int64)
    sides[1:, ..., 0], sides[1:, ..., -1] = 1 + classes[:, None], 1 + classes
    width = contexts + 2
    keys = np.arange(units * parts).reshape(units, 1, 1, 1, parts) * width + sides
    keys = np.broadcast_to(keys, states.table.shape)
    counts = np.bincount(keys.ravel()[cells], minlength=units * parts * width)
    kept = np.where(counts[keys] < _LEAST_FRAMES, keys - keys % width, keys)
    table = np.unique(kept, return_inverse=True)[1].reshape(keys.shape).astype(np.int32)
    return States(states.units, states.context, table)


def overlap(states: States, categories: States, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """([pairs, 2] of a state and a category, the share of the state's frames in that category)."""
    keys = states.table.ravel().astype(np.int64) * categories.count + categories.table.ravel()
    distinct, which = np.unique(keys, return_inverse=True)
    # So that a state with no frames has shares too.
    counts = np.bincount(which[cells], minlength=len(distinct)) + 0.01
    pairs = np.column_stack(np.divmod(distinct, categories.count))
    return pairs, (counts / np.bincount(pairs[:, 0], counts)[pairs[:, 0]]).astype(np.float32)
