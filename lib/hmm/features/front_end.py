"""The interface of front ends, which turn samples into features."""

from typing import ClassVar, NamedTuple, Protocol

import numpy as np

from soundalike.rescoring.ctc import CtcPosteriors


class Features(NamedTuple):
    values: np.ndarray  # float16 [frames, features]
    ctc: CtcPosteriors | None = None  # if the encoder has a CTC head
    states: np.ndarray | None = None  # float16: the encoder's output, for its own decoder


class FrontEnd(Protocol):
    """Features come in two steps: `extract` gives compact ones, which are cached under `key`, and `expand` splices them."""

    states_per_unit: ClassVar[int]
    dimensions: ClassVar[int]  # of the projected frames
    unit_length: ClassVar[bool]  # whether the projected frames are length-normalised

    @property
    def key(self) -> str: ...

    @property
    def frame_seconds(self) -> float: ...

    @property
    def letters(self) -> tuple[str, ...]: ...  # the labels of its CTC head, if it has one

    def extract(self, samples: np.ndarray, threads: int = 1) -> Features: ...

    def expand(self, values: np.ndarray) -> np.ndarray:
        """The float32 input of the projection."""
        ...
