"""The probability that a word is right: a logistic regression that `build` fits on held-out speakers."""

from collections.abc import Container, Sequence

import numpy as np

from soundalike.engine import WordHypothesis
from soundalike.hmm.decode.graph import NONE
from soundalike.hmm.decode.lattice import Lattice, arc_posteriors
from soundalike.hmm.hypothesis import LatticePath
from soundalike.hmm.language.new_words import is_letter, words_among

_UNCALIBRATED = np.array([1.0, 0.5, 0.0, 0.0, 0.0, 0.0])  # in the order of `_evidence`'s columns
_POSTERIOR_SCALE = 0.7
_CAUTION = 1.0  # pulls the coefficients towards those above where errors to learn from are few


def read_words(
    best: LatticePath, names: Sequence[str], scale: float, weight: float, coefficients: Sequence[float]
) -> list[WordHypothesis]:
    """``scale`` is the acoustic scale of the hypothesis's costs, and ``weight`` that of its first pass's scorers."""
    lattice, spans, words = best.lattice, best.lattice.word_spans(best.path), []
    shares = _shares(lattice, arc_posteriors(lattice, best.costs, _POSTERIOR_SCALE / scale), spans)
    rows = _evidence(lattice, spans, shares, weight or 1.0)
    for span, share, row, chance in zip(spans, shares, rows, probabilities(rows, coefficients), strict=True):
        word, ranked = lattice.word[span[-1]], sorted(share.items(), key=lambda item: -item[1])
        others = tuple(
            (names[other], min(own, 1.0))
            for other, own in ranked[:5]
            if other != word and not is_letter(names[other])
        )
        start, end = lattice.time[[lattice.source[span[0]], lattice.target[span[-1]]]].tolist()
        words.append(WordHypothesis(names[word], start, end, float(chance), row, others))
    return words


def with_new_words(
    tokens: Sequence[WordHypothesis], known: Container[str], coefficients: Sequence[float]
) -> list[WordHypothesis]:
    """Each run of letters becomes one word, which is as unsure as the least sure of them."""
    words = list[WordHypothesis]()
    for word, span in words_among([token.word for token in tokens]):
        own = tokens[span]
        if not is_letter(own[0].word):
            words += own
            continue
        rows, start, end = np.array([letter.evidence for letter in own]), own[0].start, own[-1].end
        row = np.r_[
            1,
            rows[:, 1:3].min(axis=0),
            rows[:, 3].mean(),
            np.log(end - start) - 2.5,
            (rows[:, 5] + 1).sum() - 1,
        ]
        cited = tuple(cited for letter in own for cited in letter.citations[:1])[:: -(-len(own) // 3)]
        changes, genders = sum((one.changes for one in own), ()), sum((one.genders for one in own), ())
        chance = float(probabilities(row, coefficients))
        words.append(
            WordHypothesis(word, start, end, chance, row, (), cited, changes, genders, new=word not in known)
        )
    return words


def _shares(lattice: Lattice, posteriors: np.ndarray, spans: Sequence[np.ndarray]) -> list[dict[int, float]]:
    """For each word of a path, the probability of every word that ends nearer its end than its neighbours'."""
    ending = np.flatnonzero((lattice.word != NONE) & (posteriors > 1e-6))
    ends = np.array([lattice.time[lattice.target[span[-1]]] for span in spans])
    places = np.searchsorted((ends[:-1] + ends[1:]) / 2, lattice.time[lattice.target[ending]])
    shares: list[dict[int, float]] = [{} for _ in spans]
    for place, word, share in (
        zip(places, lattice.word[ending], posteriors[ending], strict=True) if spans else ()
    ):
        shares[place][int(word)] = shares[place].get(int(word), 0.0) + float(share)
    return shares


def _evidence(
    lattice: Lattice, spans: Sequence[np.ndarray], shares: Sequence[dict[int, float]], weight: float
) -> np.ndarray:
    """[words, 6]: 1, the log odds in the lattice, the neighbours', acoustic cost, length, and surprise."""
    rows = np.ones((len(spans), len(_UNCALIBRATED)))
    for row, span, share in zip(rows, spans, shares, strict=True):
        own = share.get(int(lattice.word[span[-1]]), 0.0)
        frames = lattice.time[lattice.target[span[-1]]] - lattice.time[lattice.source[span[0]]]
        row[1] = np.log((own + 1e-3) / (max(1 - own, sum(share.values()) - own, 0) + 1e-3))
        row[3] = np.log1p(max(lattice.acoustic[span].sum(), 0) / frames / weight)
        row[4:] = np.log(frames) - 2.5, (lattice.language[span[-1]] - 5) / 5
    around = np.r_[7.0, rows[:, 1], 7.0]
    rows[:, 2] = (np.minimum(around[:-2], around[2:]) - 7) / 3
    return rows


def probabilities(rows: np.ndarray, coefficients: Sequence[float]) -> np.ndarray:
    return 0.5 + 0.5 * np.tanh(rows @ (coefficients if len(coefficients) else _UNCALIBRATED) / 2)


def calibrate(rows: np.ndarray, right: np.ndarray, start: np.ndarray = _UNCALIBRATED) -> tuple[float, ...]:
    from scipy.optimize import minimize

    def loss(coefficients: np.ndarray) -> float:
        margins = rows @ coefficients * np.where(right, 1, -1)
        return np.logaddexp(0, -margins).sum() + _CAUTION / 2 * np.square(coefficients - start).sum()

    return tuple(round(float(value), 4) for value in minimize(loss, start).x)
