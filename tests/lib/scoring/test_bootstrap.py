from dataclasses import replace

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
