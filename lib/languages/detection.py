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
_OTHER = 0.1  # the probability that a recording is not in its speaker's main language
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
        evidence = np.array([own.mean(axis=0) for own in posteriors])
        for _ in range(_ROUNDS):
            priors = self._priors(recordings, evidence, np.array([own.mean(axis=0) for own in posteriors]))
            posteriors = [_chain(own, prior) for own, prior in zip(likelihoods, priors, strict=True)]
        self._counts = sum((own.mean(axis=0) for own in posteriors), self._counts)
        return [list(map(self._guess, own)) for own in posteriors]

    def _priors(
        self, recordings: Sequence[Recording], evidence: np.ndarray, shares: np.ndarray
    ) -> np.ndarray:
        """Each recording's, from all the others. ``evidence`` is what each says by itself, and ``shares`` is its posterior.

        A speaker's main language is drawn from those of the rest of the job, so a few doubtful clips cannot vouch for each other.
        """
        job, speakers = self._counts + shares.sum(axis=0), defaultdict[Hashable, list[int]](list)
        priors = np.array([_prior(job - own) for own in shares])
        for n, recording in enumerate(recordings):
            speakers[recording.speaker].append(n)
        for rows in (rows for speaker, rows in speakers.items() if speaker is not None):
            own, otherwise = evidence[rows], (evidence[rows] * priors[rows]).sum(axis=1, keepdims=True)
            votes = np.log((1 - _OTHER) * own + _OTHER * otherwise)
            main = softmax(np.log(_prior(job - shares[rows].sum(axis=0))) + votes.sum(axis=0) - votes, axis=1)
            priors[rows] = (1 - _OTHER) * main + _OTHER * priors[rows]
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


def _prior(counts: np.ndarray) -> np.ndarray:
    """Of a further recording, after so many in each language."""
    powers = np.maximum(counts, 0) ** _SHARPNESS
    belief = powers * max(counts.sum(), 0) / (powers.sum() + 1e-12) + _UNSEEN / len(counts)
    return belief / belief.sum()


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
