"""CPU time of one piece of work: this thread's, plus what shard actors spent on its requests."""

import sys
import threading
import time
from contextlib import suppress

_charged = threading.local()


def cpu_seconds() -> float:
    return time.thread_time() + getattr(_charged, "seconds", 0.0)


def charge(seconds: float) -> None:
    """Add CPU time that was spent elsewhere to this thread's clock."""
    _charged.seconds = getattr(_charged, "seconds", 0.0) + seconds


def peak_memory_mb() -> float:
    """This process's peak resident memory; 0 where the system does not tell."""
    with suppress(ImportError):
        import resource

        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        return peak * (1 if sys.platform == "darwin" else 1024) / 1e6
    with suppress(ImportError, AttributeError):
        import psutil

        return psutil.Process().memory_info().peak_wset / 1e6  # only on Windows
    return 0.0
