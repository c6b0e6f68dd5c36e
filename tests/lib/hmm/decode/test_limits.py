"""Durations and the garbage word."""

from itertools import combinations

import numpy as np
import pytest

from soundalike.hmm.acoustics.states import States
from soundalike.hmm.decode.durations import LONGEST, Durations, limits_of
from soundalike.hmm.decode.first_pass import HmmDecoder, SearchSettings
from soundalike.hmm.decode.garbage import share_of_garbage, with_garbage
from soundalike.hmm.decode.lattice import best_path
from soundalike.hmm.language.grammar import compile_grammar
from soundalike.text.orthography import PLAIN

STATES = States.untied(list("abc"), 2)
LEXICON = {letter: [letter] for letter in "abc"}


def decoded(grammar, scores, garbage="off", **settings):
    language = compile_grammar(f"public <s> = {grammar};", "g", PLAIN)
    lattice = HmmDecoder(LEXICON, language, STATES, garbage).decode(scores, SearchSettings(**settings))
    path = best_path(lattice, lattice.acoustic + lattice.language)
    return "".join(language.words[word] for word in lattice.words(path)), lattice.acoustic[path].sum()


@pytest.mark.parametrize(("least", "most"), [(3, 99), (0, 1), (2, 3)])
def test_each_frame_too_few_or_too_many_costs(least, most):
    """The search keeps one duration for each state, so it is exact only where the best path is clear."""
    limits = Durations(np.full(9, least, np.int32), np.full(9, most, np.int32), np.float32(0.25))
    for cuts in combinations(range(1, 9), 3):
        lengths = np.diff([0, *cuts, 9])
        scores = np.where(np.repeat([2, 3, 4, 5], lengths)[:, None] == np.arange(8), 0, -9).astype("f")
        wrong = np.maximum(least - lengths, 0) + np.maximum(lengths - most, 0)
        assert decoded("a b", scores, durations=limits) == ("ab", pytest.approx(0.25 * wrong.sum()))


def test_a_least_duration_removes_a_short_insertion():
    chain = [2, 2, 2, 3, 3, 3, 4, 5, 6, 6, 6, 7, 7, 7]
    scores = np.where(np.array(chain)[:, None] == np.arange(8), 0, -2).astype("f")
    limits = Durations(np.full(9, 3, np.int32), np.full(9, 99, np.int32), np.float32(1))
    assert [decoded("(a | b | c)+", scores, **more)[0] for more in ({}, {"durations": limits})] == [
        "abc",
        "ac",
    ]


@pytest.mark.parametrize(("percentile", "expected"), [(None, (4, 26)), (10, (7, 23))])
def test_limits_come_from_the_runs(percentile, expected):
    runs = np.zeros((3, LONGEST + 1), int)
    runs[0, 40], runs[1, 6:25] = 5, 1000
    limits = limits_of(runs, np.array([0, 1, 1]), np.array([True, False, False]), percentile, 1)
    assert (limits.least[1], limits.most[1]) == expected
    assert (limits.least[2], limits.most[2]) == (limits.least[1], limits.most[1])  # it has no runs of its own
    assert limits.least[0] == limits.least[3] == 0 and min(limits.most[0], limits.most[3]) > LONGEST


@pytest.mark.parametrize(("garbage", "words"), [("off", "cacbc"), ("ends", "acb"), ("between", "ab")])
def test_garbage_takes_sounds_that_fit_many_states_alike(garbage, words):
    a, b = (np.where(np.repeat(states, 3)[:, None] == np.arange(8), 0, -9) for states in ([2, 3], [4, 5]))
    noise = np.tile([-9, -9, -3, -3, -3, -3, 0, 0], (6, 1))
    scores = np.vstack([noise, a, noise, b, noise]).astype("f")
    wider = scores if garbage == "off" else with_garbage(scores, STATES, 2)
    assert decoded("(a | b | c)+", wider, garbage)[0] == words


@pytest.mark.parametrize("garbage", ["off", "ends", "between"])
def test_a_pause_of_one_state_earns_a_negative_silence_cost_once(garbage):
    states, language = States.without_context("abc"), compile_grammar("public <s> = (a | b)*;", "g", PLAIN)
    scores = np.where(np.repeat([0, 1, 0, 2, 0], 12)[:, None] == np.arange(4), 0, -1).astype("f")
    scores = scores if garbage == "off" else with_garbage(scores, states, 4)
    settings = SearchSettings(silence_cost=-1.5, word_cost=1.5)
    lattice = HmmDecoder(LEXICON, language, states, garbage).decode(scores, settings)
    costs = lattice.acoustic + lattice.language + 1.5 * (lattice.word >= 0) - 1.5 * (lattice.unit == 0)
    assert [language.words[word] for word in lattice.words(best_path(lattice, costs))] == ["a", "b"]


def test_garbage_at_the_end_waits_for_the_grammar():
    scores = np.where(np.repeat([2, 3, 4, 5], 9)[:, None] == np.arange(8), 0, -9).astype("f")
    scores[18:] = [-9, -9, -9, -9, -1, -1, 0, 0]
    assert decoded("a b", with_garbage(scores, STATES, 2), "ends", beam=4)[0] == "ab"


def test_the_scorers_shares_of_the_garbage_column_add_up_to_it():
    first, second = np.random.default_rng(0).normal(size=(2, 50, STATES.count))
    whole = with_garbage(0.3 * first + 2 * second, STATES, 3)
    shares = [share_of_garbage(one, whole) for one in (first, second)]
    np.testing.assert_allclose(0.3 * shares[0] + 2 * shares[1], whole)
    assert share_of_garbage(first, second) is first
