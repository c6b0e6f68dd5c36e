"""Run a small job on threads: the same functions and classes as on Ray, without its seconds of start-up."""

import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from typing import Any

from soundalike.cluster.holder import LocalShards
from soundalike.retrieval.exemplars import Shards
from soundalike.storage.store import Store


class ThreadRunner:
    """The hot loops release the interpreter's lock. Tasks start in order, so none waits on a later one."""

    def __init__(self, pool: ThreadPoolExecutor, workers: int) -> None:
        self._pool, self.workers, self.window, self._started = pool, workers, workers, time.monotonic()

    @property
    def core_seconds(self) -> float:
        return self.workers * (time.monotonic() - self._started)

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        return self._pool.submit(
            lambda: function(*(value.result() if isinstance(value, Future) else value for value in arguments))
        )

    def submit_pair(self, function: Callable[..., Any], *arguments: Any) -> tuple[Future[Any], Future[Any]]:
        pair = Future[Any](), Future[Any]()

        def part(both: Future[Any]) -> None:
            for index, future in enumerate(pair):
                try:
                    future.set_result(both.result()[index])
                except BaseException as error:
                    future.set_exception(error)

        self.submit(function, *arguments).add_done_callback(part)
        return pair

    def put(self, value: Any) -> Future[Any]:
        future = Future[Any]()
        future.set_result(value)
        return future

    def get(self, handle: Future[Any]) -> Any:
        return handle.result()

    def finished(self, handles: Sequence[Future[Any]]) -> list[Future[Any]]:
        return list(wait(handles, return_when=FIRST_COMPLETED).done)

    def on_every_node(self, function: Callable[..., Any], *arguments: Any) -> None:
        function(*arguments)

    @contextmanager
    def serve(self, store: Store) -> Iterator[Shards]:
        yield LocalShards(store)


@contextmanager
def thread_runner(workers: int) -> Iterator[ThreadRunner]:
    pool = ThreadPoolExecutor(workers, "soundalike")
    try:
        yield ThreadRunner(pool, workers)
    finally:
        pool.shutdown(cancel_futures=True)
