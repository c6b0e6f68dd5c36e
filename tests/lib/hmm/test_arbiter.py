from itertools import pairwise

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from soundalike.engine import WordHypothesis
from soundalike.hmm import arbiter
from soundalike.hmm.decode.ctc import CtcPosteriors
from soundalike.hmm.language import kneser_ney

NAMES = ("", " ", *"abcdefghijklmnopqrstuvwxyz")
LANGUAGE = kneser_ney.train([text.split() for text in ("call the nurse", "call the purse", "the nurse")])
SPAN = 20  # frames of each word


def spelling(text, sureness):
    ids = np.zeros(SPAN * len(text.split()) + SPAN, int)
    for n, word in enumerate(text.split()):
        ids[SPAN * n + 1 :: 2][: len(word) + 1] = [NAMES.index(letter) for letter in word + " "]
    return CtcPosteriors(NAMES, np.where(np.eye(len(NAMES))[ids], 0, -sureness).astype(np.float32))


def heard(text, alternatives=()):
    evidence = np.array([1, 2.0, 0, 0.5, 0, 0])
    return [
        WordHypothesis(word, SPAN * n, SPAN * (n + 1), 0.9, evidence, alternatives, (f"source {n}",), (), ())
        for n, word in enumerate(text.split())
    ]


def settle(words, letters, coefficients=()):
    return arbiter.choose(words, arbiter.disagreements(words, letters, LANGUAGE), coefficients)


def text_of(words):
    return " ".join(one.word for one in words)


def test_a_clearly_spelled_unknown_word_replaces_the_stores_and_keeps_its_place():
    words = settle(heard("call the nurse"), spelling("call zbigniew nurse", 15))
    assert text_of(words) == "call zbigniew nurse"
    assert (words[1].start, words[1].end, words[1].citations) == (SPAN, 2 * SPAN, ("source 1",))
    assert words[1].alternatives[0][0] == "the"


def test_a_doubtful_misspelling_does_not():
    assert text_of(settle(heard("call the nurse"), spelling("call the nurce", 1))) == "call the nurse"


def test_a_rival_in_the_lattice_wins_where_both_are_wrong():
    words = heard("call the call", alternatives=(("nurse", 0.1),))
    assert text_of(settle(words, spelling("call the nurce", 4))) == "call the nurse"


def test_a_known_word_near_the_spelling_wins_though_the_lattice_lacks_it():
    assert text_of(settle(heard("call the call"), spelling("call the nurce", 4))) == "call the nurse"


def test_neighbouring_differences_are_settled_apart():
    found = arbiter.disagreements(heard("call the nurse"), spelling("cal thee nurse", 5), LANGUAGE)
    assert [(one.low, one.high) for one in found] == [(0, 1), (1, 2)]


texts = st.lists(st.sampled_from(["call", "the", "nurse", "zoe"]), max_size=6).map(" ".join)


@given(texts, texts, st.lists(st.floats(-3, 3), min_size=7, max_size=7))
def test_times_stay_in_order_whichever_option_wins(own, spelled, coefficients):
    words = settle(heard(own), spelling(spelled, 5), coefficients)
    assert all(a <= b for a, b in pairwise(time for one in words for time in (one.start, one.end)))


@given(texts, texts)
def test_either_side_can_win_whole_and_times_stay_in_order(own, spelled):
    for winner, coefficients in ((own, [-9, 0, 0, 0, 0, 0, 0]), (spelled, [0, -9, 0, 0, 0, 0, 0])):
        words = settle(heard(own), spelling(spelled, 5), coefficients)
        assert text_of(words) == winner
        times = [time for one in words for time in (one.start, one.end)]
        assert all(a <= b for a, b in pairwise(times))
