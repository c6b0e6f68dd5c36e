"""Run a job on Ray: stateless tasks that Ray retries, and shard actors that it restarts."""

import logging
import os
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

import ray
from ray.exceptions import RayActorError, RayError, RayTaskError
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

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
USER_HOME = "SOUNDALIKE_USER_HOME"
_TRIES = 4  # further tries of a task whose worker died, or of a call whose actor did
_PATIENCE = 30  # seconds of waiting for the cluster, before the user is told
_LEAST_WINDOW = 8
_log = logging.getLogger("soundalike")


def _restore_home() -> None:
    """A local Ray starts under a home of its own; the work needs the user's caches and credentials."""
    if home := os.environ.get(USER_HOME):
        os.environ[HOME] = home


@ray.remote(num_cpus=1, max_retries=_TRIES)
def work(function: Callable[..., Any], *arguments: Any) -> Any:
    _restore_home()
    return function(*arguments)


# An actor keeps its CPUs for life, so it reserves none: a task that waits for it lends its own.
@ray.remote(num_cpus=0, max_restarts=-1, scheduling_strategy="SPREAD")
class ShardActor:
    """It is given its share by whoever finds it without one. Ray cannot promise to keep a constructor's large arguments."""

    def __init__(self) -> None:
        _restore_home()
        self._holder: ShardHolder | None = None

    @ray.method(max_task_retries=-1)
    def hold(self, store: Store, share: Share) -> None:
        """It returns once the actor is up, however long that takes."""
        self._holder = self._holder or ShardHolder(store, share)

    def run(self, function: Callable[..., Any], arguments: Sequence[Any]) -> tuple[Any, float] | None:
        started = time.thread_time()
        return (self._holder.run(function, arguments), time.thread_time() - started) if self._holder else None


class ActorShards(SharedOut):
    def __init__(self, store: Store, shares: Sequence[Share], actors: Sequence[Any]) -> None:
        super().__init__(store, shares)
        self._store, self._shares, self.actors = ray.put(store), shares, actors

    def start(self, n: int) -> Handle:
        return self.actors[n].hold.remote(self._store, self._shares[n])

    def ask(self, function: Callable[..., Result], requests: Mapping[int, Sequence[Any]]) -> list[Result]:
        """A call that kills its actor on every try fails as one that kills its worker does."""
        calls = {n: self.actors[n].run.remote(function, arguments) for n, arguments in requests.items()}
        return [self._answer(n, call, function, requests[n]) for n, call in calls.items()]

    def _answer(
        self, n: int, call: Handle, function: Callable[..., Result], arguments: Sequence[Any]
    ) -> Result:
        for tried in range(_TRIES + 1):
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


class RayRunner:
    def __init__(self, workers: int | None) -> None:
        self._most, self._spent = workers, 0.0
        self._counted, self._cpus = time.monotonic(), _cpus()

    @property
    def workers(self) -> int:
        """Follows the cluster as nodes come and go."""
        if time.monotonic() > self._counted + 2:
            self._spent, self._counted, self._cpus = self.core_seconds, time.monotonic(), _cpus()
        return max(1, min(self._most or self._cpus, self._cpus))

    @property
    def window(self) -> int:
        """Queued tasks keep workers from waiting for the driver, and are the demand that an autoscaler sees."""
        return min(window := max(2 * self.workers, _LEAST_WINDOW), self._most or window)

    @property
    def core_seconds(self) -> float:
        return self._spent + min(self._most or self._cpus, self._cpus) * (time.monotonic() - self._counted)

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Handle:
        return work.options(name=function.__name__).remote(function, *arguments)

    def submit_pair(self, function: Callable[..., Any], *arguments: Any) -> tuple[Handle, Handle]:
        first, second = work.options(name=function.__name__, num_returns=2).remote(function, *arguments)
        return first, second

    def put(self, value: Any) -> Handle:
        return ray.put(value)

    def get(self, handle: Handle) -> Any:
        try:
            self.finished([handle])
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
        while not (done := ray.wait(list(handles), timeout=_PATIENCE, fetch_local=False)[0]):
            if not _cpus():
                _log.warning("waiting for a worker node: the cluster has no CPUs yet")
        return done

    def on_every_node(self, function: Callable[..., Any], *arguments: Any) -> None:
        """A node that dies meanwhile is passed over."""
        nodes = (
            NodeAffinitySchedulingStrategy(name, soft=True)
            for name, own in _nodes().items()
            if own.get("CPU")
        )
        for call in [
            work.options(num_cpus=0, scheduling_strategy=node).remote(function, *arguments) for node in nodes
        ]:
            self.get(call)

    @contextmanager
    def serve(self, store: Store) -> Iterator[Shards]:
        # A node with no CPUs, such as a head, is not meant to compute.
        while not (nodes := {name: own for name, own in _nodes().items() if own.get("CPU")}):
            self.finished([self.submit(int) for _ in range(self.window)])
        idle = [name for name in _nodes() if name not in nodes]
        where = {"ray.io/node-id": f"!in({','.join(idle)})"} if idle else {}
        threads, actors = int(max(1, *(own["CPU"] for own in nodes.values()))), []
        shares = shares_for(store.manifest, [own.get("memory", 0) for own in nodes.values()])
        try:
            for share in shares:
                options = ShardActor.options(  # type: ignore[attr-defined]
                    memory=memory_for(store.manifest, share), max_concurrency=threads, label_selector=where
                )
                actors.append(options.remote())
            shards = ActorShards(store, shares, actors)
            waiting = [shards.start(n) for n in range(len(actors))]
            while waiting := ray.wait(waiting, num_returns=len(waiting), timeout=2 * _PATIENCE)[1]:
                _log.warning("%d shard actors are waiting for memory that other jobs hold", len(waiting))
            yield shards
        finally:
            for actor in actors:
                ray.kill(actor)


def _cpus() -> int:
    return int(ray.cluster_resources().get("CPU", 0))


def _nodes() -> dict[str, dict[str, float]]:
    return {node["NodeID"]: node["Resources"] for node in ray.nodes() if node["Alive"]}


def _first_line(error: BaseException) -> str:
    return (str(error).strip().splitlines() or [type(error).__name__])[0]
