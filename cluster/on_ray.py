"""Run a job on Ray: stateless tasks that Ray retries, and shard actors that it restarts."""

import logging
import os
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

import ray
from ray.exceptions import RayActorError, RayError, RayTaskError

from soundalike import clock
from soundalike.cluster.holder import ShardHolder
from soundalike.cluster.local_ray import HOME
from soundalike.cluster.placement import group_shards, memory_for
from soundalike.cluster.runner import Handle, WorkerDiedError
from soundalike.errors import ClusterError
from soundalike.retrieval.exemplars import Shards
from soundalike.storage.store import Store

Result = TypeVar("Result")
USER_HOME = "SOUNDALIKE_USER_HOME"
_TRIES = 4  # further tries of a task whose worker died
_PATIENCE = 60  # seconds for actors to start, before the user is told
_RESTARTS = 100  # of one actor, before the job gives up on it


def _restore_home() -> None:
    """A local Ray starts under a home of its own; the work needs the user's caches and credentials."""
    if home := os.environ.get(USER_HOME):
        os.environ[HOME] = home


@ray.remote(num_cpus=1, max_retries=_TRIES)
def work(function: Callable[..., Any], *arguments: Any) -> Any:
    _restore_home()
    return function(*arguments)


# An actor keeps its CPUs for life, so it reserves none: a task that waits for it lends its own.
@ray.remote(num_cpus=0, max_restarts=_RESTARTS, max_task_retries=-1, scheduling_strategy="SPREAD")
class ShardActor:
    def __init__(self, store: Store, first_id: int) -> None:
        _restore_home()
        self._holder = ShardHolder(store, first_id)

    def run(self, function: Callable[..., Any], arguments: Sequence[Any]) -> tuple[Any, float]:
        started = time.thread_time()
        return self._holder.run(function, arguments), time.thread_time() - started


@dataclass(frozen=True)
class ActorShards:
    actors: tuple[Any, ...]

    def map(self, function: Callable[..., Result], *arguments: Any) -> list[Result]:
        try:
            answers = ray.get([actor.run.remote(function, arguments) for actor in self.actors])
        except RayTaskError as error:
            raise error.cause from error
        except RayActorError as error:
            raise ClusterError(f"a shard actor cannot be kept running: {error}") from error
        clock.charge(sum(seconds for _, seconds in answers))
        return [answer for answer, _ in answers]


class RayRunner:
    def __init__(self, workers: int | None) -> None:
        self._most = workers
        self._counted, self._cpus = -1e9, 1

    @property
    def workers(self) -> int:
        """Follows the cluster as nodes come and go."""
        if time.monotonic() > self._counted + 5:
            self._counted, self._cpus = time.monotonic(), max(1, int(ray.cluster_resources().get("CPU", 0)))
        return min(self._most or self._cpus, self._cpus)

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Handle:
        return work.options(name=function.__name__).remote(function, *arguments)

    def submit_pair(self, function: Callable[..., Any], *arguments: Any) -> tuple[Handle, Handle]:
        first, second = work.options(name=function.__name__, num_returns=2).remote(function, *arguments)
        return first, second

    def put(self, value: Any) -> Handle:
        return ray.put(value)

    def get(self, handle: Handle) -> Any:
        try:
            return ray.get(handle)
        except RayError as error:
            cause = error
            while isinstance(cause, RayTaskError):
                cause = cause.cause
            if isinstance(cause, ray.exceptions.WorkerCrashedError | ray.exceptions.OutOfMemoryError):
                raise WorkerDiedError(f"a worker died on every try: {_first_line(cause)}") from error
            if isinstance(cause, RayError):
                raise ClusterError(f"the cluster failed: {_first_line(cause)}") from error
            raise cause from error

    def finished(self, handles: Sequence[Handle]) -> list[Handle]:
        return ray.wait(list(handles), fetch_local=False)[0]

    @contextmanager
    def serve(self, store: Store) -> Iterator[Shards]:
        alive = {node["NodeID"]: node["Resources"] for node in ray.nodes() if node["Alive"]}
        # A node with no CPUs, such as a head, is not meant to compute.
        idle = [name for name, resources in alive.items() if not resources.get("CPU")]
        nodes = [resources for name, resources in alive.items() if name not in idle]
        where = {"ray.io/node-id": f"!in({','.join(idle)})"} if idle else {}
        shards = store.manifest.shards
        threads = int(max([1, *(node["CPU"] for node in nodes)]))
        actors, first_id = [], 0
        try:
            for group in group_shards(shards, [node["memory"] for node in nodes if node.get("memory")]):
                own = shards[group.start : group.stop]
                options = ShardActor.options(  # type: ignore[attr-defined]
                    memory=memory_for(own), max_concurrency=threads, label_selector=where
                )
                actors.append(options.remote(store.changed(shards=own), first_id))
                first_id += sum(shard.frames for shard in own)
            started = [actor.__ray_ready__.remote() for actor in actors]
            if waiting := ray.wait(started, num_returns=len(started), timeout=_PATIENCE)[1]:
                logging.getLogger("soundalike").warning(
                    "%d shard actors are waiting for memory that other jobs hold", len(waiting)
                )
            yield ActorShards(tuple(actors))
        finally:
            for actor in actors:
                ray.kill(actor)


def _first_line(error: BaseException) -> str:
    return (str(error).strip().splitlines() or [type(error).__name__])[0]
