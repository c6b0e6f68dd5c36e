import math
from collections import Counter

import numpy as np
import pyarrow as pa
import pytest
from scipy.special import log_softmax

from soundalike.transducer.corrections import Corrections
from soundalike.transducer.evidence import Calibration
from soundalike.transducer.exemplars import BEFORE, LABEL, OFFSET, WINDOW, Neighbours
from soundalike.transducer.frames import packed, unpacked
from soundalike.transducer.network import DURATIONS
from soundalike.transducer.search import Step
from soundalike.transducer.templates import Candidate, decided
from soundalike.transducer.votes import FEATURES, History, Labels, VoteScorer, VoteSettings
from soundalike.transducer.weights import Perceptron
from soundalike.transducer.words import PathWord

COSTS = VoteSettings(join_cost=1.0, gender_cost=0.3, speaker_cost=0.4).costs
EVEN = Perceptron(np.zeros(FEATURES), np.zeros((FEATURES, 1)), np.zeros(1), np.zeros(2))  # every mass is 1


def scorer_of(vocabulary, random, count=12):
    """One frame's neighbours, each of which wrote a token at its own frame and none near it."""
    window = np.zeros((1, count, WINDOW, 4), np.int16)
    window[..., LABEL] = random.choice([1, 3, 5], (1, count, WINDOW))
    window[..., OFFSET] = 4 * (np.arange(WINDOW) - BEFORE)
    ids, cosine = np.zeros((1, count), int), -np.sort(-random.random((1, count), np.float32))
    steps, speakers, genders = random.integers(0, 3, (3, 1, count))
    near = Neighbours(ids, cosine, window, steps + 10, speakers, genders, ids, ids)
    return near, VoteScorer(Labels.of(vocabulary), near, 3 * cosine, COSTS, EVEN, 0.0)


@pytest.mark.parametrize("seed", range(10))
def test_votes_are_weighed_by_the_concatenation_costs(vocabulary, seed):
    near, scorer = scorer_of(vocabulary, np.random.default_rng(seed))
    history, votes = History(last=3, before=1, step=10, speaker=1, gender=2), Counter()
    for cosine, window, step, speaker, gender in zip(*(column[0] for column in near[1:6]), strict=True):
        for later in 0, 1:  # a hypothesis that has written that token gets a vote for the blank
            before, last, label = window[BEFORE - 2 + later :, LABEL][:3].tolist()
            cost = COSTS.context * (2 if last != 3 else before != 1) + COSTS.join * (step + later != 11)
            cost += COSTS.speaker * (speaker == 2) + COSTS.gender * (gender == 1)
            cost += COSTS.within_word * (label == 5 and last != 3)
            votes[vocabulary.blank if later else label] += math.exp(3 * cosine - cost)
    tally = scorer.tally(history, 0, log_softmax(np.zeros(vocabulary.blank + 1, "f")))
    shares = {
        label: share for label, share in zip(tally.labels, tally.features[:, 7], strict=True) if label >= 0
    }
    expected = {label: own / votes.total() for label, own in votes.items() if own > 1e-4 * votes.total()}
    assert shares == pytest.approx(expected, rel=1e-4)


def test_votes_leave_a_distribution_and_leave_case_and_punctuation_to_the_model(vocabulary):
    random = np.random.default_rng(0)
    before = log_softmax(random.normal(size=vocabulary.blank + 1)).astype("f")
    step = Step(0, before.copy(), log_softmax(np.zeros(DURATIONS, "f")))
    _, tally = scorer_of(vocabulary, random)[1].score(History(), step)
    gain = step.tokens - before
    assert np.exp(step.tokens).sum() == pytest.approx(1, abs=1e-5) and 1 in tally.labels
    assert gain[1] == pytest.approx(gain[2], abs=1e-5) and gain[1] > gain[6]
    assert gain[vocabulary.pieces.index(".")] == pytest.approx(0, abs=1e-5)


def test_votes_are_trusted_less_on_speech_that_is_unlike_the_stores():
    calibration = Calibration(bias=1.0, familiarity=0.8)
    unlike, between, like, closer = map(calibration.bias_at, (0.5, 0.77, 0.8, 0.9))
    assert unlike < 0 and unlike < between < like == closer == 1
    assert Calibration(bias=-3.0, familiarity=0.8).bias_at(0.5) == -3 and Calibration().bias_at(0.5) == 0


def test_a_near_thing_goes_to_a_learnt_name_but_not_to_an_ordinary_word():
    rows = {"text": ["zork", "sock"], "heard": ["sack", "sock"], "written": ["Zork", "sock"]}
    corrections = Corrections(pa.table(rows | {"opens_sentence": [False] * 2, "count": [1] * 2}), True)

    def written(text, odds):
        heard, rival = PathWord("sack", 0, 4, 0, 1, -1.0, (-1.0,)), Candidate(0, 1, text, (), np.empty(0))
        return decided([heard], [rival], np.log([odds]), corrections)[0].written

    assert [written("zork", odds) for odds in (0.8, 1.2)] == ["sack", "Zork"]
    assert [written("sock", odds) for odds in (1.2, 3)] == ["sack", "sock"]


def test_a_quiet_frame_is_packed_as_finely_as_a_loud_one():
    frames = np.random.default_rng(0).normal(size=(3, 64)).astype("f") * np.array([[1e-4], [1], [0]], "f")
    errors = np.abs(unpacked(packed(frames)) - frames).max(axis=1)
    assert (errors <= np.abs(frames).max(axis=1) / 250).all()
