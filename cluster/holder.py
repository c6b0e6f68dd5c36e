"""The class behind a shard actor. A small job uses it directly."""

import threading
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from soundalike.retrieval.exemplars import Exemplars
from soundalike.storage.shards import load_exemplars
from soundalike.storage.store import Store

Result = TypeVar("Result")


class ShardHolder:
    """Holds consecutive shards. It has no other state, so a restart or a repeated call changes no answer."""

    def __init__(self, store: Store, first_id: int = 0) -> None:
        self._store, self._first_id = store, first_id
        self._exemplars: Exemplars | None = None
        self._loading = threading.Lock()

    def run(self, function: Callable[..., Result], arguments: Sequence[Any]) -> Result:
        # Loading here, not in the constructor, lets a damaged shard fail the call by name.
        with self._loading:
            if self._exemplars is None:
                self._exemplars = load_exemplars(self._store, self._first_id)
        return function(self._exemplars, *arguments)

    def map(self, function: Callable[..., Result], *arguments: Any) -> list[Result]:
        return [self.run(function, arguments)]
