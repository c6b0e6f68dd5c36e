"""What a job changes in the calling program's process, and puts back however jobs overlap."""

import math
import os
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

# Each worker has one core. It also keeps sums in one order, so results do not depend on the machine's size.
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class Shared:
    """A context that the first of overlapping jobs enters, and the last leaves."""

    def __init__(self) -> None:
        self._lock, self._stack, self._jobs = threading.RLock(), ExitStack(), 0

    @contextmanager
    def held(self, context: Callable[[], AbstractContextManager[object]]) -> Iterator[None]:
        with self._lock:
            if not self._jobs:
                self._stack.enter_context(context())
            self._jobs += 1
        try:
            yield
        finally:
            with self._lock:
                self._jobs -= 1
                if not self._jobs:
                    self._stack.close()


_limits, _variables = Shared(), Shared()
_chosen: dict[str, str] = {}  # the caller's own values of those variables


def cores(cgroups: Path = Path("/sys/fs/cgroup")) -> int:
    """Those that this process may use, within any CPU quota of its container."""
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for names in ("cpu.max",), ("cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"):
        with suppress(OSError, ValueError):  # no limit is "max" in version 2, and -1 in version 1
            quota, period = map(int, " ".join((cgroups / name).read_text() for name in names).split())
            count = min(count, math.ceil(quota / period)) if quota > 0 else count
    return count


@contextmanager
def one_core() -> Iterator[None]:
    """Numerical libraries use no further threads. OpenMP's limit is each thread's own; BLAS has only the process's."""
    with _limits.held(_process_limits), _pools_limited(per_thread=True):
        yield


@contextmanager
def one_thread() -> Iterator[None]:
    """Nor do those that are loaded meanwhile, or those of child processes."""
    with one_core(), _variables.held(lambda: environment(ONE_THREAD)):
        yield


def _process_limits() -> AbstractContextManager[None]:
    _chosen.update({name: os.environ.get(name, "") for name in ONE_THREAD})
    return _pools_limited(per_thread=False)


@lru_cache(maxsize=1)
def _libraries(modules: int) -> list[Any]:
    """Finding them takes milliseconds, so it is done again only when the count of ``modules`` has changed."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().lib_controllers


@contextmanager
def _pools_limited(*, per_thread: bool) -> Iterator[None]:
    def pools() -> Iterator[Any]:
        for pool in _libraries(len(sys.modules)):
            if ("openmp" in (pool.user_api, getattr(pool, "threading_layer", ""))) == per_thread:
                yield pool

    limited = list(pools())
    before = {pool.filepath: pool.num_threads for pool in limited}
    for pool in limited:
        pool.set_num_threads(1)
    try:
        yield
    finally:
        for pool in pools():
            # A library that was loaded meanwhile read our variables; it gets what the caller's would have given.
            name = "OMP" if per_thread else pool.internal_api.upper()
            chosen = _chosen.get(f"{name}_NUM_THREADS") or _chosen["OMP_NUM_THREADS"]
            pool.set_num_threads(before.get(pool.filepath) or (chosen.isdecimal() and int(chosen)) or cores())


@contextmanager
def environment(variables: Mapping[str, str]) -> Iterator[None]:
    """Not for overlapping use, except through `Shared`."""
    before = {name: os.environ.get(name) for name in variables}
    os.environ.update(variables)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value
