import numpy as np
import pytest
import scipy.linalg

from soundalike.arrays import sum_by
from soundalike.hmm.features.projection import Discriminant, Scatter, decorrelating_transform


@pytest.mark.parametrize("states", [5, 30])
def test_lda_solves_the_textbook_eigenproblem(states):
    random = np.random.default_rng(0)
    labels = random.integers(states, size=60_000)
    mixing = np.eye(8) + 0.15 * random.normal(size=(8, 8))
    features = ((random.normal(size=(states, 8))[labels] + random.normal(size=(60_000, 8))) @ mixing).astype(
        "f"
    )
    counts, sums = np.bincount(labels), sum_by(labels, features, states)
    projection = Discriminant(Scatter.of(features)).solve(counts, sums, 3, unit_length=False)
    means = (sums / counts[:, None])[labels]
    _, axes = scipy.linalg.eigh(np.cov(means.T), np.cov((features - means).T))
    np.testing.assert_allclose(np.abs(projection.matrix), np.abs(axes[:, :-4:-1]), atol=0.03)


def test_the_semi_tied_transform_undoes_a_shared_rotation():
    random = np.random.default_rng(0)
    labels = random.integers(12, size=30_000)
    rotation = scipy.linalg.qr(random.normal(size=(4, 4)))[0]
    frames = (random.normal(size=(30_000, 4)) * random.uniform(0.3, 3, (12, 4))[labels]) @ rotation
    turned = frames @ decorrelating_transform(frames, labels)
    assert max(np.abs(np.corrcoef(turned[labels == s].T) - np.eye(4)).max() for s in range(12)) < 0.12
