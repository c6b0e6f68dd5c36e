"""What the reader needs from a library that decodes audio."""

from collections.abc import Iterator
from typing import Protocol

import numpy as np

from soundalike.errors import SoundalikeError


class DecodeError(SoundalikeError):
    """The library cannot open the file, or cannot go on. The reader decides what that means to the user."""


class AudioDecoder(Protocol):
    """An open file. Positions and lengths count samples of one channel, at the file's own rate."""

    rate: int
    channels: int
    promised: int | None  # the length that the header gives, if the format has a reliable one
    floats: bool  # samples are stored as floats, on any scale
    damaged: bool  # signs of a cut or of corruption other than a short length

    def blocks(self, first: int, last: int | None) -> Iterator[np.ndarray]:
        """float32 ``[samples, channels]`` from ``first`` up to ``last`` or the end. Only `floats` can be read twice."""

    def measure(self) -> int:
        """The length that the file really holds, found as cheaply as the format allows."""

    def close(self) -> None: ...
