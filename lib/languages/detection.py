"""Decide the language of each phrase, on enough speech.

A few seconds say little by themselves. So a phrase leans on its recording, which is a Markov chain that seldom
changes language, and a recording on its speaker's other recordings and on the rest of the job.
"""

from collections import defaultdict
from collections.abc import Collection, Hashable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

_SWITCH = 0.01  # the probability that a recording's language is drawn afresh at a phrase
_UNSEEN = 0.3  # recordings' worth of belief that is spread over all languages
_JOB = 1.0  # recordings' worth of belief that a speaker takes from the job
_SHARPNESS = 2.0  # a language that few recordings seem to have is more likely a confusion than really there
_ROUNDS = 5


class Recording(NamedTuple):
    scores: np.ndarray  # [phrases, languages]: the detector's log probabilities, in order
    speaker: Hashable = None


class Guess(NamedTuple):
    """One phrase's language."""

    known: tuple[
        tuple[str, float], ...
    ]  # the main engine's own, with their log probabilities, the likeliest first
    other: str | None = None  # the likeliest of the rest
    other_log_odds: float = -np.inf  # that it is any of those

    @property
    def language(self) -> str:
        return self.other if self.other and self.other_log_odds > 0 else self.known[0][0]


class LanguageTally:
    """How many recordings of a job have had each language so far. A store's language starts with some."""

    def __init__(
        self, languages: Sequence[str], known: Collection[str], expected: Mapping[str, float]
    ) -> None:
        self._languages, self._known = languages, np.array([code in known for code in languages])
        self._counts = np.array([expected.get(code, 0.0) for code in languages])

    def decide(self, recordings: Sequence[Recording]) -> list[list[Guess]]:
        """For each phrase of each recording. Later calls lean on these."""
        likelihoods = [softmax(one.scores.astype(np.float64), axis=1) + 1e-12 for one in recordings]
        posteriors = [_chain(own, np.full(own.shape[1], 1 / own.shape[1])) for own in likelihoods]
        for _ in range(_ROUNDS):
            priors = self._priors(recordings, [own.mean(axis=0) for own in posteriors])
            posteriors = [_chain(own, prior) for own, prior in zip(likelihoods, priors, strict=True)]
        self._counts = sum((own.mean(axis=0) for own in posteriors), self._counts)
        return [list(map(self._guess, own)) for own in posteriors]

    def _priors(self, recordings: Sequence[Recording], shares: Sequence[np.ndarray]) -> list[np.ndarray]:
        """Each recording's, from all the others."""
        job, speakers = sum(shares, self._counts), defaultdict[Hashable, np.ndarray](lambda: 0 * self._counts)
        for recording, own in zip(recordings, shares, strict=True):
            speakers[recording.speaker] += own
        priors = []
        for recording, own in zip(recordings, shares, strict=True):
            prior = _sharpened(job - own) + _UNSEEN / len(job)
            if recording.speaker is not None:
                prior = _sharpened(speakers[recording.speaker] - own) + _JOB * prior / prior.sum()
            priors.append(prior / prior.sum())
        return priors

    def _guess(self, posterior: np.ndarray) -> Guess:
        inside, outside = posterior * self._known, posterior * ~self._known
        order = np.argsort(-inside, kind="stable")[: self._known.sum()].tolist()
        known = tuple((self._languages[n], float(np.log(inside[n] + 1e-300))) for n in order)
        if not outside.any():
            return Guess(known)
        return Guess(
            known, self._languages[outside.argmax()], float(np.log(outside.sum() / (inside.sum() + 1e-300)))
        )


def _sharpened(counts: np.ndarray) -> np.ndarray:
    powers = np.maximum(counts, 0) ** _SHARPNESS
    return powers * counts.sum() / (powers.sum() + 1e-12)


def _chain(likelihoods: np.ndarray, prior: np.ndarray) -> np.ndarray:
    """Forward-backward: each phrase's posterior, given the whole recording."""
    forward, backward = np.empty_like(likelihoods), np.ones_like(likelihoods)
    belief = prior
    for n, own in enumerate(likelihoods):
        forward[n] = belief * own / (belief @ own)
        belief = (1 - _SWITCH) * forward[n] + _SWITCH * prior
    for n in range(len(likelihoods) - 1, 0, -1):
        later = backward[n] * likelihoods[n]
        backward[n - 1] = (1 - _SWITCH) * later / (later @ prior) + _SWITCH
        backward[n - 1] /= backward[n - 1].max()
    both = forward * backward
    return both / both.sum(axis=1, keepdims=True)
