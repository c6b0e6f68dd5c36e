"""The garbage word: whatever fits a frame's Nth best state (Hosom et al. 1998, sections 5 and 6.3)."""

import numpy as np

from soundalike.hmm.acoustics.states import SILENCE, States


def nth_best(scores: np.ndarray, rank: int) -> np.ndarray:
    place = max(0, scores.shape[1] - rank)
    return np.partition(scores, place, axis=1)[:, place]


def with_garbage(scores: np.ndarray, states: States, rank: int) -> np.ndarray:
    """One more column, for a pause that may pass between silence and garbage at any frame."""
    silence = scores[:, states.unit_of == SILENCE].max(axis=1)
    return np.column_stack([scores, np.maximum(silence, nth_best(scores, rank))])


def share_of_garbage(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    """One term of a weighted sum of scores, with the column that `with_garbage` may have given the ``whole``."""
    if part.shape == whole.shape:
        return part
    chosen = (whole[:, :-1] == whole[:, -1:]).argmax(axis=1)
    return np.column_stack([part, part[np.arange(len(part)), chosen]])
