"""Run a job on Ray, as stateless tasks that Ray retries."""

import logging
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import ray
from ray.exceptions import RayError, RayTaskError
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from soundalike.cluster import actors
from soundalike.cluster.runner import Handle, WorkerDiedError
from soundalike.errors import ClusterError
from soundalike.retrieval.exemplars import Shards
from soundalike.storage.store import Store

_PATIENCE = 30  # seconds of waiting for the cluster, before the user is told
_LEAST_WINDOW = 8
_log = logging.getLogger("soundalike")


@ray.remote(num_cpus=1, max_retries=actors.TRIES)
def work(sets: Mapping[str, actors.ActorSet], function: Callable[..., Any], *arguments: Any) -> Any:
    actors.restore_home()
    with actors.using(sets):
        return function(*arguments)


class RayRunner:
    def __init__(self, workers: int | None) -> None:
        self._most, self._spent = workers, 0.0
        self._counted, self._cpus = time.monotonic(), _cpus()
        self._spreaders: list[actors.Spreader] = []
        self._sets: dict[str, actors.ActorSet] = {}
        self._shared_sets = ray.put(self._sets)

    @property
    def workers(self) -> int:
        """Follows the cluster as nodes come and go."""
        if time.monotonic() > self._counted + 2:
            self._spent, self._counted, self._cpus = self.core_seconds, time.monotonic(), _cpus()
            for spreader in self._spreaders:
                spreader.follow(_nodes())
        return max(1, min(self._most or self._cpus, self._cpus))

    @property
    def window(self) -> int:
        """Queued tasks keep workers from waiting for the driver, and are the demand that an autoscaler sees."""
        return min(window := max(2 * self.workers, _LEAST_WINDOW), self._most or window)

    @property
    def core_seconds(self) -> float:
        return self._spent + min(self._most or self._cpus, self._cpus) * (time.monotonic() - self._counted)

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Handle:
        return self._submit(function, arguments)

    def submit_pair(self, function: Callable[..., Any], *arguments: Any) -> tuple[Handle, Handle]:
        first, second = self._submit(function, arguments, num_returns=2)
        return first, second

    def _submit(self, function: Callable[..., Any], arguments: Sequence[Any], **options: Any) -> Any:
        if self._sets != actors.current:
            self._sets = dict(actors.current)
            self._shared_sets = ray.put(self._sets)
        return work.options(name=function.__name__, **options).remote(self._shared_sets, function, *arguments)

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
        nodes = (NodeAffinitySchedulingStrategy(name, soft=True) for name in actors.computing(_nodes()))
        for call in [
            self._submit(function, arguments, num_cpus=0, scheduling_strategy=node) for node in nodes
        ]:
            self.get(call)

    @contextmanager
    def serve(self, store: Store) -> Iterator[Shards]:
        while not actors.computing(nodes := _nodes()):
            self.finished([self.submit(int) for _ in range(self.window)])
        self._spreaders.append(spreader := actors.Spreader(store, nodes))
        try:
            while waiting := spreader.waiting(2 * _PATIENCE):
                _log.warning("%d shard actors are waiting for memory that other jobs hold", waiting)
            yield spreader.shards
        finally:
            self._spreaders.remove(spreader)
            spreader.stop()


def _cpus() -> int:
    return int(ray.cluster_resources().get("CPU", 0))


def _nodes() -> dict[str, dict[str, float]]:
    return {node["NodeID"]: node["Resources"] for node in ray.nodes() if node["Alive"]}


def _first_line(error: BaseException) -> str:
    return (str(error).strip().splitlines() or [type(error).__name__])[0]
