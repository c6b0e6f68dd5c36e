"""The garbage model: it scores as each frame's Nth best state (Hosom et al. 1998, sections 5 and 6.3)."""

import numpy as np

from soundalike.hmm.acoustics.states import SILENCE, States


def nth_best(scores: np.ndarray, rank: int) -> np.ndarray:
    place = max(0, scores.shape[1] - rank)
    return np.partition(scores, place, axis=1)[:, place]


def with_garbage(scores: np.ndarray, states: States, rank: int) -> np.ndarray:
    """The scores with one more column: the better of silence and garbage, which a pause may switch between."""
    silence = scores[:, states.unit_of == SILENCE].max(axis=1)
    return np.column_stack([scores, np.maximum(silence, nth_best(scores, rank))])


def share_of_garbage(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    """One scorer's ``part`` of the weighted sum ``whole``, with its score of the state that garbage took there."""
    if part.shape == whole.shape:
        return part
    chosen = (whole[:, :-1] == whole[:, -1:]).argmax(axis=1)
    return np.column_stack([part, part[np.arange(len(part)), chosen]])
