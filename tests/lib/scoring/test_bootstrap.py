from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import binom

from soundalike.errors import InputError
from soundalike.scoring.bootstrap import Paired, interval, paired, resampling_unit
from soundalike.scoring.evaluation import ScoredUtterance


def one_word_utterances(count, *, wrong, speaker=lambda n: None):
    return [
        ScoredUtterance(f"u{n}", speaker(n), None, ("yes",), ("no" if n in wrong else "yes",))
        for n in range(count)
    ]


def test_independent_errors_give_the_binomial_interval():
    low, high = binom.interval(0.95, 1000, 0.2)
    utterances = one_word_utterances(1000, wrong=range(200))
    assert resampling_unit(utterances) == "utterance"
    assert interval(utterances) == pytest.approx((low / 1000, high / 1000), abs=0.003)


def test_errors_that_cluster_by_speaker_widen_the_interval():
    low, high = binom.interval(0.95, 50, 0.2)
    utterances = one_word_utterances(1000, wrong=range(200), speaker=lambda n: f"s{n // 20}")
    assert resampling_unit(utterances) == "speaker"
    assert interval(utterances) == pytest.approx((low / 50, high / 50), abs=0.021)


def test_a_few_speakers_are_not_resampled():
    utterances = one_word_utterances(90, wrong=range(20), speaker=lambda n: f"s{n // 10}")
    assert resampling_unit(utterances) == "utterance"
    assert interval(utterances) == interval(one_word_utterances(90, wrong=range(20)))


def test_the_interval_depends_on_the_seed_and_not_on_the_order():
    utterances = one_word_utterances(5000, wrong=range(900))
    assert interval(utterances) == interval(utterances[::-1])
    assert interval(utterances) != interval(utterances, seed=1)


def test_no_words_give_a_finite_interval():
    assert interval([]) == (0, 0)
    assert interval([ScoredUtterance("u", None, None, (), ())]) == (0, 0)


def test_pairing_finds_a_gain_that_the_separate_intervals_hide():
    better, worse = one_word_utterances(500, wrong=range(100)), one_word_utterances(500, wrong=range(112))
    assert interval(better)[1] > interval(worse)[0]
    result = paired(better, worse[::-1])
    assert result.difference == pytest.approx(-12 / 500)
    assert result.low < result.difference < result.high < 0
    assert result.p < 0.01


def test_a_small_gain_on_other_utterances_is_not_significant():
    result = paired(one_word_utterances(500, wrong=range(50)), one_word_utterances(500, wrong=range(50, 105)))
    assert result.low < 0 < result.high
    assert result.p == pytest.approx(0.66, abs=0.06)  # normal approximation: z = 4.5 / sqrt(105)


def test_a_result_does_not_differ_from_itself():
    utterances = one_word_utterances(50, wrong=range(9))
    assert paired(utterances, utterances) == Paired(0, 0, 0, 1)


def test_pairing_refuses_other_utterances_by_name():
    utterances = one_word_utterances(4, wrong=())
    with pytest.raises(InputError, match="'u3'"):
        paired(utterances[:3], utterances)
    with pytest.raises(InputError, match="'u0'"):
        paired(utterances, [replace(utterances[0], reference=("maybe",)), *utterances[1:]])


def test_no_errors_in_ten_utterances_leave_room_for_some():
    utterances = [ScoredUtterance(f"u{n}", "ann", None, ("go",) * 4, ("go",) * 4) for n in range(10)]
    assert interval(utterances) == pytest.approx((0, 1 - 0.025 ** (1 / 20)))  # 40 words count as 20


@pytest.mark.parametrize("count", [1, 2, 30])
@pytest.mark.parametrize("heard", ["a b c x", "w x y z", "a b c d e f g h i j"])
def test_utterances_that_all_score_alike_give_no_certainty(count, heard):
    utterances = [
        ScoredUtterance(f"u{n}", None, None, tuple("abcd"), tuple(heard.split())) for n in range(count)
    ]
    low, high = interval(utterances)
    assert 0 <= low < utterances[0].counts.wer < high


@pytest.mark.parametrize(("count", "rate"), [(1, 0.2), (3, 0.2), (10, 0.02), (10, 0.1), (100, 0.005)])
def test_small_sets_cover_the_true_rate_when_errors_come_in_pairs(count, rate):
    covered = 0
    for pairs in np.random.default_rng(0).binomial(4, rate, (200, count)):
        heard = [("no",) * 2 * n + ("go",) * (8 - 2 * n) for n in pairs]
        low, high = interval([ScoredUtterance("u", None, None, ("go",) * 8, words) for words in heard])
        covered += low <= rate <= high
    assert covered >= 186


def test_a_gain_on_three_utterances_shows_nothing():
    result = paired(one_word_utterances(3, wrong=()), one_word_utterances(3, wrong=range(3)))
    assert (result.difference, result.p) == (-1, 0.25)
    assert result.low < 0 < result.high
