"""What a worker keeps between tasks. Tasks stay stateless, so Ray may run any of them anywhere, twice."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from soundalike.cluster.runner import Runner
from soundalike.hmm.model import Model
from soundalike.hmm.scorers.acoustic_model import LoadedShards
from soundalike.parallel import Handle
from soundalike.storage.store import Store
from soundalike.whisper.engine import PretrainedModel

_lock = threading.Lock()
_models: dict[tuple[str, str], Model] = {}


class ServedStore(NamedTuple):
    """A store whose shards are loaded: all that a decoder worker needs."""

    store: Store  # its manifest lists no shards, which may be thousands
    identity: str  # with them, since a model keeps what it has worked out from them
    served: LoadedShards

    @property
    def model(self) -> Model:
        return model_of(self.store, self.identity).serving(self.served)


@contextmanager
def serving(runner: Runner, store: Store | PretrainedModel) -> Iterator[Handle]:
    """Load the shards, and give a handle to a `ServedStore`. A shard that cannot be read fails here, by name."""
    if isinstance(store, PretrainedModel):
        yield runner.put(store)
        return
    with runner.serve(store) as shards:
        served = LoadedShards.of(shards, store.fitted.states, store.counts)
        yield runner.put(ServedStore(store.changed(shards=()), store.identity, served))


def model_of(store: Store, identity: str = "") -> Model:
    """Only the latest is kept: a large vocabulary's decoder takes hundreds of megabytes."""
    with _lock:
        if (key := (store.location, identity or store.identity)) not in _models:
            _models.clear()
            _models[key] = Model(store)
        return _models[key]


def drop_models() -> None:
    with _lock:
        _models.clear()
