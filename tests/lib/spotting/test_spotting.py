from itertools import pairwise, product

import numpy as np
import pytest

from soundalike.retrieval.neighbours import Neighbours
from soundalike.scoring.detection import detection
from soundalike.spotting.queries import averaged, directions, warp
from soundalike.spotting.search import time_filter
from soundalike.spotting.subsequence import best_matches, ending_at


@pytest.mark.parametrize("seed", range(10))
def test_subsequence_dtw_is_the_best_of_all_paths(seed):
    random = np.random.default_rng(seed)
    gains = random.normal(size=(random.integers(1, 6), random.integers(1, 9))).astype("f")
    best = [(-np.inf, None)] * gains.shape[1]
    for start, steps in product(range(gains.shape[1]), product(range(3), repeat=len(gains) - 1)):
        path = np.cumsum([start, *steps])
        if path[-1] < gains.shape[1] and (0, 0) not in pairwise(steps):
            total = gains[np.arange(len(gains)), path].sum() - 0.3 * sum(step != 1 for step in steps)
            best[path[-1]] = max(best[path[-1]], (total, start), key=lambda pair: pair[0])
    totals, starts = ending_at(gains, 0.3)
    np.testing.assert_allclose(totals, [total for total, _ in best], atol=1e-5)
    assert all(start in (None, found) for (_, start), found in zip(best, starts, strict=True))


def test_matches_neither_overlap_nor_cross_an_utterances_end():
    frames = directions(np.random.default_rng(0).normal(size=(60, 50)))
    frames[40:46] = frames[27:33] = frames[3:9]
    places, scores = best_matches(frames[3:9] @ frames.T, np.array([0, 30, 60]), 0.04)
    assert places[scores > 0.9].tolist() == [[3, 8], [40, 45]]
    assert all(a[1] < b[0] for a, b in pairwise(sorted(places.tolist())))


def test_examples_of_any_speed_average_to_what_they_share():
    random = np.random.default_rng(0)
    word = directions(random.normal(size=(12, 80)))
    rows = [np.linspace(0, 11, length).round().astype(int) for length in (9, 11, 12, 17, 40)]
    assert warp(word @ word[rows[-1]].T).tolist()[::11] == [0, 39]
    mean = averaged([word[own] + random.normal(0, 0.1, (len(own), 80)) for own in rows])
    assert (mean * word).sum(axis=1).mean() > 0.85  # one example has 0.75


def test_the_time_filter_finds_the_diagonal():
    ids = np.random.default_rng(0).integers(0, 100_000, (10, 30))
    ids[::2, 20] = 5000 + np.arange(0, 10, 2) * 6 // 5
    ids[:, -1] = -1
    ((low, high),) = time_filter(Neighbours(ids, ids, ids), np.ones(10), 1)
    assert 4980 < low <= 5000 and 5010 <= high < 5030


def test_precision_and_term_weighted_value():
    scores = {"a": {"1": 9, "2": 5, "3": 4}, "b": {"2": 7, "1": 3}, "unsaid": {"1": 8}}
    found = detection(scores, {"a": {"1", "3", "4"}, "b": {"2"}, "unsaid": set()}, 1000)
    assert found.queries == 2 and found.mean_average_precision == pytest.approx(((1 + 2 / 3) / 3 + 1) / 2)
    assert (found.term_weighted_value, found.threshold) == (pytest.approx((1 / 3 + 1) / 2), 7)
    assert detection({}, {"a": {"1"}}, 10).term_weighted_value == 0
