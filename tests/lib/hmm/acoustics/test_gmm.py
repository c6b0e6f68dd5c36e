import numpy as np
from scipy.special import logsumexp
from scipy.stats import norm

from soundalike.hmm.acoustics.gmm import Gmms, fit_mixture, state_moments


def test_likelihoods_match_the_plain_formula():
    random = np.random.default_rng(0)
    model = Gmms.join([fit_mixture(random.normal(size=(n, 3)), 4) for n in (0, 40, 150, 900)])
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


def test_added_frames_get_a_component_and_leave_other_states_alone():
    random = np.random.default_rng(0)
    fitted = Gmms.join([fit_mixture(random.normal(size=(n, 3)), 2) for n in (300, 300, 0)])
    labels = np.repeat([0, 2], 100)
    frames = random.normal(5, 1, (200, 3)).astype("f") * np.where(labels, -1, 1)[:, None]
    model = fitted.extended(state_moments(frames, labels, 3), np.array([400, 300, 100]))
    assert np.diff(model.first).tolist() == [3, 2, 2]
    np.testing.assert_allclose(np.add.reduceat(model.weights, model.first[:-1]), 1, atol=1e-5)
    np.testing.assert_allclose(model.weights[[2, 6]], [0.25, 0.9])
    np.testing.assert_allclose(model.means[[2, 6]], [frames[:100].mean(0), frames[100:].mean(0)], atol=1e-3)
    before, after = fitted.log_likelihoods(frames), model.log_likelihoods(frames)
    assert (after.argmax(axis=1) == labels).all() and not (before.argmax(axis=1) == labels).all()
    np.testing.assert_allclose(after[:, 1], before[:, 1], atol=1e-3)
