"""What a worker keeps between tasks. Tasks stay stateless, so Ray may run any of them anywhere, twice."""

import threading
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar

from soundalike.storage.erased import drop_erased
from soundalike.storage.store import Store

if TYPE_CHECKING:
    from soundalike.hmm.model import Model

Loaded = TypeVar("Loaded")
_lock = threading.Lock()
_models: dict[tuple[object, str, str], Any] = {}


def loaded(kind: Callable[[Store], Loaded], store: Store, identity: str = "") -> Loaded:
    """An engine's model of a store. Only the latest is kept, since one can take hundreds of megabytes.

    A store that is sent without its shards comes with the ``identity`` of the whole.
    """
    with _lock:
        if (key := (kind, store.location, identity or store.identity)) not in _models:
            drop_erased(store)
            _models.clear()
            _models[key] = kind(store)
        return _models[key]


def model_of(store: Store, identity: str = "") -> "Model":
    """The HMM's."""
    from soundalike.hmm.model import Model

    return loaded(Model, store, identity)


def drop_models() -> None:
    with _lock:
        _models.clear()
