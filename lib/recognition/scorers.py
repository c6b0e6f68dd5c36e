"""The one seam: a scorer turns a hearing into log likelihoods [frames, states], up to a constant per frame."""

from collections.abc import Callable, Mapping
from functools import reduce
from operator import iadd
from typing import Any, NamedTuple

import numpy as np

from soundalike.acoustics.delays import DelayNetwork
from soundalike.acoustics.network import Hybrid
from soundalike.acoustics.normalising import normalised
from soundalike.kernels import Scalar, vectorised
from soundalike.recognition.adaptation import mixtures_for
from soundalike.recognition.decoders import labelling_of
from soundalike.recognition.hearing import Hearing
from soundalike.recognition.recipes import DelayRecipe, KlRecipe, NetworkRecipe
from soundalike.recognition.settings import Settings
from soundalike.recognition.sparse_votes import Coding, sparse_votes, vote_priors
from soundalike.search.labels import Labelling
from soundalike.search.neighbours import Neighbours, find_neighbours
from soundalike.search.votes import Votes, posteriors, vote_scores, vote_weights
from soundalike.sparse.state_posteriors import KlHmm

Smoother = (
    DelayRecipe | float
)  # what votes are backed off to: that network, or the mixtures at that temperature
Voice = tuple[Smoother, float] | None  # what the frames are adapted by, and the seconds of caution


class Scorer(NamedTuple):
    scores: Callable[[Hearing, Settings], np.ndarray]
    votes: Callable[[Hearing, Settings], Votes] | None = None


def _voice(settings: Settings) -> Voice:
    return (_smoother(settings), settings.adaptation) if settings.adaptation else None


def _frames(hearing: Hearing, voice: Voice) -> np.ndarray:
    return hearing.step(_adapted, *voice) if voice and not hearing.model.has_posteriors else hearing.frames


def _adapted(hearing: Hearing, smoother: Smoother, seconds: float) -> np.ndarray:
    return normalised(
        hearing.frames,
        hearing.step(smooth_posteriors, smoother),
        mixtures_for(hearing).state_means,
        np.exp(hearing.recogniser.log_priors),
        seconds / hearing.model.front_end.frame_seconds,
    )


def neighbours(hearing: Hearing, k: int, probes: int, voice: Voice) -> Neighbours:
    shards, frames = hearing.recogniser.shards, _frames(hearing, voice)
    return find_neighbours(shards, hearing.model.quantiser, frames, k, probes, hearing.mask)


def log_likelihoods(hearing: Hearing, voice: Voice) -> np.ndarray:
    return mixtures_for(hearing).log_likelihoods(_frames(hearing, voice))


def smooth_posteriors(hearing: Hearing, smoother: Smoother) -> np.ndarray:
    if isinstance(smoother, DelayRecipe):
        return hearing.model.loaded(smoother.part, DelayNetwork).posteriors(hearing.frames)
    scores = hearing.step(log_likelihoods, None) / np.float32(smoother)
    return posteriors(scores, hearing.recogniser.log_priors)


def _smoother(settings: Settings) -> Smoother:
    return DelayRecipe(settings.tdnn_hours) if settings.smoothing == "tdnn" else settings.temperature


def _tempered(scores: np.ndarray, settings: Settings) -> np.ndarray:
    """Let a state's deficit grow only logarithmically beyond ``doubt``.

    Gaussians are far too sure about odd frames. A path could then never afford to leave a wrong word,
    and the rest of the utterance would be lost.
    """
    deficits = _before_log(scores, scores.max(axis=1), np.float32(1 / settings.doubt))
    np.log(deficits, out=deficits)
    deficits *= np.float32(-settings.doubt)
    return deficits


@vectorised
def _before_log(scores: np.ndarray, best: np.ndarray, scale: Scalar) -> np.ndarray:
    """The exponential of each scaled deficit's arcsinh. NumPy's own arcsinh uses no vector unit."""
    grown = np.empty(scores.shape, np.float32)
    for t in range(len(scores)):
        for state in range(scores.shape[1]):
            deficit = (best[t] - scores[t, state]) * scale
            grown[t, state] = deficit + np.sqrt(deficit * deficit + np.float32(1))
    return grown


def _hmm(hearing: Hearing, s: Settings) -> np.ndarray:
    return _tempered(hearing.step(log_likelihoods, _voice(s)) / np.float32(s.temperature), s)


def _knn_votes(hearing: Hearing, settings: Settings) -> Votes:
    found = hearing.step(neighbours, settings.neighbours, settings.probes, _voice(settings))
    return Votes(found.ids, found.labels, vote_weights(found, settings.sharpness))


def _backed_off(
    hearing: Hearing, k: int, probes: int, voice: Voice, sharpness: float, backoff: float, smoother: Smoother
) -> np.ndarray:
    found, smooth = hearing.step(neighbours, k, probes, voice), hearing.step(smooth_posteriors, smoother)
    return vote_scores(
        found.labels, vote_weights(found, sharpness), smooth, backoff, hearing.recogniser.log_priors
    )


def _knn(hearing: Hearing, s: Settings) -> np.ndarray:
    return _tempered(
        hearing.step(_backed_off, s.neighbours, s.probes, _voice(s), s.sharpness, s.backoff, _smoother(s)), s
    )


def _sparse_votes(hearing: Hearing, s: Settings) -> Votes:
    return hearing.step(sparse_votes, Coding.of(s), labelling_of(hearing.model, s))


def _coded(
    hearing: Hearing, coding: Coding, labelling: Labelling, backoff: float, smoother: Smoother | None
) -> np.ndarray:
    """With no ``smoother``, the votes are backed off to their own priors."""
    votes = hearing.step(sparse_votes, coding, labelling)
    priors = hearing.model.memo(vote_priors, hearing.recogniser, coding.collection, labelling)
    if smoother is None:
        smooth = np.broadcast_to(np.exp(priors), (len(hearing.frames), len(priors)))
    else:
        smooth = hearing.step(smooth_posteriors, smoother)
    return vote_scores(votes.labels, votes.weights, smooth, backoff, priors)


def _sparse(hearing: Hearing, s: Settings) -> np.ndarray:
    smoother = None if s.smoothing == "priors" or s.word_states else _smoother(s)
    return _tempered(
        hearing.step(_coded, Coding.of(s), labelling_of(hearing.model, s), s.backoff, smoother), s
    )


def _network_posteriors(hearing: Hearing, recipe: NetworkRecipe) -> np.ndarray:
    return hearing.model.loaded(recipe.part, Hybrid).network.posteriors(hearing.frames)


def _hybrid(hearing: Hearing, s: Settings) -> np.ndarray:
    recipe = NetworkRecipe.of(s)
    hybrid: Hybrid = hearing.model.loaded(recipe.part, Hybrid)
    return _tempered(hybrid.log_likelihoods(hearing.step(_network_posteriors, recipe), s.flattening), s)


def _tdnn(hearing: Hearing, s: Settings) -> np.ndarray:
    recipe = DelayRecipe(s.tdnn_hours)
    scores = np.log(hearing.step(smooth_posteriors, recipe))
    scores -= hearing.model.loaded(recipe.part, DelayNetwork).log_priors
    return _tempered(scores, s)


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
    "tdnn_weight": Scorer(_tdnn),
}


def weights_of(settings: Settings) -> dict[str, float]:
    return {name: getattr(settings, name) for name in SCORERS if getattr(settings, name) > 0}


def mixed_scores(hearing: Hearing, settings: Settings) -> np.ndarray:
    weighted = (
        np.float32(w) * SCORERS[name].scores(hearing, settings) for name, w in weights_of(settings).items()
    )
    return reduce(iadd, weighted)
