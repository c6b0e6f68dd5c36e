"""Processor time of one piece of work: this thread's, and what shard actors spent on its behalf."""

import resource
import sys
import threading
import time

_charged = threading.local()


def cpu_seconds() -> float:
    return time.thread_time() + getattr(_charged, "seconds", 0.0)


def charge(seconds: float) -> None:
    _charged.seconds = getattr(_charged, "seconds", 0.0) + seconds


def peak_memory_mb() -> float:
    """Of this process, since it started."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e6 if sys.platform == "darwin" else 1e6 / 1024
    )
