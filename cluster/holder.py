"""The class behind a shard actor. A small job uses it directly."""

import threading
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from soundalike.arrays import offsets_of
from soundalike.retrieval.exemplars import Shards
from soundalike.storage.exemplars import Share, StoredExemplars, whole
from soundalike.storage.store import Store

Result = TypeVar("Result")


class ShardHolder:
    """Holds a share of a store. It has no other state, so a restart or a repeated call changes no answer."""

    def __init__(self, store: Store, share: Share) -> None:
        self._store, self._share = store, share
        self._exemplars: StoredExemplars | None = None
        self._loading = threading.Lock()

    def run(self, function: Callable[..., Result], arguments: Sequence[Any]) -> Result:
        # Loading here, not in the constructor, lets a damaged shard fail the call by name.
        with self._loading:
            if self._exemplars is None:
                self._exemplars = StoredExemplars(self._store, self._share)
        return function(self._exemplars, *arguments)


class SharedOut(Shards):
    def __init__(self, store: Store, shares: Sequence[Share]) -> None:
        first = offsets_of(shard.frames for shard in store.manifest.shards)
        self.first_ids = first[[0, *(share.shards.stop for share in shares)]]
        self.first_lists = np.array([0, *(share.lists.stop for share in shares)])


class LocalShards(SharedOut):
    """Holders in this process; by default one."""

    def __init__(self, store: Store, shares: Sequence[Share] = ()) -> None:
        super().__init__(store, shares := shares or [whole(store)])
        self._holders = [ShardHolder(store, share) for share in shares]

    def ask(self, function: Callable[..., Result], requests: Mapping[int, Sequence[Any]]) -> list[Result]:
        return [self._holders[n].run(function, arguments) for n, arguments in requests.items()]
