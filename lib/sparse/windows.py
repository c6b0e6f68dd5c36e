"""A store's sliding windows as a dictionary. A window is a view of stored frames, named by its first."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from soundalike.arrays import HALVES, offsets_of, ranges
from soundalike.kernels import vectorised
from soundalike.retrieval.exemplars import Exemplars, Mask, Shards
from soundalike.retrieval.neighbours import find_neighbours
from soundalike.sparse.coding import NONE, Atoms
from soundalike.sparse.dense import BLOCK, best_atoms, ranked


def sliding(frames: np.ndarray, length: int, step: int = 1) -> tuple[np.ndarray, np.ndarray]:
    """(first frames, windows as rows). Every frame is covered; input that is too short has its last repeated."""
    last = max(0, len(frames) - length)
    starts = np.unique(np.r_[np.arange(0, last, min(step, length)), last])
    rows = np.minimum(starts[:, None] + np.arange(length), len(frames) - 1)
    return starts, frames[rows].reshape(len(starts), -1)


@dataclass(frozen=True)
class View:
    """Which windows are atoms. None of them reaches from one utterance into the next."""

    length: int
    collection: np.ndarray | None = None  # sorted ids; None is all
    mask: Mask | None = None
    squared: bool = False  # the frames are the roots of posteriors


@dataclass(frozen=True)
class StoredWindows:
    """A `Dictionary` for which every shard actor scans all its windows."""

    shards: Shards
    view: View

    def offers(self, residuals: np.ndarray, count: int, signed: bool, above: float) -> np.ndarray:
        answers = self.shards.map(_offers, self.view, residuals, count, signed, above)
        scores, ids = map(np.hstack, zip(*answers, strict=True))
        return ranked(scores, ids, count)

    def atoms(self, ids: np.ndarray) -> Atoms:
        """Frames that several windows share are fetched once."""
        distinct, inverse = np.unique(ids, return_inverse=True)
        starts, blocks, used = np.full(len(distinct), NONE), [np.empty(0, np.float16)], 0
        for places, (whole, rows, frames) in self.shards.route(_fetch, [distinct], self.view.length):
            starts[places[whole]] = used + rows * frames.shape[1]
            blocks.append(frames.ravel())
            used += frames.size
        values = HALVES[np.concatenate(blocks).view(np.uint16)]
        return Atoms(values * values if self.view.squared else values, starts[inverse.reshape(ids.shape)])


@dataclass(frozen=True)
class IndexedWindows(StoredWindows):
    """One for which they look up each residual's strongest frame in their indexes, at ``reach`` from the origin."""

    quantiser: Any
    probes: int
    reach: float

    def offers(self, residuals: np.ndarray, count: int, signed: bool, above: float) -> np.ndarray:
        frames = residuals.reshape(len(residuals), self.view.length, -1)
        frames = np.sqrt(np.maximum(frames, 0)) if self.view.squared else frames
        norms = np.linalg.norm(frames, axis=2)
        strongest = norms.argmax(axis=1)
        queries = frames[np.arange(len(frames)), strongest] * (
            self.reach / (norms.max(axis=1)[:, None] + 1e-9)
        )
        ways = (queries, -queries) if signed else (queries,)
        search = (max(1, count // len(ways)), self.probes, self.view.mask)
        hits = np.hstack([find_neighbours(self.shards, self.quantiser, way, *search).ids for way in ways])
        return np.maximum(hits - strongest[:, None], NONE)


def around_neighbours(hits: np.ndarray, starts: np.ndarray, length: int, count: int) -> np.ndarray:
    """About ``count`` windows for each start: those that hold a near neighbour of a frame in that frame's place."""
    places = np.unique(np.linspace(0, length - 1, min(length, 5)).round().astype(int))
    near = hits[np.minimum(starts[:, None] + places, len(hits) - 1), : -(-count // len(places))]
    return np.maximum(near - places[:, None], NONE).reshape(len(starts), -1)


def whole_windows(
    exemplars: Exemplars, rows: np.ndarray, length: int, mask: Mask | None = None
) -> np.ndarray:
    """bool: whether a window may start at each of these rows."""
    utterance = np.searchsorted(exemplars.first_frame, rows, side="right") - 1
    whole = rows + length <= exemplars.first_frame[utterance + 1]
    return whole & ~exemplars.derive(Exemplars.hidden, mask)[utterance]


def _offers(
    exemplars: Exemplars, view: View, residuals: np.ndarray, count: int, signed: bool, above: float
) -> tuple[np.ndarray, np.ndarray]:
    return best_atoms(_blocks(exemplars, view), residuals, count, signed, above)


def _blocks(exemplars: Exemplars, view: View) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    held = (
        np.arange(len(exemplars.labels)) if view.collection is None else exemplars.rows_of(view.collection)[1]
    )
    width = exemplars.frames.shape[1]
    for start in range(0, len(held), BLOCK):
        rows = held[start : start + BLOCK]
        rows = rows[whole_windows(exemplars, rows, view.length, view.mask)]
        first, frames = _frames_of(exemplars, rows, view.length)
        atoms = _unit_windows(
            frames.view(np.uint16).ravel(), HALVES, first * width, view.length * width, view.squared
        )
        yield rows + exemplars.first_id, atoms


@vectorised
def _unit_windows(
    bits: np.ndarray, halves: np.ndarray, starts: np.ndarray, size: int, squared: bool
) -> np.ndarray:
    atoms = np.empty((len(starts), size), np.float32)
    for i, start in enumerate(starts):
        total, own = np.float32(1e-30), bits[start : start + size]
        for d in range(size):
            value = halves[own[d]]
            atoms[i, d] = value * value if squared else value
            total += atoms[i, d] * atoms[i, d]
        scale = np.float32(1) / np.sqrt(total)
        for d in range(size):
            atoms[i, d] *= scale
    return atoms


def _fetch(exemplars: Exemplars, ids: np.ndarray, length: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    rows = ids - exemplars.first_id
    whole = whole_windows(exemplars, rows, length)
    return whole, *_frames_of(exemplars, rows[whole], length)


def _frames_of(exemplars: Exemplars, rows: np.ndarray, length: int) -> tuple[np.ndarray, np.ndarray]:
    """Where each of these windows, which ascend, starts in the frames; and the frames."""
    fresh = np.minimum(np.diff(rows, append=rows[-1:] + length), length)  # frames before the next window's
    return offsets_of(fresh)[:-1], exemplars.frames[ranges(rows, fresh)]
