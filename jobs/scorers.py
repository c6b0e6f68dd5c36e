"""Train the scorers that are not exemplars, from the frames and labels in the shards."""

from collections.abc import Collection

import numpy as np

from soundalike.cluster.runner import Runner
from soundalike.jobs.fitting import fit_mixtures
from soundalike.jobs.workers import model_of, without_shards
from soundalike.storage.files import File, arrays_bytes, write_part
from soundalike.storage.manifest import Shard
from soundalike.storage.shards import read_stored
from soundalike.storage.store import Store
from soundalike.training.rounds import Labelled

_COMPONENTS = 24


def train_mixtures(runner: Runner, store: Store, ids: Collection[str]) -> File:
    """The ``hmm`` scorer, from the stored frames of these utterances."""
    light, chosen = runner.put(without_shards(store)), runner.put(frozenset(ids))
    parts = [runner.submit(_labelled, light, shard, chosen) for shard in store.manifest.shards]
    sample = runner.submit(Labelled.join, *parts)
    mixtures = fit_mixtures(runner, sample, store.manifest.fitted["states"], _COMPONENTS)
    return write_part(store.location, arrays_bytes(mixtures.to_arrays()))


def _labelled(store: Store, shard: Shard, ids: Collection[str]) -> Labelled:
    model = model_of(store)
    stored = [
        s for s in read_stored(store.location, shard, model.states.units) if s.recording.utterance.id in ids
    ]
    none = Labelled(np.empty((0, model.projection.matrix.shape[1]), np.float16), np.empty(0, np.int32))
    return Labelled.join(none, *(Labelled(one.frames, one.labels) for one in stored))
