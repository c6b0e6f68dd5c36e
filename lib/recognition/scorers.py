"""The one seam: a scorer turns a hearing into log likelihoods [frames, states], up to a constant per frame."""

from collections.abc import Callable, Mapping
from functools import reduce
from operator import iadd
from typing import Any, NamedTuple

import numpy as np

from soundalike.acoustics.network import Hybrid
from soundalike.recognition.adaptation import mixtures_for
from soundalike.recognition.decoders import labelling_of
from soundalike.recognition.hearing import Hearing
from soundalike.recognition.recipes import KlRecipe, NetworkRecipe
from soundalike.recognition.settings import Settings
from soundalike.recognition.sparse_votes import Coding, sparse_votes, vote_priors
from soundalike.search.labels import Labelling
from soundalike.search.neighbours import Neighbours, find_neighbours
from soundalike.search.votes import Votes, posteriors, vote_scores, vote_weights
from soundalike.sparse.state_posteriors import KlHmm


class Scorer(NamedTuple):
    scores: Callable[[Hearing, Settings], np.ndarray]
    votes: Callable[[Hearing, Settings], Votes] | None = None


def neighbours(hearing: Hearing, k: int, probes: int) -> Neighbours:
    shards = hearing.recogniser.shards
    return find_neighbours(shards, hearing.model.quantiser, hearing.frames, k, probes, hearing.mask)


def log_likelihoods(hearing: Hearing) -> np.ndarray:
    return mixtures_for(hearing).log_likelihoods(hearing.frames)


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


def _sparse_votes(hearing: Hearing, s: Settings) -> Votes:
    return hearing.step(sparse_votes, Coding.of(s), labelling_of(hearing.model, s))


def _coded(
    hearing: Hearing, coding: Coding, labelling: Labelling, backoff: float, temperature: float | None
) -> np.ndarray:
    """With no ``temperature``, the votes are backed off to their own priors."""
    votes = hearing.step(sparse_votes, coding, labelling)
    priors = hearing.model.memo(vote_priors, hearing.recogniser, coding.collection, labelling)
    if temperature is None:
        smooth = np.broadcast_to(np.exp(priors), (len(hearing.frames), len(priors)))
    else:
        smooth = hearing.step(smooth_posteriors, temperature)
    return vote_scores(votes.labels, votes.weights, smooth, backoff, priors)


def _sparse(hearing: Hearing, s: Settings) -> np.ndarray:
    temperature = s.temperature if s.smoothing == "mixtures" and not s.word_states else None
    return _tempered(
        hearing.step(_coded, Coding.of(s), labelling_of(hearing.model, s), s.backoff, temperature), s
    )


def _network_posteriors(hearing: Hearing, recipe: NetworkRecipe) -> np.ndarray:
    return hearing.model.loaded(recipe.part, Hybrid).network.posteriors(hearing.frames)


def _hybrid(hearing: Hearing, s: Settings) -> np.ndarray:
    recipe = NetworkRecipe.of(s)
    hybrid: Hybrid = hearing.model.loaded(recipe.part, Hybrid)
    return _tempered(hybrid.log_likelihoods(hearing.step(_network_posteriors, recipe), s.flattening), s)


def _observed(hearing: Hearing, recipe: KlRecipe) -> Any:
    hybrid: Hybrid = hearing.model.loaded(recipe.network.part, Hybrid)
    phones = hybrid.phone_posteriors(hearing.step(_network_posteriors, recipe.network))
    return hearing.model.loaded(recipe.part, KlHmm).observe(phones)


def _kl_hmm(hearing: Hearing, s: Settings) -> np.ndarray:
    recipe = KlRecipe.of(s)
    return _tempered(hearing.model.loaded(recipe.part, KlHmm).scores(hearing.step(_observed, recipe)), s)


# By the name of the setting that weighs each.
SCORERS: Mapping[str, Scorer] = {
    "knn_weight": Scorer(_knn, _knn_votes),
    "hmm_weight": Scorer(_hmm),
    "sparse_weight": Scorer(_sparse, _sparse_votes),
    "hybrid_weight": Scorer(_hybrid),
    "kl_weight": Scorer(_kl_hmm),
}


def weights_of(settings: Settings) -> dict[str, float]:
    return {name: getattr(settings, name) for name in SCORERS if getattr(settings, name) > 0}


def mixed_scores(hearing: Hearing, settings: Settings) -> np.ndarray:
    weighted = (
        np.float32(w) * SCORERS[name].scores(hearing, settings) for name, w in weights_of(settings).items()
    )
    return reduce(iadd, weighted)
