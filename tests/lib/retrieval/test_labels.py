import numpy as np
import pytest
from exemplar_factory import Split, split_frames
from scipy.stats import entropy

from soundalike.divergence import SCALE, as_frames, divergences
from soundalike.retrieval.exemplars import AlignedSpans, Exemplars
from soundalike.retrieval.labels import Labelling, count_runs, labels_under, window_labels
from soundalike.retrieval.neighbours import find_neighbours


def segments(*rows):
    start, end, unit = np.array(rows).T
    return AlignedSpans(start, end, 0 * unit, unit, 0 * unit, 0 * unit, 0 * unit)


def held():
    """A pause, "go" twice, and "no"; the first is slow at its start."""
    labels = np.int32([0, 0, 1, 1, 1, 1, 2, 1, 2, 3, 2])
    phones = segments((0, 2, 0), (2, 6, 1), (6, 7, 2), (7, 8, 1), (8, 9, 2), (9, 10, 3), (10, 11, 2))
    words = segments((2, 7, 0), (7, 9, 0), (9, 11, 1))
    return Exemplars(100, None, labels, np.array([0, 11]), {}, phones, words, ["go", "no"], None, None)


@pytest.mark.parametrize(
    ("labelling", "expected"),
    [
        (Labelling(1), [0, 0, 1, 1, 1, 1, 2, 1, 2, 3, 2]),
        (Labelling(1, ("no", "go")), [0, 0, 2, 2, 2, 2, 2, 2, 2, 1, 1]),
        (Labelling(2, ("go",)), [0, 0, 2, 2, 2, 2, 3, 2, 3, -1, -1]),
    ],
)
def test_words_are_divided_at_their_own_pace(labelling, expected):
    assert labels_under(held(), labelling).tolist() == expected


def test_a_repeated_word_is_two_runs_and_windows_know_their_labels():
    exemplars, labelling = held(), Labelling(1, ("go",))
    assert count_runs(exemplars, labelling, 2, 4).tolist() == [[0, 0, 1, 0, 0], [0, 0, 1, 0, 1]]
    shards = Split([exemplars])
    assert window_labels(shards, np.array([[108, -1, 101]]), 2, labelling).tolist() == [
        [[1, -1], [-1, -1], [0, 1]]
    ]


def test_posteriors_are_ranked_by_their_divergence():
    frames = as_frames(np.random.default_rng(0).dirichlet(np.full(120, 0.02), 205))
    shares = np.square(frames / SCALE)
    plain = np.array([[entropy(p, q) + entropy(q, p) for q in shares[5:]] for p in shares[:5]]) * SCALE**2 / 4
    assert divergences(frames[:5], frames[5:]) == pytest.approx(plain, rel=2e-3)
    shards, quantiser = split_frames(frames[5:].astype(np.float16), "Flat", [100])
    for holder in shards.holders:
        holder.posteriors = True
    found = find_neighbours(shards, quantiser, frames[:5], 20, 1)
    assert found.distances == pytest.approx(np.take_along_axis(plain, found.ids, axis=1), rel=5e-3)
    assert (np.diff(found.distances) >= 0).all()
