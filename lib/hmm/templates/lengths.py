"""How long the templates of each state last: evidence that DTW warps away."""

from typing import NamedTuple

import numpy as np

from soundalike.arrays import sum_by
from soundalike.hmm.acoustics.states import SILENCE, States
from soundalike.hmm.decode.lattice import Lattice
from soundalike.retrieval.exemplars import Exemplars, Shards

_PRIOR_PHONES = 10.0  # a state leans on its unit, and that on all units
_LEAST_VARIANCE = 0.02
_FRAMES = 5_000_000  # from the start of the store: ample, and a large one need not be read whole
_STEPS = 1 << 10  # of a log length. Whole numbers sum alike, however the store is split


class Lengths(NamedTuple):
    """[states]: a log-normal over the frames of the phones that pass through each."""

    mean: np.ndarray
    variance: np.ndarray

    @classmethod
    def of(cls, shards: Shards, states: States) -> "Lengths":
        sums = np.sum(shards.map(_moments, states), axis=0) / _STEPS ** np.arange(3)
        overall = _smoothed(sums.sum(axis=0, keepdims=True), np.array([1.0, 2.0, 4.5]))
        by_unit = _smoothed(sum_by(states.unit_of, sums, len(states.units)), overall)
        _, mean, square = _smoothed(sums, by_unit[states.unit_of]).T
        return cls(mean, np.maximum(square - mean**2, _LEAST_VARIANCE))

    def costs(self, lattice: Lattice) -> np.ndarray:
        """Each arc's negative log density; nothing for a pause."""
        spoken, costs = lattice.unit != SILENCE, np.zeros(len(lattice.unit))
        length = np.log(lattice.time[lattice.target] - lattice.time[lattice.source])[spoken]
        mean, variance = (column[lattice.states[spoken]].mean(axis=1) for column in self)
        costs[spoken] = length + ((length - mean) ** 2 / variance + np.log(2 * np.pi * variance)) / 2
        return costs


def _moments(exemplars: Exemplars, states: States) -> np.ndarray:
    early = np.searchsorted(exemplars.phones.start, _FRAMES - exemplars.first_id)
    phones = exemplars.phones.take(np.flatnonzero(exemplars.phones.unit[:early] != SILENCE))
    own = states.of(np.column_stack([phones.unit, phones.position, phones.left, phones.right]))
    steps = np.round(_STEPS * np.log(phones.end - phones.start)).astype(np.int64)
    powers = steps[:, None] ** np.arange(3)
    return np.sum([sum_by(part, powers, states.count) for part in own.T], axis=0)


def _smoothed(sums: np.ndarray, prior: np.ndarray) -> np.ndarray:
    return (sums + _PRIOR_PHONES * prior) / (sums[:, :1] + _PRIOR_PHONES)
