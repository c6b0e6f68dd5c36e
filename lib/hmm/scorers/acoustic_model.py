"""What scorers see of a store: its fitted parts, each loaded when it is first needed, and its exemplars."""

import copy
import threading
from collections.abc import Callable, Hashable
from functools import wraps
from typing import Any, NamedTuple, Protocol, Self, TypeVar, cast

import numpy as np

from soundalike.divergence import as_frames
from soundalike.engine import Parts
from soundalike.hmm.acoustics.gmm import Gmms, state_moments
from soundalike.hmm.acoustics.mlp import Hybrid
from soundalike.hmm.acoustics.states import States
from soundalike.hmm.features.front_end import Features, FrontEnd
from soundalike.hmm.features.front_ends import front_end_of
from soundalike.hmm.features.padded import Padded
from soundalike.hmm.features.projection import Projection
from soundalike.retrieval.centroids import Centroids
from soundalike.retrieval.exemplars import CENTROIDS, QUANTISER, Exemplars, Shards
from soundalike.retrieval.index import load_index
from soundalike.retrieval.labels import Labelling, count_labels
from soundalike.retrieval.votes import log_priors

Function = TypeVar("Function", bound=Callable[..., Any])
Loaded = TypeVar("Loaded", covariant=True)

POSTERIORS = "posteriors"  # the part whose network turns projected frames into the stored ones
ALIGNER = "aligner"  # beside that part, the mixtures of the projected frames
_KEPT = 8  # results of one function
_BLOCK = 20_000  # frames summed at once


class _Loadable(Protocol[Loaded]):
    def from_arrays(self, arrays: Any, /) -> Loaded: ...


class LoadedShards(NamedTuple):
    """Loaded shards, and what they say of the states. So added recordings count at once, and nothing is stored."""

    shards: Shards
    counts: np.ndarray  # of each state's frames
    added: np.ndarray | None  # the `state_moments` of those that were added after fitting

    @classmethod
    def of(cls, shards: Shards, states: int, counts: np.ndarray | None = None) -> "LoadedShards":
        """Without the ``counts``, every label is read."""
        added = np.sum(shards.map(_added_moments, states), axis=0)
        counts = np.sum(shards.map(count_labels, Labelling(), states), axis=0) if counts is None else counts
        return cls(shards, counts, added if added.any() else None)


def per_model(make: Function) -> Function:
    """Keep the latest results of ``make(model, *arguments)`` with the model. Threads wait for one another's."""

    @wraps(make)
    def kept(model: "AcousticModel", *arguments: Hashable) -> Any:
        lock, known = model.kept.setdefault(make, (threading.RLock(), {}))
        with lock:
            known[arguments] = known.pop(arguments) if arguments in known else make(model, *arguments)
            if len(known) > _KEPT:
                del known[next(iter(known))]
            return known[arguments]

    return cast(Function, kept)


class AcousticModel:
    """Safe to share between threads. Aligning and training need only the parts; searching needs `serving`."""

    served: LoadedShards

    def __init__(self, parts: Parts) -> None:
        self.parts, self.has_posteriors = parts, parts.has(POSTERIORS)
        self.trims = parts.isolated  # its input is cut out of the pauses around it
        self.front_end: FrontEnd = (
            cast(FrontEnd, Padded(front_end_of(parts))) if self.trims else front_end_of(parts)
        )
        self.kept: dict[object, tuple[threading.RLock, dict[Hashable, Any]]] = {}

    def serving(self, served: LoadedShards) -> Self:
        """With the store's shards. It shares all that this model has loaded."""
        model = copy.copy(self)
        model.served = served
        return model

    @per_model
    def load(self, part: str, kind: _Loadable[Loaded]) -> Loaded:
        return kind.from_arrays(self.parts.arrays(part))

    @property
    def shards(self) -> Shards:
        return self.served.shards

    @property
    def log_priors(self) -> np.ndarray:
        return log_priors(self.served.counts)

    @property
    @per_model
    def projection(self) -> Projection:
        return Projection.from_arrays(self.parts.arrays("projection"))

    @property
    @per_model
    def states(self) -> States:
        return States.from_arrays(self.parts.arrays("states"))

    @property
    @per_model
    def gmms(self) -> Gmms:
        return Gmms.from_arrays(self.parts.arrays("mixtures"))

    @property
    @per_model
    def gmms_with_added(self) -> Gmms:
        _, counts, added = self.served
        return self.gmms if added is None else self.gmms.extended(added, counts)

    @property
    @per_model
    def quantiser(self) -> Any:
        """The centroids of the store's lists, or else the FAISS index of which each shard has a filled copy."""
        if self.parts.has(CENTROIDS):
            return Centroids.from_arrays(self.parts.arrays(CENTROIDS))
        return load_index(self.parts.data(QUANTISER))

    @per_model
    def states_under(self, labelling: Labelling) -> States:
        if not labelling.parts:
            return self.states
        return States.untied(labelling.words or self.states.units[1:], labelling.parts, most_contexts=2)

    def frames(self, features: Features) -> np.ndarray:
        """float32, in the space of the stored ones."""
        return self.as_stored(self.projection(self.front_end.expand(features.values)))

    def as_stored(self, frames: np.ndarray) -> np.ndarray:
        return posterior_frames(self.load(POSTERIORS, Hybrid), frames) if self.has_posteriors else frames


def posterior_frames(hybrid: Hybrid, frames: np.ndarray) -> np.ndarray:
    return as_frames(hybrid.phone_posteriors(hybrid.network.posteriors(frames)))


def _added_moments(exemplars: Exemplars, states: int) -> np.ndarray:
    total = state_moments(exemplars.frames[:0], exemplars.labels[:0], states)
    for start, end in exemplars.added:
        for low in range(start, end, _BLOCK):
            rows = slice(low, min(low + _BLOCK, end))
            total += state_moments(exemplars.frames[rows], exemplars.labels[rows], states)
    return total
