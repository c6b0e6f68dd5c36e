"""What a front end is."""

from typing import ClassVar, NamedTuple, Protocol

import numpy as np

from soundalike.hmm.decode.ctc import CtcPosteriors


class Features(NamedTuple):
    values: np.ndarray  # float16 [frames, features]
    ctc: CtcPosteriors | None = None  # of an encoder that was trained to spell
    states: np.ndarray | None = None  # float16: what the encoder's own decoder reads


class FrontEnd(Protocol):
    """It works in two steps. What `extract` gives is compact, and is cached under its `key`."""

    states_per_unit: ClassVar[int]
    dimensions: ClassVar[int]  # of the projected frames
    unit_length: ClassVar[bool]  # whether those are scaled to one length

    @property
    def key(self) -> str: ...

    @property
    def frame_seconds(self) -> float: ...

    @property
    def letters(self) -> tuple[str, ...]: ...  # the names of its CTC outputs, if it has any

    def extract(self, samples: np.ndarray, threads: int = 1) -> Features: ...

    def expand(self, values: np.ndarray) -> np.ndarray:
        """The float32 input of the projection."""
        ...
