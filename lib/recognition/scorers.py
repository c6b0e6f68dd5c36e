"""The one seam: a scorer turns a hearing into log likelihoods [frames, states], up to a constant per frame."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from soundalike.recognition.hearing import Hearing
from soundalike.recognition.settings import Settings
from soundalike.search.neighbours import Neighbours, find_neighbours
from soundalike.search.votes import posteriors, vote_scores, vote_weights


class Votes(NamedTuple):
    """The exemplars behind a scorer's scores: [frames, voters]."""

    ids: np.ndarray
    labels: np.ndarray
    weights: np.ndarray


class Scorer(NamedTuple):
    scores: Callable[[Hearing, Settings], np.ndarray]
    votes: Callable[[Hearing, Settings], Votes] | None = None


def neighbours(hearing: Hearing, k: int, probes: int) -> Neighbours:
    shards = hearing.recogniser.shards
    return find_neighbours(shards, hearing.model.quantiser, hearing.frames, k, probes, hearing.mask)


def log_likelihoods(hearing: Hearing) -> np.ndarray:
    return hearing.model.mixtures.log_likelihoods(hearing.frames)


def smooth_posteriors(hearing: Hearing, temperature: float) -> np.ndarray:
    return posteriors(hearing.step(log_likelihoods) / np.float32(temperature), hearing.recogniser.log_priors)


def _tempered(scores: np.ndarray, settings: Settings) -> np.ndarray:
    """Let a state's deficit grow only logarithmically beyond ``doubt``.

    Gaussians are far too sure about odd frames. A path could then never afford to leave a wrong word,
    and the rest of the utterance would be lost.
    """
    deficits = scores.max(axis=1, keepdims=True) - scores
    deficits *= np.float32(1 / settings.doubt)
    np.arcsinh(deficits, out=deficits)
    deficits *= np.float32(-settings.doubt)
    return deficits


def _hmm(hearing: Hearing, settings: Settings) -> np.ndarray:
    return _tempered(hearing.step(log_likelihoods) / np.float32(settings.temperature), settings)


def _knn_votes(hearing: Hearing, settings: Settings) -> Votes:
    found = hearing.step(neighbours, settings.neighbours, settings.probes)
    return Votes(found.ids, found.labels, vote_weights(found, settings.sharpness))


def _backed_off(
    hearing: Hearing, k: int, probes: int, sharpness: float, backoff: float, temperature: float
) -> np.ndarray:
    found, smooth = hearing.step(neighbours, k, probes), hearing.step(smooth_posteriors, temperature)
    return vote_scores(
        found.labels, vote_weights(found, sharpness), smooth, backoff, hearing.recogniser.log_priors
    )


def _knn(hearing: Hearing, s: Settings) -> np.ndarray:
    return _tempered(
        hearing.step(_backed_off, s.neighbours, s.probes, s.sharpness, s.backoff, s.temperature), s
    )


# By the name of the setting that weighs each.
SCORERS: Mapping[str, Scorer] = {
    "knn_weight": Scorer(_knn, _knn_votes),
    "hmm_weight": Scorer(_hmm),
}


def weights_of(settings: Settings) -> dict[str, float]:
    return {name: getattr(settings, name) for name in SCORERS if getattr(settings, name) > 0}


def mixed_scores(hearing: Hearing, settings: Settings) -> np.ndarray:
    total = np.zeros((len(hearing.frames), hearing.model.states.count), np.float32)
    for name, weight in weights_of(settings).items():
        total += np.float32(weight) * SCORERS[name].scores(hearing, settings)
    return total
