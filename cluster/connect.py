"""Choose where a job runs, and leave nothing running afterwards."""

import logging
import os
import socket
import sys
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from soundalike.cluster.in_process import thread_runner
from soundalike.cluster.local_ray import loopback_environment
from soundalike.cluster.runner import Runner
from soundalike.errors import ClusterError, InputError

# Each worker has one core. It also keeps sums in one order, so results do not depend on the machine's size.
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def connect(address: str | None, workers: int | None, is_small: Callable[[], bool]) -> Iterator[Runner]:
    """``address`` is ``none``, ``local`` or a cluster's.

    With no address: the Ray that this program or ``ray job submit`` has set up, else this process for a
    small job and a local Ray for any other.
    """
    from threadpoolctl import threadpool_limits

    if workers is not None and workers < 1:
        raise InputError(f"workers must be at least 1, not {workers}")
    connected = "ray" in sys.modules and sys.modules["ray"].is_initialized()
    if address is None and not connected:
        address = os.environ.get("RAY_ADDRESS") or ("none" if is_small() else "local")
    with ExitStack() as stack:
        stack.enter_context(_environment(ONE_THREAD))
        stack.enter_context(threadpool_limits(1))
        if address == "none":
            yield stack.enter_context(thread_runner(workers or cores()))
            return
        if address and not connected:
            stack.enter_context(_local_ray(workers or cores()) if address == "local" else _cluster(address))
        from soundalike.cluster.on_ray import RayRunner

        yield RayRunner(workers)


@contextmanager
def _local_ray(cpus: int) -> Iterator[None]:
    from soundalike.cluster.reaper import reaping

    # Ray's sockets lie under its temporary folder, and their paths may not pass 103 bytes.
    parent = tempfile.gettempdir() if len(tempfile.gettempdir()) < 20 else "/tmp"
    folder = tempfile.mkdtemp(prefix="ray", dir=parent)
    with reaping(folder) as adopt, ExitStack() as stack:
        with _environment(loopback_environment(Path(folder))):
            from ray._private import ray_constants

            # The variable is read when Ray is imported, which the calling program may have done.
            stack.callback(setattr, ray_constants, "ENABLE_RAY_CLUSTER", _may_leave_machine())
            ray_constants.ENABLE_RAY_CLUSTER = False
            stack.enter_context(
                _ray(address="local", num_cpus=cpus, include_dashboard=False, _temp_dir=folder)
            )
        adopt()
        yield


def _may_leave_machine() -> bool:
    return _USERS_CHOICE.lower() in ("1", "true") if _USERS_CHOICE else sys.platform == "linux"


_USERS_CHOICE = os.environ.get("RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER", "")


@contextmanager
def _cluster(address: str) -> Iterator[None]:
    if address != "auto":
        _check_reachable(address)
    with _environment({"RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0"}), _ray(address=address):
        yield


def _check_reachable(address: str) -> None:
    """Ray itself tries for many minutes."""
    if "://" in address:
        raise ClusterError(
            f"{address}: --address takes a head node's HOST:PORT, on one of the cluster's machines. "
            "From elsewhere, use: ray job submit --address http://HOST:8265 -- soundalike ..."
        )
    try:
        parts = urlsplit(f"//{address}")
        if not parts.hostname or not parts.port:
            raise ValueError("give HOST:PORT, auto, local or none")
        socket.create_connection((parts.hostname, parts.port), timeout=10).close()
    except (OSError, ValueError) as error:
        raise ClusterError(
            f"no Ray cluster at {address}: {getattr(error, 'strerror', 0) or error}"
        ) from error


@contextmanager
def _ray(**options: Any) -> Iterator[None]:
    import ray
    from ray._private import worker

    with ExitStack() as stack:
        # Ray prints its notices, such as a worker's death, to standard output, in among the results.
        stack.callback(setattr, worker, "print_to_stdstream", worker.print_to_stdstream)
        worker.print_to_stdstream = _log_notice
        stack.enter_context(_environment({"RAY_IGNORE_UNHANDLED_ERRORS": "1"}))
        stack.callback(ray.shutdown)
        try:
            ray.init(logging_level=logging.ERROR, log_to_driver=False, **options)
        except (OSError, ValueError, RuntimeError, ray.exceptions.RayError) as error:
            raise ClusterError(f"Ray cannot be reached at {options['address']}: {error}") from error
        yield


def _log_notice(notice: Mapping[str, Any], **_: Any) -> None:
    for line in notice["lines"]:
        logging.getLogger("soundalike").warning("Ray: %s", line.partition(". ")[0])


@contextmanager
def _environment(variables: Mapping[str, str]) -> Iterator[None]:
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
