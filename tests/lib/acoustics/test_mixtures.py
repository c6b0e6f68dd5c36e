import numpy as np
from scipy.special import logsumexp
from scipy.stats import norm

from soundalike.acoustics.mixtures import Mixtures, fit_mixture


def test_likelihoods_match_the_plain_formula():
    random = np.random.default_rng(0)
    model = Mixtures.join([fit_mixture(random.normal(size=(n, 3)), 4) for n in (0, 40, 150, 900)])
    frames = random.normal(size=(200, 3)).astype("f")
    densities = norm.logpdf(frames[:, None], model.means, np.sqrt(model.variances)).sum(axis=2) + np.log(
        model.weights
    )
    expected = np.column_stack([logsumexp(part, axis=1) for part in np.hsplit(densities, model.first[1:-1])])
    assert np.diff(model.first).tolist() == [1, 1, 2, 4]
    np.testing.assert_allclose(model.log_likelihoods(frames), expected, atol=1e-3)
    np.testing.assert_allclose(
        model.log_likelihoods(frames, np.array([3, 1])), expected[:, [3, 1]], atol=1e-3
    )


def test_training_finds_two_clusters():
    random = np.random.default_rng(0)
    frames = np.r_[random.normal(-3, 1, (3000, 5)), random.normal(3, 1, (1000, 5))]
    model = fit_mixture(frames, 2)
    order = np.argsort(model.means[:, 0])
    np.testing.assert_allclose(model.means[order], [[-3] * 5, [3] * 5], atol=0.2)
    np.testing.assert_allclose(model.weights[order], [0.75, 0.25], atol=0.02)
