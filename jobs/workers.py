"""What a worker keeps between tasks. Tasks stay stateless, so Ray may run any of them anywhere, twice."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from soundalike.cluster.runner import Handle, Runner
from soundalike.recognition.adaptation import added_moments
from soundalike.recognition.hearing import Recogniser
from soundalike.recognition.model import Model
from soundalike.search.exemplars import Shards
from soundalike.search.labels import Labelling, count_labels
from soundalike.search.votes import log_priors
from soundalike.storage.store import Store

_lock = threading.Lock()
_models: dict[tuple[str, str], Model] = {}


class Served(NamedTuple):
    """A store whose shards are loaded: all that a decoder worker needs."""

    store: Store  # its manifest lists no shards, which may be thousands
    shards: Shards
    counts: np.ndarray  # of each state's frames
    added: np.ndarray | None  # the moments of those that were added

    def recogniser(self) -> Recogniser:
        """The priors come from the shards, so that added recordings count at once."""
        added = None if self.added is None else (self.added, self.counts)
        return Recogniser(model_of(self.store), self.shards, log_priors(self.counts), added)


@contextmanager
def serving(runner: Runner, store: Store) -> Iterator[Handle]:
    """Load the shards, and give a handle to a `Served`. A shard that cannot be read fails here, by name."""
    with runner.serve(store) as shards:
        states, grown = store.manifest.fitted["states"], any(shard.added for shard in store.manifest.shards)
        counts = np.sum(shards.map(count_labels, Labelling(), states), axis=0)
        added = np.sum(shards.map(added_moments, states), axis=0) if grown else None
        # Workers keep what they have worked out from the shards, so the identity must still cover those.
        light = store.changed(shards=(), fitted={"served": store.identity})
        yield runner.put(Served(light, shards, counts, added))


def without_shards(store: Store) -> Store:
    return store.changed(shards=())


def model_of(store: Store) -> Model:
    """Only the latest is kept: a large vocabulary's decoder takes hundreds of megabytes."""
    with _lock:
        if (key := (store.location, store.identity)) not in _models:
            _models.clear()
            _models[key] = Model(store)
        return _models[key]
