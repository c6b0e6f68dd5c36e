from itertools import combinations

import numpy as np
import pytest

from soundalike.hmm.acoustics.categories import categories_of, overlap
from soundalike.hmm.acoustics.forward_backward import occupancies
from soundalike.hmm.acoustics.mlp import Mlp, flattened_priors
from soundalike.hmm.acoustics.states import States
from soundalike.hmm.training.optimiser import Dataset, Optimiser, gradients


def test_gradients_are_those_of_the_cross_entropy():
    random = np.random.default_rng(0)
    network = Mlp(np.zeros(1, int), (random.normal(size=(4, 5)), random.normal(size=(6, 4))))
    inputs = random.normal(size=(7, 3))
    classes = random.integers(4, size=(7, 2))
    shares = random.random((7, 2))

    def loss():
        logits = network.activations(inputs)[-1]
        logs = logits - np.log(np.exp(logits).sum(axis=1, keepdims=True))
        return -(shares * np.take_along_axis(logs, classes, axis=1)).sum() / 7

    for layer, found in zip(network.layers, gradients(network, inputs, classes, shares), strict=True):
        for cell in np.ndindex(layer.shape):
            before = loss()
            layer[cell] += 1e-6
            assert (loss() - before) / 1e-6 == pytest.approx(found[cell], abs=1e-4)
            layer[cell] -= 1e-6


def test_the_network_learns_what_only_its_context_shows():
    sides = np.random.default_rng(0).integers(2, size=4000)
    frames, classes = (8.0 * sides[:, None] - 4).astype(np.float16), np.roll(sides, 1) ^ np.roll(sides, -1)
    optimiser = Optimiser(np.array([-1, 1]), [16, 2], frames, 100_000)
    optimiser.run(
        Dataset(frames, np.array([0, 4000]), classes[:, None], np.ones((4000, 1), "f")),
        np.arange(4000),
        100_000,
    )
    assert (optimiser.network.posteriors(frames).argmax(axis=1) == classes).mean() > 0.99


def test_occupancies_sum_over_all_paths():
    likelihoods, chain = np.random.default_rng(0).random((7, 4)), np.array([2, 0, 3])
    expected = np.zeros((7, 4))
    for cuts in combinations(range(1, 7), 2):
        path = np.repeat(chain, np.diff([0, *cuts, 7]))
        expected[np.arange(7), path] += likelihoods[np.arange(7), path].prod()
    states, shares = occupancies(likelihoods, chain)
    found = np.zeros((7, 4))
    np.add.at(found, (np.arange(7)[:, None], states), shares)
    assert found == pytest.approx(expected / expected.sum(axis=1, keepdims=True), abs=1e-6)


def test_a_phones_ends_depend_on_their_own_sides_and_rare_contexts_share():
    states = States.untied(list("abc"), 3)
    seen = [(1, 0, left, right, part) for left, right in ((2, 2), (3, 2)) for part in range(3)] * 20
    cells = np.ravel_multi_index(np.array(seen).T, states.table.shape)
    categories = categories_of(states, np.arange(4), cells)
    bb, cb, ac, ab = (categories.table[1, 0, left, right] for left, right in ((2, 2), (3, 2), (1, 3), (1, 2)))
    assert [(bb == other).tolist() for other in (cb, ac)] == [[False, True, True], [False, True, False]]
    assert ab[0] == ac[0] and categories.phone_part[bb].tolist() == [3, 4, 5]
    assert categories_of(states, np.array([0, 1, 1, 1]), cells).count == categories.count - 1
    pairs, shares = overlap(states, categories, cells)
    assert np.bincount(pairs[:, 0], shares) == pytest.approx(np.ones(states.count))


def test_rare_classes_get_one_prior():
    assert flattened_priors(np.array([0, 2, 98, 300]), 0.1) == pytest.approx(
        np.array([10, 10, 98, 300]) / 418
    )
