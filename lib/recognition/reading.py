"""What every last pass gives: one path in a lattice of its rivals, and the words that are read off it."""

from typing import NamedTuple

import numpy as np

from soundalike.decode.lattice import Lattice
from soundalike.search.sources import Source


class Reading(NamedTuple):
    lattice: Lattice
    costs: np.ndarray  # of each arc, for the words' posteriors
    path: np.ndarray
    chain: np.ndarray | None = None  # the template of each arc of the path, as rows of a template table


class Heard(NamedTuple):
    """One recognised word. Its times are in frames, until `in_seconds`."""

    word: str
    start: float
    end: float
    confidence: float
    evidence: np.ndarray  # what the confidence was worked out from
    rivals: tuple[tuple[str, float], ...]
    sources: tuple[Source, ...]
    changes: tuple[float, ...]  # when its chain of templates jumps to another place
    genders: tuple[int, ...]  # a code for that of each template

    def in_seconds(self, origin: float, frame_seconds: float) -> "Heard":
        start, end, *changes = (
            round(origin + f * frame_seconds, 3) for f in (self.start, self.end, *self.changes)
        )
        return self._replace(start=start, end=end, changes=tuple(changes))
