"""Shard actors. Ray restarts one that dies, and a cluster that has grown gets a new set, spread over all its nodes."""

import os
import time
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np
import ray
from ray.exceptions import RayActorError, RayError, RayTaskError

from soundalike import clock
from soundalike.cluster.holder import ShardHolder, SharedOut
from soundalike.cluster.local_ray import HOME
from soundalike.cluster.placement import memory_for, shares_for
from soundalike.cluster.runner import Handle, WorkerDiedError
from soundalike.errors import ClusterError
from soundalike.retrieval.exemplars import Shards
from soundalike.storage.exemplars import Share
from soundalike.storage.store import Store

Result = TypeVar("Result")
Nodes = Mapping[str, Mapping[str, float]]  # the resources of each live node
USER_HOME = "SOUNDALIKE_USER_HOME"
TRIES = 4  # further tries of a task whose worker died, or of a call whose actor did
_GROWTH = 1.5  # times the nodes, before shards are loaded anew


def restore_home() -> None:
    """A local Ray starts under a home of its own; the work needs the user's caches and credentials."""
    if home := os.environ.get(USER_HOME):
        os.environ[HOME] = home


def computing(nodes: Nodes) -> Nodes:
    """A node with no CPUs, such as a head, is not meant to compute."""
    return {name: own for name, own in nodes.items() if own.get("CPU")}


# An actor keeps its CPUs for life, so it reserves none: a task that waits for it lends its own.
@ray.remote(num_cpus=0, max_restarts=-1, scheduling_strategy="SPREAD")
class ShardActor:
    """It is given its share by whoever finds it without one. Ray cannot promise to keep a constructor's large arguments."""

    def __init__(self) -> None:
        restore_home()
        self._holder: ShardHolder | None = None

    @ray.method(max_task_retries=-1)
    def hold(self, store: Store, share: Share) -> None:
        """It returns once the actor is up, however long that takes."""
        self._holder = self._holder or ShardHolder(store, share)

    def run(self, function: Callable[..., Any], arguments: Sequence[Any]) -> tuple[Any, float] | None:
        started = time.thread_time()
        return (self._holder.run(function, arguments), time.thread_time() - started) if self._holder else None


class ActorSet(SharedOut):
    """Actors that hold a store between them. Ray ends them once neither the driver nor a task refers to the set."""

    def __init__(self, store: Store, nodes: Nodes) -> None:
        busy = computing(nodes)
        self._shares = shares_for(store.manifest, [own.get("memory", 0) for own in busy.values()])
        super().__init__(store, self._shares)
        idle = [name for name in nodes if name not in busy]
        where = {"ray.io/node-id": f"!in({','.join(idle)})"} if idle else {}
        threads = int(max(1, *(own["CPU"] for own in busy.values())))
        self._store, self.nodes = ray.put(store), len(busy)
        self.actors = [
            ShardActor.options(  # type: ignore[attr-defined]
                memory=memory_for(store.manifest, share), max_concurrency=threads, label_selector=where
            ).remote()
            for share in self._shares
        ]

    def start(self, n: int) -> Handle:
        return self.actors[n].hold.remote(self._store, self._shares[n])

    def ask(self, function: Callable[..., Result], requests: Mapping[int, Sequence[Any]]) -> list[Result]:
        """A call that kills its actor on every try fails as one that kills its worker does."""
        calls = {n: self.actors[n].run.remote(function, arguments) for n, arguments in requests.items()}
        return [self._answer(n, call, function, requests[n]) for n, call in calls.items()]

    def _answer(
        self, n: int, call: Handle, function: Callable[..., Result], arguments: Sequence[Any]
    ) -> Result:
        for tried in range(TRIES + 1):
            try:
                if answer := _awaited(self.actors[n].run.remote(function, arguments) if tried else call):
                    clock.charge(answer[1])
                    return answer[0]
            except RayTaskError as error:
                raise error.cause from error
            except (RayActorError, ray.exceptions.OutOfMemoryError):
                pass
            try:
                _awaited(self.start(n))
            except RayError as error:
                raise ClusterError(f"a shard actor cannot be kept running: {error}") from error
        raise WorkerDiedError("a shard actor died on every try")


def _awaited(call: Handle) -> Any:
    """Under `ray.get` a task gives its CPU back, and Ray starts a process for every task that is queued."""
    return call.future().result()


class ActorShards(Shards):
    """Stands for the set of actors that was current when the running task was submitted."""

    def __init__(self) -> None:
        self.key = uuid.uuid4().hex

    @property
    def first_ids(self) -> np.ndarray:  # type: ignore[override]
        return current[self.key].first_ids

    @property
    def first_lists(self) -> np.ndarray:  # type: ignore[override]
        return current[self.key].first_lists

    def ask(self, function: Callable[..., Result], requests: Mapping[int, Sequence[Any]]) -> list[Result]:
        return current[self.key].ask(function, requests)


current: dict[str, ActorSet] = {}  # by the key of their `ActorShards`, in the driver and in a running task


@contextmanager
def using(sets: Mapping[str, ActorSet]) -> Iterator[None]:
    """For one task. An idle worker keeps no actor alive."""
    current.update(sets)
    try:
        yield
    finally:
        current.clear()


class Spreader:
    """The driver's side of one store's actors. A new set takes over only when all of it is up."""

    def __init__(self, store: Store, nodes: Nodes) -> None:
        self._store, self.shards = store, ActorShards()
        self._calls: list[Handle] = []  # of the newest actors that are not up yet
        self._start(nodes)

    def waiting(self, seconds: float = 0) -> int:
        """How many of the newest actors are still not up after so long."""
        if self._calls:
            self._calls = ray.wait(self._calls, num_returns=len(self._calls), timeout=seconds)[1]
        if not self._calls:
            current[self.shards.key] = self._newest
        return len(self._calls)

    def follow(self, nodes: Nodes) -> None:
        if not self.waiting() and len(computing(nodes)) >= _GROWTH * self._newest.nodes:
            self._start(nodes)

    def stop(self) -> None:
        for own in {current.pop(self.shards.key, self._newest), self._newest}:
            for actor in own.actors:
                ray.kill(actor)

    def _start(self, nodes: Nodes) -> None:
        self._newest = ActorSet(self._store, nodes)
        self._calls = [self._newest.start(n) for n in range(len(self._newest.actors))]
