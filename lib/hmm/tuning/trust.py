"""Find how far a store can be trusted to correct the pretrained model, on speech that neither has seen."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from soundalike.hmm import confidence
from soundalike.hmm.methods import BEST, PRETRAINED
from soundalike.rescoring.choice import marginals
from soundalike.rescoring.combination import (
    CAUTIOUS,
    UNCALIBRATED,
    Combination,
    ScoredEdits,
    Weights,
    decide,
)
from soundalike.rescoring.edits import Origin, text_of
from soundalike.rescoring.features import EditFeatures
from soundalike.scoring.edits import align_words, count_errors

# What suited the training speakers of two corpora, and the spread of the prior around it. The last is not tuned.
_USUAL = np.array(
    EditFeatures(-0.7, 0.3, 2.0, 0.25, 0.11, 0.13, 0.0, 0.0, -0.5, 0.3, -0.3, -0.3, 2.5, 0.22, CAUTIOUS[-1])
)
_SPREADS = np.array(EditFeatures(0.5, 0.2, 0.3, 0.15, 0.1, 0.1, 0.4, 0.06, 0.4, 0.5, 0.5, 0.5, 2.0, 0.06))
_ALONE = np.array(EditFeatures(edit=1, pretrained=1, fluency=1))
_ERROR_COST = 3.0  # in nats: how strongly the truth's side prefers paths with fewer errors
_FOLDS = 4
_SURE = 1.0  # standard deviations of gain at which the fitted weights count in full; as much loss, not at all
_FEWEST = 100  # words, below which there is too little speech to tell
_FAMILIAR, _LEEWAY = 95, 1.2  # the limits lie this far beyond that percentile of the held-out speech
_DEAF = 0.9  # a pretrained model with this error rate does not know the language


class Case(NamedTuple):
    """One held-out utterance."""

    reference: Sequence[str]
    weighed: ScoredEdits
    unheard: ScoredEdits  # with no exemplars even to shortlist the edits, or bad ones would seem rare
    measures: tuple[float, float]  # its shortfall and distance

    def errors(self, words: Sequence[str]) -> int:
        return count_errors(self.reference, words).errors

    def errors_under(self, weights: np.ndarray) -> int:
        return self.errors(text_of(decide(self.weighed, weights, 1, ())))

    def without_exemplars(self) -> "Case":
        return self._replace(weighed=self.unheard)

    def without_store(self) -> "Case":
        own, edits, gains, _ = self.unheard
        kept = [n for n, edit in enumerate(edits) if edit.origin == Origin.BEAM]
        return self._replace(weighed=ScoredEdits(own, [edits[n] for n in kept], gains[kept] * _ALONE, []))


class Tuned(NamedTuple):
    combination: Combination
    rates: dict[
        str, float
    ]  # word errors of the combination and of the pretrained model; none from little speech


def tune(start: Combination, cases: Sequence[Case]) -> Tuned:
    """Errors and confidence come from cross-validation, so no word is judged by weights that were fitted on it."""
    words = sum(len(case.reference) for case in cases)
    if words < _FEWEST:
        return Tuned(replace(start, weights=_named(CAUTIOUS)), {})
    limits = _LEEWAY * np.percentile([case.measures for case in cases], _FAMILIAR, axis=0)
    alone = np.array([case.without_store().errors_under(CAUTIOUS) for case in cases])
    weights, folds = _cautiously(cases)
    text_weights, _ = _cautiously([case.without_exemplars() for case in cases])
    tuned = replace(
        start,
        weights=_named(weights),
        text_weights=_named(text_weights),
        familiar=tuple(limits.round(3).tolist()),
    )
    rows, right, errors = [], [], 0
    for n, case in enumerate(cases):
        own = replace(tuned, weights=_named(folds[n % _FOLDS]))
        trust = own.trust(case.measures)
        found = decide(case.weighed, own.weights_at(trust), trust, ())
        rows += [word.evidence for word in found]
        right += [
            said == heard for said, heard in align_words(case.reference, text_of(found)) if heard is not None
        ]
        errors += case.errors(text_of(found))
    tuned = replace(
        tuned, calibration=confidence.calibrate(np.array(rows), np.array(right), UNCALIBRATED) if rows else ()
    )
    stored = sum(case.errors(text_of(case.weighed.stored)) for case in cases)
    if stored <= errors and (start.vocabulary == "closed" or alone.sum() > _DEAF * words):
        tuned, errors = replace(tuned, decoder="off", letters="off"), stored
    return Tuned(tuned, {BEST: round(errors / words, 4), PRETRAINED: round(int(alone.sum()) / words, 4)})


def fit(cases: Sequence[Case]) -> np.ndarray:
    """The weights under which paths with few errors are likeliest. All cases are joined into one graph."""
    from scipy.optimize import minimize

    offsets = np.cumsum([0, *(len(case.weighed.own) + 1 for case in cases)])
    lows, highs = np.hstack(
        [np.array(c.weighed.spans) + offset for c, offset in zip(cases, offsets, strict=False)]
    )
    gains = np.vstack([case.weighed.gains for case in cases])
    added = np.array([errors for case in cases for errors in _added_errors(case)], float)

    def loss(steps: np.ndarray) -> tuple[float, np.ndarray]:
        scores = gains @ (_USUAL + _SPREADS * steps)
        (free, total), (true, good) = (
            marginals(lows, highs, scores - cost * added, offsets[-1]) for cost in (0, _ERROR_COST)
        )
        return total - good + steps @ steps / 2, _SPREADS * ((free - true) @ gains) + steps

    return _USUAL + _SPREADS * minimize(loss, np.zeros(len(CAUTIOUS)), jac=True, method="L-BFGS-B").x


def _cautiously(cases: Sequence[Case]) -> tuple[np.ndarray, list[np.ndarray]]:
    """The weights of all cases and of each fold, moved back towards the cautious ones where their gain may be chance."""
    folds = [
        fit([case for n, case in enumerate(cases) if n % _FOLDS != fold] or cases) for fold in range(_FOLDS)
    ]
    saved = np.array(
        [c.errors_under(CAUTIOUS) - c.errors_under(folds[n % _FOLDS]) for n, c in enumerate(cases)]
    )
    share = np.clip(
        0.5 + saved.sum() / max(np.sqrt(np.square(saved - saved.mean()).sum()), 1) / _SURE / 2, 0, 1
    )
    whole, *folds = (CAUTIOUS + share * (weights - CAUTIOUS) for weights in (fit(cases), *folds))
    return whole, folds


def _added_errors(case: Case) -> list[int]:
    text = text_of(case.weighed.own)
    before = case.errors(text)
    return [
        case.errors((*text[:low], *text_of(words), *text[high:])) - before
        for low, high, words, _ in case.weighed.edits
    ]


def _named(weights: np.ndarray) -> Weights:
    return tuple(
        (name, round(float(w), 3))
        for name, w, free in zip(EditFeatures._fields, weights, _SPREADS, strict=True)
        if free
    )
