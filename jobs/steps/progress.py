"""Progress and warnings. They go through the ``soundalike`` logger; a terminal also gets a bar."""

import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

log = logging.getLogger("soundalike")
_LINE_EVERY = 20.0  # seconds, where there is no terminal


@contextmanager
def progress(stage: str, total: float) -> Iterator[Callable[[float], object]]:
    """Gives a function to call with each amount of work done."""
    if log.isEnabledFor(logging.INFO) and sys.stderr.isatty():
        from tqdm import tqdm

        layout = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}, {remaining} left"
        with tqdm(desc=stage, total=total, bar_format=layout, delay=1, leave=False, smoothing=0.05) as bar:
            yield lambda amount: bar.update(min(amount, total - bar.n))
        return
    started = said = time.monotonic()
    done = 0.0

    def advance(amount: float) -> None:
        nonlocal done, said
        done += amount
        if (now := time.monotonic()) > said + _LINE_EVERY and 0 < done < total:
            said = now
            log.info(
                "%s: %d%%, %s left", stage, 100 * done / total, spoken((now - started) * (total / done - 1))
            )

    yield advance


def spoken(seconds: float) -> str:
    """A duration, rounded as a person would say it."""
    if seconds < 100:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"
