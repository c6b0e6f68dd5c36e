import numpy as np
import pytest

from soundalike.hmm.scorers.sparse import _frame_votes, _window_votes
from soundalike.retrieval.labels import NO_LABEL
from soundalike.sparse.coding import Codes

# Two windows of three frames over five, with two atoms each.
STARTS = np.array([0, 2])
CODES = Codes(np.array([[10, 20], [30, 40]]), np.array([[3.0, -1.0], [1.0, 1.0]]))
LABELS = np.array([[[1, 1, 2], [2, 2, 2]], [[2, 3, 3], [3, 3, NO_LABEL]]])


@pytest.mark.parametrize(
    ("vote", "expected"),
    [
        (_frame_votes, [[3, 1, 0], [3, 1, 0], [0, 5, 1], [0, 0, 2], [0, 0, 1]]),
        (_window_votes, [[3, 4, 0]] * 3 + [[0, 1, 2]] * 2),
    ],
)
def test_atoms_vote_by_their_absolute_weights(vote, expected):
    votes = vote(STARTS, CODES, LABELS, 5)
    found = [np.bincount(*one, minlength=4)[1:] for one in zip(votes.labels, votes.weights, strict=True)]
    np.testing.assert_allclose(found, expected / np.sum(expected, axis=1, keepdims=True))
