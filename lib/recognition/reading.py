"""What every last pass gives: one path, in a lattice of its rivals."""

from typing import NamedTuple

import numpy as np

from soundalike.decode.lattice import Lattice


class Reading(NamedTuple):
    lattice: Lattice
    costs: np.ndarray  # of each arc, for the words' posteriors
    path: np.ndarray
    chain: np.ndarray | None = None  # the template of each arc of the path, as rows of a template table
