"""System combination: the pretrained model's words stand, unless the store has better evidence for others.

Its other hypotheses, the store's, and the stored words that look or sound alike give edits. A log-linear model weighs
each by both sides. Its weights lie between cautious ones and those that tuning found, by how familiar the speech is.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from soundalike.engine import WordHypothesis
from soundalike.rescoring import edits as editing
from soundalike.rescoring.choice import best_edits, marginals
from soundalike.rescoring.edits import Edit, Origin, Phrases, Words, text_of
from soundalike.rescoring.features import EditFeatures, StoreEvidence, edit_features
from soundalike.rescoring.nbest import NBestGenerator
from soundalike.rescoring.splicing import in_order, spliced
from soundalike.settings import choice, setting

Weights = tuple[tuple[str, float], ...]  # by the names of the `EditFeatures`
CAUTIOUS = np.array(EditFeatures(edit=-0.7, pretrained=1.0, fluency=0.3, template=8.0, rare=0.2, listed=0.7))
UNCALIBRATED = np.array([0.0, 0.2, 0.6, -0.4, 0.0, 0.0])  # in the order of `_evidence`
_GENEROUS = np.array(
    EditFeatures(acoustic=0.5, text=0.3, store=1.0, spelling=-1.0, template=5.0, rare=0.2, listed=0.7)
)
_CLOSED = np.array(EditFeatures(known=1e3))
_PRETRAINED, _ASSURED, _FLUENCY = map(EditFeatures._fields.index, ("pretrained", "assured", "fluency"))
_UNSURE = 0.7  # the mean probability of its words, above which the pretrained model counts for more
_HOPELESS = -2.0  # an edit that scores less before the pretrained model has judged it is not judged
_PASSAGE, _BARRED = 3, 50.0  # words that only a trusted store may drop; the cost for any other
_MOST_FLUENT = 16.0  # nats that an edit seldom gains in fluency
_DOUBTFUL = 0.9  # the probability under which look-alikes of a known word are tried


@dataclass(frozen=True)
class Combination:
    decoder: str = choice(("off", "on"), "Start from the words of Whisper's decoder")
    letters: str = choice(("off", "on"), "Start from the words of the encoder's CTC output")
    vocabulary: str = choice(("open", "closed"), "Whether those may hold words that the store does not know")
    exemplars: str = choice(("on", "off"), "Off leaves the store only its text to correct them with")
    decoder_margin: float = setting(3.0, "Nats within which the decoder keeps other hypotheses", 0, 20)
    language: str = setting("")  # of the store's speech, as the decoder names it
    weights: Weights = setting((), name="combination")  # that tuning found
    text_weights: Weights = setting(())  # those without the exemplars
    familiar: tuple[float, ...] = setting(())  # limits on the shortfall and the distance
    calibration: tuple[float, ...] = setting(())  # of the final words' confidence

    @property
    def on(self) -> bool:
        return "on" in (self.decoder, self.letters)

    def trust(self, measures: Sequence[float]) -> float:
        """From 0, for speech unlike any that tuning met, to 1."""
        if not self.familiar:
            return 0.0
        return float(expit((1 - np.array(measures) / self.familiar) / 0.05).min())

    def weights_at(self, trust: float) -> np.ndarray:
        tuned = self.weights if self.exemplars == "on" else self.text_weights
        weights = np.array(EditFeatures(**{**EditFeatures(*CAUTIOUS)._asdict(), **dict(tuned)}))
        return CAUTIOUS + trust * (weights - CAUTIOUS) + _CLOSED * (self.vocabulary == "closed")


class ScoredEdits(NamedTuple):
    """The pretrained model's words, and the edits to them that both sides have judged."""

    own: list[WordHypothesis]
    edits: list[Edit]
    gains: np.ndarray  # [edits, `EditFeatures`]
    stored: list[WordHypothesis]  # the store's own words

    @property
    def spans(self) -> tuple[np.ndarray, np.ndarray]:
        lows, highs = np.array([edit[:2] for edit in self.edits], np.int64).reshape(-1, 2).T.copy()
        return lows, highs


def combine(
    settings: Combination,
    generator: NBestGenerator,
    favoured: Phrases,
    store: StoreEvidence | None,
    trust: float = 0.0,
) -> list[WordHypothesis]:
    """With no ``store``, only the decoder's own language model and the ``favoured`` phrases can correct anything."""
    weights = settings.weights_at(trust)
    return decide(weigh(settings, generator, favoured, store, weights), weights, trust, settings.calibration)


def weigh(
    settings: Combination,
    generator: NBestGenerator,
    favoured: Phrases,
    store: StoreEvidence | None,
    weights: np.ndarray | None,
) -> ScoredEdits:
    """Rescoring by the pretrained model is costly, so it gets only the edits that could win under ``weights``."""
    own, *others = generator.propose()
    found = list(editing.differences(own, store.words, Origin.STORE)) if store and store.listens else []
    lattice = list(editing.with_lattice_words(found))
    found += [*(edit for other in others for edit in editing.differences(own, other, Origin.BEAM)), *lattice]
    found += editing.look_alikes(own, favoured, [True] * len(own))
    if store:
        doubtful = [word.confidence < _DOUBTFUL or word.word not in store.known for word in own]
        found += editing.look_alikes(own, store.vocabulary, doubtful)
        found += store.sound_alikes(own)
    edits = editing.distinct(own, found)
    gains = edit_features(own, edits, generator.rarity, favoured, store)
    promise = gains @ (_GENEROUS + _CLOSED * (settings.vocabulary == "closed"))
    fluent, limits = 0.0, np.full(len(edits), np.inf)
    assured = max(float(np.mean([word.confidence for word in own] or [0])) - _UNSURE, 0)
    if weights is not None:
        fluent = abs(weights[_FLUENCY])
        limits = (gains @ weights + _MOST_FLUENT * fluent) / max(
            weights[_PRETRAINED] + assured * weights[_ASSURED], 1e-3
        )
    worth = np.flatnonzero(
        promise > 3 * _HOPELESS if weights is None else gains @ weights > _HOPELESS * (1 + 3 * fluent)
    )
    chosen = np.sort(worth[np.argsort(-promise[worth], kind="stable")[: 8 + 2 * len(own)]])
    judged = generator.judge(own, [edits[n] for n in chosen], limits[chosen]) if len(chosen) else []
    gains = gains[chosen]
    gains[:, _PRETRAINED], gains[:, _FLUENCY] = (
        [-one.cost for one in judged],
        [-one.fluency for one in judged],
    )
    gains[:, _ASSURED] = assured * gains[:, _PRETRAINED]
    return ScoredEdits(own, [one.edit for one in judged], gains, store.words if store else [])


def decide(
    weighed: ScoredEdits, weights: np.ndarray, trust: float, calibration: Sequence[float]
) -> list[WordHypothesis]:
    own, edits, gains, stored = weighed
    # Saying nothing is very fluent, and is what a store does with speech that it does not know.
    drops = [
        edit.origin != Origin.BEAM and edit.high - edit.low - len(edit.words) >= _PASSAGE for edit in edits
    ]
    graph = *weighed.spans, gains @ weights - _BARRED * (trust < 0.5) * np.array(drops), len(own)
    (chances, _), words = marginals(*graph), list(own)
    for n in np.flatnonzero(best_edits(*graph))[::-1]:
        words = spliced(words, edits[n])
    proposed, heard, found = editing.agreeing(words, own), editing.agreeing(words, stored), []
    for n, word in enumerate(words):
        shares = _shares(word, own, edits, chances)
        row = _evidence(shares.pop(word.word, 0.0), proposed.get(n), heard.get(n), trust)
        others = tuple(
            sorted(((w, round(p, 4)) for w, p in shares.items() if w and p > 1e-3), key=lambda x: -x[1])[:4]
        )
        if twin := heard.get(n):
            timed = twin if trust > 0.5 else word
            word = twin._replace(start=timed.start, end=timed.end, written=word.written, spaced=word.spaced)
        confidence = float(expit(row @ (calibration or UNCALIBRATED)))
        found.append(word._replace(confidence=confidence, evidence=row, alternatives=others))
    return in_order(found)


def _shares(word: WordHypothesis, own: Words, edits: Sequence[Edit], chances: np.ndarray) -> dict[str, float]:
    """The probability of each word at this one's time, and under "" of none."""

    def nearest(words: Words) -> int:
        overlaps = [
            min(one.end, word.end) - max(one.start, word.start) + 0.3 * (one.word == word.word)
            for one in words
        ]
        return int(np.argmax(overlaps))

    place, shares = nearest(own) if own else -1, dict[str, float]()
    for (low, high, words, _), chance in zip(edits, chances.tolist(), strict=True):
        if low <= place < high or (
            low == high and word.word in text_of(words) and place - 1 <= low <= place + 1
        ):
            other = words[nearest(words)].word if words else ""
            shares[other] = shares.get(other, 0.0) + chance
    if own:
        shares[own[place].word] = shares.get(own[place].word, 0.0) + max(1 - sum(shares.values()), 0.0)
    return shares


def _evidence(
    share: float, proposed: WordHypothesis | None, heard: WordHypothesis | None, trust: float
) -> np.ndarray:
    """1, the word's log odds among the edits, those of the pretrained model, whether that lacks it, and the same of the store."""

    def odds(chance: float) -> float:
        return float(np.log((chance + 5e-3) / (max(1 - chance, 0) + 5e-3)))

    pretrained = (odds(proposed.confidence), 0) if proposed else (0, 1)
    stored = (trust * odds(heard.confidence), 0) if heard else (0, trust)
    return np.array([1, odds(share), *pretrained, *stored])
