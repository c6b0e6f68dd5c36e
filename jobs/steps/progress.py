"""Progress and warnings. They go through the ``soundalike`` logger; a terminal also gets a bar."""

import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

log = logging.getLogger("soundalike")
_LINE_EVERY = 20.0  # seconds, where there is no terminal


@contextmanager
def progress(stage: str, total: float, *, speech: bool = False) -> Iterator[Callable[[float], object]]:
    """Gives a function to call with each amount of work done. That of ``speech`` is in seconds, and its rate is shown."""
    if log.isEnabledFor(logging.INFO) and sys.stderr.isatty():
        from tqdm import tqdm

        layout = (
            "{desc}: {percentage:3.0f}%|{bar}| {elapsed}, {remaining} left" + ", {rate_noinv_fmt}" * speech
        )
        with tqdm(
            desc=stage,
            total=total,
            bar_format=layout,
            unit=" s of speech",
            delay=1,
            leave=False,
            smoothing=0.05,
        ) as bar:
            yield lambda amount: bar.update(min(amount, total - bar.n))
        return
    started = said = time.monotonic()
    done = 0.0

    def advance(amount: float) -> None:
        nonlocal done, said
        done += amount
        if (now := time.monotonic()) > said + _LINE_EVERY and 0 < done < total:
            said = now
            left, rate = spoken((now - started) * (total / done - 1)), done / (now - started)
            log.info(
                "%s: %d%%, %s left%s",
                stage,
                100 * done / total,
                left,
                f", {rate:.1f} times real time" * speech,
            )

    yield advance


def spoken(seconds: float) -> str:
    """A duration, rounded as a person would say it."""
    if seconds < 100:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"


def ticker() -> Callable[[str], None]:
    """For work of unknown size: gives a function that logs its message now and then."""
    said = time.monotonic()

    def tick(message: str) -> None:
        nonlocal said
        if time.monotonic() > said + _LINE_EVERY:
            said = time.monotonic()
            log.info("%s", message)

    return tick
