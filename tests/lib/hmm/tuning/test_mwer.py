import numpy as np

from soundalike.hmm.confidence import calibrate, probabilities
from soundalike.hmm.config import Config
from soundalike.hmm.tuning.mwer import NBestEntry, fit_weights

START = Config().changed({"knn_weight": 0.15, "hmm_weight": 0.15})


def test_weight_moves_to_the_scorer_that_knows_and_against_insertions():
    random, pools = np.random.default_rng(0), []
    for _ in range(300):
        errors = random.integers(3, size=6)
        features = {
            "knn_weight": 8 * errors + random.normal(0, 4, 6),
            "hmm_weight": random.normal(0, 15, 6),
            "word_cost": (errors > 0) * random.integers(2, size=6),
        }
        pools.append(
            [
                NBestEntry((), e, 0.0, {name: v[i] for name, v in features.items()})
                for i, e in enumerate(errors)
            ]
        )
    fitted = fit_weights(START, START, pools, 0.3)
    assert fitted.values["knn_weight"] > 2 * fitted.values["hmm_weight"] and fitted.values["word_cost"] > 1


def test_with_nothing_to_learn_the_weights_stay():
    assert fit_weights(START, START, [[NBestEntry((), 0, 0.0, {"knn_weight": 1.0})], []], 0.3) == START


def test_confidence_recovers_the_true_probabilities():
    random = np.random.default_rng(0)
    rows = np.c_[np.ones(20_000), random.normal(size=(20_000, 5))]
    true = probabilities(rows, [2, 1, 0, -1, 0.5, 0])
    assert np.abs(probabilities(rows, calibrate(rows, random.random(20_000) < true)) - true).mean() < 0.01
