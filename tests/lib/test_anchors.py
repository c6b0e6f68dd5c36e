from functools import cache
from itertools import pairwise

import numpy as np
import pytest

from soundalike.anchors import anchor, gapped_path, utterances
from soundalike.engine import WordHypothesis
from soundalike.long_alignment import passages_by_piece


def words(count, seed):
    random = np.random.default_rng(seed)
    made = ["".join(random.choice(list("abcdefghijklmnopqrstuvw"), 6)) for _ in range(count)]
    return [word if n % 4 else "the" for n, word in enumerate(made, 1)]


def spoken(text):
    """A word a second, with a pause after every seventh."""
    return [WordHypothesis(word, n, n + (0.6 if n % 7 == 6 else 1), 0.9) for n, word in enumerate(text)]


@pytest.mark.parametrize("seed", range(20))
def test_the_gapped_path_is_the_cheapest(seed):
    random = np.random.default_rng(seed)
    costs = random.random(random.integers(1, 7, 2)).astype("f") * 3

    def gap(a, b):
        skipped = b[0] - a[0] + b[1] - a[1] - 2
        return skipped and 1.2 + 0.3 * skipped

    @cache
    def plain(i, j):
        later = [(a, b) for a in range(i + 1, len(costs)) for b in range(j + 1, costs.shape[1])]
        return min([gap((i, j), costs.shape), *(gap((i, j), b) + costs[b] + plain(*b) for b in later)])

    path = list(map(tuple, gapped_path(costs, 1.2, 0.3)))
    total = sum(costs[pair] for pair in path) + sum(
        gap(*pair) for pair in pairwise([(-1, -1), *path, costs.shape])
    )
    assert total == pytest.approx(plain(-1, -1), abs=1e-5)


def test_passages_that_one_side_lacks_are_reported_and_move_no_other_word():
    said, title, paragraph = words(300, 0), words(3, 1), words(41, 2)
    text = [*title, *said[:101], *said[150:201], *paragraph, *said[201:]]
    text[20], text[30:30] = "changed", ["slipped"]
    found = anchor(text, spoken(said))
    assert found.unspoken == [range(3), range(156, 197)] and found.unwritten == [(101, 150)]
    assert [w.start for w in found.words[-99:]] == list(range(201, 300))
    assert found.words[20].start == 17 and found.words[20].confidence < 0.5
    assert 26.9 < found.words[30].start < found.words[30].end < 27.1 and found.words[30].confidence == 0

    cuts = list(utterances(found, 0, 300))
    assert all(a[1] <= b[0] for a, b in pairwise(cuts)) and not any(a < 149 and b > 102 for a, b, _ in cuts)
    assert sum(len(run) for *_, run in cuts) == 252
    assert all(a <= found.words[run[0]].start and found.words[run[-1]].end <= b + 0.011 for a, b, run in cuts)

    pieces = passages_by_piece(found, [0, 50, 160, 300])
    assert [[(one.first, len(one.words)) for one in own] for own in pieces] == [
        [(3, 51)],
        [(54, 51), (105, 10)],
        [(115, 41), (197, 99)],
    ]


def test_a_misheard_name_keeps_its_time():
    said = words(20, 0)
    found = anchor([*said, "siobhan", "nguyen"], spoken([*said, "she", "von", "we", "in"]))
    assert not (found.unspoken or found.unwritten) and found.words[-1].end == 24


def test_another_text_is_not_matched():
    found = anchor(words(80, 3), spoken(words(90, 4)))
    assert found.heard_share < 0.3 and not list(utterances(found, 0, 90))
    assert anchor(["a"], []).unspoken == [range(1)]
