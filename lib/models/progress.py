"""The progress of a model's download or conversion."""

import logging
import sys
from typing import Any

from tqdm import tqdm

log = logging.getLogger("soundalike")
_LINE_EVERY = 10.0  # seconds, where there is no terminal


class ByteProgress(tqdm):
    """A bar on a terminal, and elsewhere a line of the log now and then. The hub's client makes these too."""

    def __init__(self, *, stage: str = "Downloading", **options: Any) -> None:
        options.pop("name", None)
        options |= {"desc": stage, "unit": "B", "unit_scale": True, "leave": False, "position": None}
        if not sys.stderr.isatty():
            options |= {"mininterval": _LINE_EVERY, "maxinterval": _LINE_EVERY, "miniters": 1}
        super().__init__(**options | {"disable": not log.isEnabledFor(logging.INFO)})

    def display(self, msg: str | None = None, pos: int | None = None) -> Any:
        if sys.stderr.isatty():
            return super().display(msg, pos)
        if self.n and self.total and msg is None:
            log.info("%s: %d%% of %.0f MB", self.desc, 100 * self.n / self.total, self.total / 1e6)
        return False

    def update_transfer(self, *_: Any, **__: Any) -> None:
        """Without this method, the hub's client opens a second bar for the bytes on the network."""

    set_transfer_postfix_str = update_transfer


class NoProgress(tqdm):
    def __init__(self, **_: Any) -> None:
        super().__init__(disable=True)
