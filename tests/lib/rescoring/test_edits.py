from itertools import combinations, pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from rapidfuzz.distance import Levenshtein

from soundalike.engine import WordHypothesis
from soundalike.rescoring import edits
from soundalike.rescoring.choice import best_edits, marginals
from soundalike.rescoring.edits import Edit, Origin, Phrases, text_of
from soundalike.rescoring.splicing import spliced


def timed(text, start=0.0, step=0.4):
    """A word after "+" is written as part of the one before, as in "$2=two +dollars"."""
    words = []
    for n, item in enumerate(text.split()):
        written, _, word = item.rpartition("=")
        written = "" if word[0] == "+" else written or word
        span = round(start + n * step, 3), round(start + (n + 1) * step, 3)
        words.append(WordHypothesis(word.strip("+.,?").lower(), *span, 0.5, written=written))
    return words


def found(own, other):
    return {edit.key for edit in edits.distinct(own, list(edits.differences(own, other, Origin.STORE)))}


def test_neighbouring_differences_are_tried_apart_and_together():
    assert found(timed("call the nurse"), timed("cal thee nurse")) == {
        (0, 1, ("cal",)),
        (1, 2, ("thee",)),
        (0, 2, ("cal", "thee")),
    }


def test_the_same_word_at_another_time_is_no_agreement():
    assert edits.agreeing(timed("the end"), timed("the end", start=0.1)).keys() == {0, 1}
    assert not edits.agreeing(timed("the"), timed("the", start=3))


def test_look_alikes_replace_only_doubtful_words():
    own, known = timed("ask cuban eighties now"), Phrases((("kubernetes",), ("no",), ("zebra",)))
    assert {e.key for e in edits.look_alikes(own, known, [0, 1, 0, 0])} <= {(1, 3, ("kubernetes",))}
    own = timed("ask cooper netes now")
    assert (1, 3, ("kubernetes",)) in {e.key for e in edits.look_alikes(own, known, [0, 1, 0, 0])}
    assert not list(edits.look_alikes(own, known, [1, 0, 0, 0]))


@pytest.mark.parametrize(
    ("own", "low", "high", "new", "written"),
    [
        ("Call the nurse.", 2, 3, "purse", "Call the purse."),
        ("Call the nurse.", 0, 1, "tell", "Tell the nurse."),
        ("Call the nurse.", 0, 1, "", "The nurse."),
        ("Call the nurse.", 2, 3, "", "Call the."),
        ("Call the nurse.", 3, 3, "now", "Call the nurse now."),
        ("Call the nurse.", 0, 0, "do", "Do call the nurse."),
        ("I call.", 0, 0, "so", "So I call."),
        ("Go. Call her, now?", 1, 3, "iPhone", "Go. iPhone, now?"),
        ("Pay $22=twenty +two +dollars now.", 2, 3, "ten", "Pay twenty ten dollars now."),
        ("Pay $22=twenty +two +dollars now.", 1, 2, "thirty", "Pay thirty two dollars now."),
    ],
)
def test_a_splice_keeps_capitals_and_punctuation(own, low, high, new, written):
    words = spliced(timed(own), Edit(low, high, tuple(timed(new, 0.4 * low)), Origin.STORE))
    assert " ".join(word.written for word in words if word.written) == written


texts = st.lists(st.sampled_from(["call", "the", "nurse", "zoe"]), max_size=6).map(" ".join)


@given(texts, texts, st.floats(0, 1), st.floats(0.1, 0.8))
def test_some_path_gives_the_other_hypothesis_with_times_in_order(own, other, start, step):
    own, other = timed(own), timed(other, start, step)
    found, reached = list(edits.differences(own, other, Origin.STORE)), [(len(own) + 1, own)]
    for edit in sorted(found, key=lambda edit: -edit.low):
        reached += [(edit.low, spliced(words, edit)) for low, words in reached if edit.high < low]
    assert text_of(other) in {text_of(words) for _, words in reached}
    for _, words in reached:
        assert all(a <= b for a, b in pairwise(time for one in words for time in (one.start, one.end)))


@given(st.text("abc", min_size=1, max_size=7), st.text("abc", min_size=1, max_size=7))
def test_the_cheapest_path_is_an_edit_distance(a, b):
    costs = np.array([[float(x != y) for y in b] for x in a])
    steps = pairwise(edits.cheapest_path(costs).tolist())
    assert sum(costs[i, j] if to == [i + 1, j + 1] else 1 for (i, j), to in steps) == Levenshtein.distance(
        a, b
    )


@given(st.lists(st.tuples(st.integers(0, 5), st.integers(0, 2), st.floats(-4, 4)), max_size=7))
def test_the_choice_matches_a_list_of_all_paths(rows):
    rows = sorted((low, min(low + length, 5), score) for low, length, score in rows)
    lows, highs, scores = (
        np.array([row[n] for row in rows], kind) for n, kind in enumerate((int, int, float))
    )
    subsets = (list(path) for size in range(len(rows) + 1) for path in combinations(range(len(rows)), size))
    paths = [path for path in subsets if all(highs[a] < lows[b] for a, b in pairwise(path))]
    odds = np.exp([scores[path].sum() for path in paths])
    chances, total = marginals(lows, highs, scores, 5)
    assert total == pytest.approx(np.log(odds.sum()))
    assert chances == pytest.approx(
        [odds[[n in path for path in paths]].sum() / odds.sum() for n in range(len(rows))]
    )
    best = np.flatnonzero(best_edits(lows, highs, scores, 5)).tolist()
    assert best in paths and scores[best].sum() == pytest.approx(np.log(odds.max()), abs=1e-9)
