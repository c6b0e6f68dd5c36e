"""Nearest stored frames. The shards' lists merge into exactly what one index would give."""

from typing import Any, NamedTuple

import numpy as np

from soundalike.arrays import HALVES
from soundalike.divergence import divergence
from soundalike.kernels import kernel, vectorised
from soundalike.retrieval import index
from soundalike.retrieval.centroids import Centroids
from soundalike.retrieval.entries import distances_of, ids_of
from soundalike.retrieval.exemplars import Exemplars, Hiding, Shards
from soundalike.retrieval.lists import search_lists

LISTS_PER_PROBE = 3  # a store's own lists are shorter than those of FAISS, for which the setting was made


class Neighbours(NamedTuple):
    """[frames, k], nearest first; where there are fewer than k, id -1 at an infinite distance."""

    ids: np.ndarray  # int64
    distances: np.ndarray  # float32: squared, or the divergence of posteriors
    labels: np.ndarray  # int32


def find_neighbours(
    shards: Shards, quantiser: Any, frames: np.ndarray, k: int, probes: int, mask: Hiding | None = None
) -> Neighbours:
    """FAISS indexes shortlist by their codes, over the whole store, and the stored frames themselves rank that."""
    if isinstance(quantiser, Centroids):
        keys, found = search_lists(shards, quantiser, frames, k, LISTS_PER_PROBE * probes, mask)
        return Neighbours(ids_of(keys), distances_of(keys), found)
    shortlist = k + (
        4 if index.is_exact(quantiser) else k // 4 if quantiser.code_size >= quantiser.d else 3 * k
    )
    probed = index.probe(quantiser, frames, probes)
    answers = shards.map(_shortlist, frames, probed, shortlist, mask)
    rough, ids, distances, labels = (np.hstack(column) for column in zip(*answers, strict=True))
    return Neighbours(*_merge(rough, ids, distances, labels, shortlist, k))


def _shortlist(
    exemplars: Exemplars, frames: np.ndarray, probed: Any, count: int, mask: Hiding | None
) -> tuple[np.ndarray, ...]:
    visible = exemplars.derive(_visible, mask) if mask else None
    frames = np.array(frames, np.float32)
    rough, rows = index.scan(exemplars.index, frames, probed, count, visible)
    stored, labels = exemplars.derive(_in_memory)
    distances = _distances(frames, stored, rows, HALVES, exemplars.posteriors)
    found = rows >= 0
    return (
        np.where(found, rough, np.float32(np.inf)),
        np.where(found, rows + exemplars.first_id, -1),
        distances,
        np.where(found, labels[rows], 0).astype(np.int32),
    )


def _in_memory(exemplars: Exemplars) -> tuple[np.ndarray, np.ndarray]:
    return exemplars.frames[:].view(np.uint16), exemplars.labels[:]


def _visible(exemplars: Exemplars, mask: Hiding) -> np.ndarray:
    return np.packbits(np.repeat(~exemplars.hidden(mask), np.diff(exemplars.first_frame)), bitorder="little")


@vectorised
def _distances(
    queries: np.ndarray, stored: np.ndarray, rows: np.ndarray, halves: np.ndarray, posteriors: bool
) -> np.ndarray:
    distances, frame = np.full(rows.shape, np.inf, np.float32), np.empty(queries.shape[1], np.float32)
    for t in range(len(rows)):
        for i, row in enumerate(rows[t]):
            if row >= 0 and posteriors:
                for d in range(len(frame)):
                    frame[d] = halves[stored[row, d]]
                distances[t, i] = divergence(queries[t], frame)
            elif row >= 0:
                total = np.float32(0)
                for d in range(queries.shape[1]):
                    total += (queries[t, d] - halves[stored[row, d]]) ** 2
                distances[t, i] = total
    return distances


@kernel
def _merge(
    rough: np.ndarray, ids: np.ndarray, distances: np.ndarray, labels: np.ndarray, shortlist: int, k: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each row holds the holders' shortlists side by side, each sorted by rough distance. Ties go to the lower id."""
    frames, holders = len(ids), ids.shape[1] // shortlist
    columns = np.empty((frames, shortlist), np.int64)
    for t in range(frames):
        heads, chosen = np.arange(holders) * shortlist, columns[t]
        for n in range(shortlist):
            winner = 0
            for holder in range(1, holders):
                if rough[t, heads[holder]] < rough[t, heads[winner]]:
                    winner = holder
            column, place = heads[winner], n
            heads[winner] += 1
            key = (distances[t, column], ids[t, column])
            while place and key < (distances[t, chosen[place - 1]], ids[t, chosen[place - 1]]):
                chosen[place] = chosen[place - 1]
                place -= 1
            chosen[place] = column
    flat = (columns[:, :k] + np.arange(frames).reshape(-1, 1) * ids.shape[1]).ravel()
    return (
        ids.ravel()[flat].reshape(frames, k),
        distances.ravel()[flat].reshape(frames, k),
        labels.ravel()[flat].reshape(frames, k),
    )
