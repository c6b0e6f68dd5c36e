"""Choose where a job runs, and leave nothing running afterwards."""

import logging
import os
import signal
import socket
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from soundalike.cluster.in_process import thread_runner
from soundalike.cluster.local_ray import OOM_RETRIES, loopback_environment
from soundalike.cluster.process import Shared, cores, environment, one_thread
from soundalike.cluster.runner import Runner
from soundalike.errors import ClusterError, InputError

_LONG = 120  # seconds, of a job that ends by giving its cost
# A task on a host that falls silent is run again only when its connection is given up: by default after seven minutes.
# Ray's servers refuse pings that come more often than this, unless all nodes are told.
_KEEPALIVE = {"RAY_grpc_client_keepalive_time_ms": "65000", "RAY_grpc_client_keepalive_timeout_ms": "30000"}
_session = Shared()  # a process can be connected to one Ray only


@contextmanager
def connect(address: str | None, workers: int | None, is_small: Callable[[], bool]) -> Iterator[Runner]:
    """``address`` is ``none``, ``local`` or a cluster's.

    With no address: the Ray that this program or ``ray job submit`` has set up, else this process for a
    small job and a local Ray for any other.
    """
    if workers is not None and workers < 1:
        raise InputError(f"workers must be at least 1, not {workers}")
    if address is None and not _is_connected():
        address = os.environ.get("RAY_ADDRESS") or ("none" if is_small() else "local")
    with one_thread():
        if address == "none":
            with thread_runner(workers or cores()) as runner, _billed(runner):
                yield runner
            return
        with _session.held(lambda: _connected(address or "local", workers or cores())):
            from soundalike.cluster.on_ray import RayRunner

            with _billed(on_ray := RayRunner(workers)):
                yield on_ray


@contextmanager
def _billed(runner: Runner) -> Iterator[None]:
    started = time.monotonic()
    yield
    if (seconds := time.monotonic() - started) > _LONG:
        logging.getLogger("soundalike").info(
            "Took %.0f min, and %.2f core-hours", seconds / 60, runner.core_seconds / 3600
        )


def _is_connected() -> bool:
    # Another thread may be half way through importing it.
    return getattr(sys.modules.get("ray"), "is_initialized", lambda: False)()


@contextmanager
def _connected(address: str, cpus: int) -> Iterator[None]:
    if _is_connected():  # by the calling program
        yield
        return
    session = _local_ray(cpus) if address == "local" else _cluster(address)
    with ThreadPoolExecutor(1) as keeper, ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            stack.enter_context(session)
        else:  # Ray's processes die with the thread that started them, which may end before another job does
            keeper.submit(stack.enter_context, session).result()
        yield


@contextmanager
def _local_ray(cpus: int) -> Iterator[None]:
    from soundalike.cluster.reaper import reaping

    # Ray's sockets lie under its temporary folder, and their paths may not pass 103 bytes.
    parent = tempfile.gettempdir() if len(tempfile.gettempdir()) < 20 or os.name == "nt" else "/tmp"
    folder = tempfile.mkdtemp(prefix="ray", dir=parent)
    with reaping(folder) as adopt, ExitStack() as stack:
        with environment(loopback_environment(Path(folder))):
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
    defaults = {name: os.environ.get(name, value) for name, value in (_KEEPALIVE | OOM_RETRIES).items()}
    with environment({"RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0", **defaults}), _ray(address=address):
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
        # Ray takes over the debugger and SIGTERM, and does not give them back.
        debugger = os.environ.get("PYTHONBREAKPOINT", "")
        stack.enter_context(environment({"RAY_IGNORE_UNHANDLED_ERRORS": "1", "PYTHONBREAKPOINT": debugger}))
        stack.callback(_restore_sigterm, signal.getsignal(signal.SIGTERM))
        stack.callback(ray.shutdown)
        try:
            ray.init(logging_level=logging.ERROR, log_to_driver=False, **options)
        except (OSError, ValueError, RuntimeError, ray.exceptions.RayError) as error:
            raise ClusterError(f"Ray cannot be reached at {options['address']}: {error}") from error
        yield


def _restore_sigterm(handler: Any) -> None:
    with suppress(ValueError, TypeError):  # only the main thread may, and only to a handler that Python set
        signal.signal(signal.SIGTERM, handler)


def _log_notice(notice: Mapping[str, Any], **_: Any) -> None:
    for line in (
        line for line in notice["lines"] if "ShardActor.hold" not in line
    ):  # which is tried until it works
        logging.getLogger("soundalike").warning("Ray: %s", line.partition(". ")[0])
