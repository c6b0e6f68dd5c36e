from dataclasses import replace

import numpy as np

from soundalike.engine import WordHypothesis
from soundalike.hmm.tuning.trust import Case, tune
from soundalike.rescoring.combination import CAUTIOUS, Combination, ScoredEdits, decide
from soundalike.rescoring.edits import Edit, Origin, text_of
from soundalike.rescoring.features import EditFeatures

START = Combination(decoder="on")


def cases(count, telling, seed=0):
    """The pretrained model gets every other utterance's last word wrong. The store's sound may tell which."""
    random, found = np.random.default_rng(seed), []
    for n in range(count):
        own = [WordHypothesis(word, i, i + 1, 0.8, pretrained=True) for i, word in enumerate("abcd")]
        other = WordHypothesis("e", 3, 4, 0.8)
        sound = random.normal(telling * (1 if n % 2 else -1), 2)
        gains = np.array([EditFeatures(edit=1, pretrained=-1, acoustic=sound, store=1)])
        weighed = ScoredEdits(own, [Edit(3, 4, (other,), Origin.STORE)], gains, [other])
        unheard = ScoredEdits(own, [], gains[:0], [])
        measures = random.uniform(0.5, 1), 0.6
        found.append(Case(tuple("abce" if n % 2 else "abcd"), weighed, unheard, measures))
    return found


def errors(settings, tested, measures=(0.7, 0.6)):
    trust = settings.trust(measures)
    return sum(c.errors(text_of(decide(c.weighed, settings.weights_at(trust), trust, ()))) for c in tested)


def test_a_store_that_knows_better_corrects_familiar_speech_only():
    tuned, rates = tune(START, cases(120, 6))
    assert rates["pretrained"] == 0.125 and rates["best"] < 0.02
    assert errors(tuned, cases(100, 6, seed=1)) < 5
    assert errors(tuned, cases(100, 6, seed=1), measures=(3, 0.6)) == 50


def test_a_store_that_knows_nothing_claims_no_gain():
    assert tune(START, cases(120, 0)).rates["best"] > 0.11


def test_the_text_alone_gets_no_credit_for_the_edits_that_the_exemplars_chose():
    """The same look-alike is right in one utterance of four, and the exemplars shortlist it only there."""
    own = cases(1, 0)[0].weighed.own
    edit = Edit(3, 4, (WordHypothesis("e", 3, 4, 0.5),), Origin.SPELLING)
    gains = np.array([EditFeatures(edit=1, pretrained=-1, text=3, known=1, spelling=1)])
    alike, none = ScoredEdits(own, [edit], gains, []), ScoredEdits(own, [], gains[:0], [])
    right, wrong = Case(tuple("abce"), alike, alike, (1, 1)), Case(tuple("abcd"), none, alike, (1, 1))
    tuned, _ = tune(START, [right] * 30 + [wrong] * 90)
    for exemplars, expected in ("on", "abce"), ("off", "abcd"):
        weights = replace(tuned, exemplars=exemplars).weights_at(1)
        assert text_of(decide(alike, weights, 1, ())) == tuple(expected)


def test_little_speech_leaves_the_cautious_weights():
    tuned, rates = tune(START, cases(10, 6))
    assert not rates and np.array_equal(tuned.weights_at(1), CAUTIOUS)


def test_an_untrusted_store_drops_no_passage():
    own = cases(1, 0)[0].weighed.own
    weighed = ScoredEdits(
        own, [Edit(0, 4, (), Origin.STORE)], np.array([EditFeatures(edit=1, pretrained=-6, fluency=30)]), []
    )
    assert text_of(decide(weighed, CAUTIOUS, 0, ())) == tuple("abcd")
