"""What a search gives: one path in a lattice of alternatives, and the words that are read off it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from soundalike.decode.lattice import Lattice
from soundalike.retrieval.citations import Citation
from soundalike.scorers.base import Scores
from soundalike.templates.chains import Choices

TimedPhone = tuple[str, float, float]  # with its start and end


class Matched(NamedTuple):
    """A lattice's templates. DTW costs are over the temperature, like a scorer's."""

    choices: Choices
    best: np.ndarray  # [arcs]: the cost of the best template
    average: np.ndarray  # [arcs]: the mean cost of the best few
    word: np.ndarray  # [arcs]: where a word ends, the same of its own templates, less that of its phones
    length: np.ndarray  # [arcs]: the cost of its length, by those of the templates


class Hypothesis(NamedTuple):
    lattice: Lattice
    costs: np.ndarray  # of each arc, for the words' posteriors
    path: np.ndarray
    scores: Sequence[Scores] = ()  # that the first pass saw
    chain: np.ndarray | None = None  # the template of each arc of the path, as rows of a template table
    matched: Matched | None = None  # what a second pass chose that from


class WordHypothesis(NamedTuple):
    """One recognised word. Its times are in frames, until `in_seconds`."""

    word: str
    start: float
    end: float
    confidence: float
    evidence: np.ndarray = np.empty(0)  # what the confidence was worked out from
    alternatives: tuple[tuple[str, float], ...] = ()
    citations: tuple[Citation, ...] = ()
    changes: tuple[float, ...] = ()  # when its chain of templates jumps to another place
    genders: tuple[int, ...] = ()  # a code for that of each template
    written: str | None = None  # if known. Of words that are written as one, all but the first have ""
    spaced: bool = True  # whether a space comes before that
    phones: tuple[TimedPhone, ...] = ()
    pretrained: bool = False  # whether it came from the pretrained model alone
    new: bool = False  # whether the first pass spelled it, and the store does not know it

    def in_seconds(self, origin: float, frame_seconds: float) -> "WordHypothesis":
        times = self.start, self.end, *self.changes
        start, end, *changes = (round(origin + frame * frame_seconds, 3) for frame in times)
        phones = tuple(
            (name, round(origin + first * frame_seconds, 3), round(origin + last * frame_seconds, 3))
            for name, first, last in self.phones
        )
        return self._replace(start=start, end=end, changes=tuple(changes), phones=phones)
