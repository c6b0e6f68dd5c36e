"""Keep loaded models in memory, so that a worker opens each one's graphs once."""

import threading
from collections.abc import Callable, Hashable
from typing import Any, TypeVar
from weakref import WeakValueDictionary

Loaded = TypeVar("Loaded")

_KEPT = 3  # enough for a recogniser, a language detector and a front end
_lock = threading.RLock()
_in_use = WeakValueDictionary[tuple[Hashable, int], Any]()
_recent: dict[Hashable, Any] = {}  # the latest used is last


def keep_loaded(model: Hashable, threads: int, load: Callable[[], Loaded]) -> Loaded:
    """What ``load`` gives. It is reused while a caller holds it, or while it is among the latest few models."""
    with _lock:
        loaded = _in_use[model, threads] = _in_use.get((model, threads)) or load()
        _recent.pop(model, None)
        _recent[model] = loaded
        if len(_recent) > _KEPT:
            del _recent[next(iter(_recent))]
        return loaded
