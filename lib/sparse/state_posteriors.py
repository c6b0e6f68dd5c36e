"""KL-HMM over phone posteriors or over their sparse codes (Bahaadini et al. 2014, section 4)."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from soundalike.sparse.coding import NONE, Solver, code
from soundalike.sparse.dense import Matrix

_SOLVER = Solver("kl", penalty=0.8, nonzeros=12, rounds=2, offers=12)


@dataclass(frozen=True)
class KlHmm:
    """Each state is a distribution over what is observed: phone parts, or else the ``centres``."""

    distributions: np.ndarray  # float32 [states, observed]
    centres: np.ndarray  # float32 [atoms, phone parts]; with no rows, the posteriors are used as they are

    @cached_property
    def _logs(self) -> np.ndarray:
        return np.ascontiguousarray(np.log(self.distributions).T)

    def observe(self, posteriors: np.ndarray) -> Any:
        """[frames, observed], dense or sparse; a row sums to 1."""
        from scipy.sparse import csr_array

        if not len(self.centres):
            return posteriors
        ids, weights = code(Matrix(self.centres), posteriors, _SOLVER)
        weights /= np.maximum(weights.sum(axis=1, keepdims=True), 1e-9)
        used = ids != NONE
        return csr_array((weights[used], (used.nonzero()[0], ids[used])), shape=(len(ids), len(self.centres)))

    def scores(self, observed: Any) -> np.ndarray:
        """Minus KL(observed, state), up to a constant per frame. The other direction is infinite at a code's zeros."""
        return observed @ self._logs

    def to_arrays(self) -> dict[str, np.ndarray]:
        return {"distributions": self.distributions, "centres": self.centres}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "KlHmm":
        return cls(**arrays)
