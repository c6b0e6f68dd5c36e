"""End a local Ray's processes and delete its folder when the driver ends, even if that is killed.

Ray's own clean-up leaves some of them for a minute or more.
"""

import shutil
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

import psutil

_LOOK_EVERY = 1.0  # seconds


@contextmanager
def reaping(folder: str) -> Iterator[Callable[[], None]]:
    """Gives a function that hands the reaper the processes that were started with that folder."""
    command = [sys.executable, "-P", __file__, folder]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, start_new_session=True
    ) as reaper:
        before = set(psutil.Process().children(recursive=True))

        def adopt() -> None:
            for process in set(psutil.Process().children(recursive=True)) - before:
                with suppress(psutil.Error):
                    if reaper.stdin and any(folder in argument for argument in process.cmdline()):
                        reaper.stdin.write(b"%d\n" % process.pid)
                        reaper.stdin.flush()

        yield adopt


def _with_children(known: set[psutil.Process]) -> set[psutil.Process]:
    running = {process for process in known if process.is_running()}
    ids = {process.pid for process in running}
    return running | {process for process in psutil.process_iter(["ppid"]) if process.info["ppid"] in ids}


def _reap(folder: str) -> None:
    """Workers are orphaned the moment the driver dies, so they are noted while they can still be traced."""
    # A `psutil.Process` will not mistake a later process of the same id.
    known: set[psutil.Process] = set()
    adopted: list[psutil.Process] = []

    def listen() -> None:
        for pid in sys.stdin:  # until the driver ends
            with suppress(psutil.Error):
                adopted.append(psutil.Process(int(pid)))

    listener = threading.Thread(target=listen, daemon=True)
    listener.start()
    while listener.is_alive():
        known = _with_children(known.union(adopted))
        listener.join(_LOOK_EVERY)
    for process in _with_children(known.union(adopted)):
        with suppress(psutil.Error):
            process.kill()
    shutil.rmtree(folder, ignore_errors=True)


if __name__ == "__main__":
    _reap(sys.argv[1])
