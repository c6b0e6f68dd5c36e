"""Subsequence DTW: the stretches of stored frames that a query matches best.

Each query frame moves on by one stored frame, skips one, or stays, but never stays twice in a row. So every path has
the query's length, and needs no other normalising.
"""

import numpy as np

from soundalike.arrays import HALVES, offsets_of, ranges
from soundalike.kernels import Scalar, kernel, vectorised
from soundalike.retrieval.exemplars import Exemplars, Hiding

_STEP_COST = 0.04  # in cosine, for a stay or a skip
_BLOCK = 4096  # frames matched at once
_NO_MATCHES = np.empty((0, 2), np.int64), np.empty(0, np.float32)


def matches_in(
    exemplars: Exemplars, query: np.ndarray, windows: np.ndarray, count: int, mask: Hiding | None
) -> tuple[np.ndarray, np.ndarray]:
    """The best ``count`` within these windows of frame ids: int64 [matches, 2] of start and end, and their similarity."""
    spans, found = within_utterances(exemplars, windows, mask), []
    sizes = spans[:, 1] - spans[:, 0]
    for group in np.split(np.arange(len(spans)), np.flatnonzero(np.diff(np.cumsum(sizes) // _BLOCK)) + 1):
        if len(group):
            rows = ranges(spans[group, 0], sizes[group])
            places, scores = best_matches(
                query @ _directions(exemplars.frames[rows].view(np.uint16), HALVES).T,
                offsets_of(sizes[group]),
                _STEP_COST,
            )
            found.append((rows[places] + exemplars.first_id + [0, 1], scores))
    return best_of(found, count)


def best_of(found: list[tuple[np.ndarray, np.ndarray]], count: int) -> tuple[np.ndarray, np.ndarray]:
    """Scores are rounded, since a matrix product's last bits depend on its shape. Ties go to the earlier match."""
    spans, scores = map(np.concatenate, zip(_NO_MATCHES, *found, strict=True))
    order = np.lexsort((spans[:, 0], -(scores := scores.round(4))))[:count]
    return spans[order], scores[order]


def within_utterances(exemplars: Exemplars, windows: np.ndarray, mask: Hiding | None) -> np.ndarray:
    """Rows [spans, 2] of the parts of the windows that are held here and not hidden, cut where an utterance ends."""
    first = exemplars.first_frame
    low, high = np.clip(windows - exemplars.first_id, 0, first[-1]).T
    low, high = low[low < high], high[low < high]
    begin = np.searchsorted(first, low, side="right") - 1
    counts = np.searchsorted(first, high) - begin
    owner = ranges(begin, counts)
    spans = np.column_stack(
        [
            np.maximum(np.repeat(low, counts), first[owner]),
            np.minimum(np.repeat(high, counts), first[owner + 1]),
        ]
    )
    return spans[~exemplars.derive(Exemplars.hidden, mask)[owner]] if mask else spans


@vectorised
def _directions(stored: np.ndarray, halves: np.ndarray) -> np.ndarray:
    frames = np.empty(stored.shape, np.float32)
    for row in range(len(stored)):
        frame, length = frames[row], np.float32(1e-12)
        for d in range(len(frame)):
            frame[d] = halves[stored[row, d]]
        for d in range(len(frame)):
            length += frame[d] * frame[d]
        scale = np.float32(1) / np.sqrt(length)
        for d in range(len(frame)):
            frame[d] *= scale
    return frames


@kernel
def best_matches(gains: np.ndarray, first: np.ndarray, step_cost: Scalar) -> tuple[np.ndarray, np.ndarray]:
    """(first and last column, mean gain) of matches that do not overlap. Each lies between two neighbours in ``first``."""
    places, scores, count = np.empty((gains.shape[1], 2), np.int64), np.empty(gains.shape[1], np.float32), 0
    for span in range(len(first) - 1):
        totals, starts = ending_at(gains[:, first[span] : first[span + 1]], step_cost)
        taken = np.zeros(len(totals), np.bool_)
        for end in np.argsort(-totals, kind="mergesort"):
            if totals[end] == -np.inf:
                break
            if not (taken[end] or taken[starts[end] : end].any()):
                taken[starts[end] : end + 1] = True
                places[count, 0], places[count, 1] = first[span] + starts[end], first[span] + end
                scores[count] = totals[end] / len(gains)
                count += 1
    return places[:count], scores[:count]


@kernel
def ending_at(gains: np.ndarray, step_cost: Scalar) -> tuple[np.ndarray, np.ndarray]:
    """For each column of [query frames, stored frames]: the total of the best path that ends there, and where it starts."""
    width, cost = gains.shape[1], np.float32(step_cost)
    moved, best = np.full(width + 2, -np.inf, np.float32), np.full(width + 2, -np.inf, np.float32)
    moved_from, best_from = np.arange(-2, width), np.arange(-2, width)
    for j in range(width):
        moved[j + 2] = best[j + 2] = gains[0, j]
    for i in range(1, len(gains)):
        for j in range(width + 1, 1, -1):
            stayed, stayed_from = moved[j] - cost + gains[i, j - 2], moved_from[j]
            skips = best[j - 2] - cost > best[j - 1]
            moved[j] = (best[j - 2] - cost if skips else best[j - 1]) + gains[i, j - 2]
            moved_from[j] = best_from[j - 2] if skips else best_from[j - 1]
            best[j], best_from[j] = (stayed, stayed_from) if stayed > moved[j] else (moved[j], moved_from[j])
    return best[2:], best_from[2:]
