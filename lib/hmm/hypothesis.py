"""What a search gives: one path in a lattice of alternatives, and the words that are read off it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from soundalike.hmm.decode.lattice import Lattice
from soundalike.hmm.scorers.base import Scores
from soundalike.hmm.templates.chains import Choices


class Matched(NamedTuple):
    """A lattice's templates. DTW costs are over the temperature, like a scorer's."""

    choices: Choices
    best: np.ndarray  # [arcs]: the cost of the best template
    average: np.ndarray  # [arcs]: the mean cost of the best few
    word: np.ndarray  # [arcs]: where a word ends, the same of its own templates, less that of its phones
    length: np.ndarray  # [arcs]: the cost of its length, by those of the templates


class LatticePath(NamedTuple):
    lattice: Lattice
    costs: np.ndarray  # of each arc, for the words' posteriors
    path: np.ndarray
    scores: Sequence[Scores] = ()  # that the first pass saw
    chain: np.ndarray | None = None  # the template of each arc of the path, as rows of a template table
    matched: Matched | None = None  # what a second pass chose that from
