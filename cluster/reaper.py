"""End a local Ray's processes and delete its folder when the driver ends, even if that is killed.

Ray's own clean-up leaves some of them for a minute or more.
"""

import shutil
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

import psutil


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


def _reap(folder: str) -> None:
    adopted = []
    for line in sys.stdin:  # ends when the driver does
        with suppress(psutil.Error):
            adopted.append(psutil.Process(int(line)))  # which will not mistake a later process of the same id
    for process in adopted:
        with suppress(psutil.Error):
            for member in (*process.children(recursive=True), process):
                with suppress(psutil.Error):
                    member.kill()
    shutil.rmtree(folder, ignore_errors=True)


if __name__ == "__main__":
    _reap(sys.argv[1])
