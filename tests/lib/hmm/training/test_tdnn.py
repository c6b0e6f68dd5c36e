import numpy as np
import pytest

from soundalike.hmm.acoustics.tdnn import Tdnn
from soundalike.hmm.training.augment import Augmenter, LabelledSpeech
from soundalike.hmm.training.tdnn import gradients, orthogonalised, train_tdnn


def random_network(random, stride):
    shapes = ((7, 4), (13, 4), (13, 4), (5, 3))
    return Tdnn(stride, tuple(random.normal(0, 0.4, shape) for shape in shapes), np.zeros(3))


@pytest.mark.parametrize("frames", [1, 2, 11])
def test_posteriors_are_those_of_dilated_convolutions(frames):
    random = np.random.default_rng(0)
    network, given = random_network(random, 3), random.normal(size=(frames, 2))

    def convolved(rows, layer):
        padded = np.pad(rows, ((3, 3), (0, 0)))
        return np.array([np.r_[padded[t], padded[t + 3], padded[t + 6], 1] @ layer for t in range(frames)])

    first, *middle, last = network.layers
    stream = convolved(given, first)
    for layer in middle:
        stream = stream + convolved(np.maximum(stream, 0), layer)
    odds = np.exp(np.maximum(stream, 0) @ last[:-1] + last[-1])
    assert network.posteriors(given) == pytest.approx(odds / odds.sum(axis=1, keepdims=True), abs=1e-5)


def test_gradients_are_those_of_the_cross_entropy():
    random = np.random.default_rng(0)
    network, steps, labels = random_network(random, 1), random.normal(size=(6, 2)), random.integers(3, size=6)

    def loss():
        return -np.log(network.posteriors(steps)[np.arange(6), labels].astype(float)).mean()

    for layer, found in zip(network.layers, gradients(network, steps, labels), strict=True):
        for cell in np.ndindex(layer.shape):
            before = loss()
            layer[cell] += 1e-3
            assert (loss() - before) / 1e-3 == pytest.approx(found[cell], abs=3e-3)
            layer[cell] -= 1e-3


@pytest.mark.parametrize("shape", [(30, 8), (8, 30)])
def test_a_step_keeps_the_directions_and_evens_their_lengths(shape):
    left, _, right = np.linalg.svd(np.random.default_rng(0).normal(size=shape), full_matrices=False)
    found = left.T @ orthogonalised((left * np.geomspace(1, 50, 8) @ right).astype("f")) @ right.T
    assert found == pytest.approx(np.diag(np.diag(found)), abs=1e-2)
    assert np.diag(found) == pytest.approx(np.ones(8), abs=0.35)
    assert not orthogonalised(np.zeros(shape, "f")).any()


def test_it_learns_what_only_its_context_shows():
    sides = np.repeat(np.random.default_rng(0).integers(2, size=1000), 15)
    frames = (8.0 * sides[:, None] - 4).astype(np.float16) * np.ones(4, np.float16)
    labels = np.roll(sides, 15)
    network = train_tdnn([LabelledSpeech("", frames, labels)], 2, 0.01, 1)
    assert (network.posteriors(frames).argmax(axis=1) == labels).mean() > 0.85


def test_new_voices_differ_along_the_lines_that_the_speakers_do():
    labels = np.zeros(20_000, int)
    speakers = [LabelledSpeech(str(x), np.tile(np.float16([x, 0]), (20_000, 1)), labels) for x in (-4, 4)]
    frames, _ = Augmenter(speakers, 1).draw(np.random.default_rng(0), 400, 2, 3)
    along, across = frames.std(axis=0)
    assert along > 5.5 and across < 1.5
