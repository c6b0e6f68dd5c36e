"""Features are kept as float16, and used as float32."""

import numpy as np

from soundalike.arrays import HALVES
from soundalike.kernels import kernel


def widened(values: np.ndarray) -> np.ndarray:
    """float16 to float32 by a look-up table, which is several times as fast as NumPy's own conversion."""
    bits = np.ascontiguousarray(values, np.float16).view(np.uint16).ravel()
    bits.flags.writeable = False  # numba would compile one kernel for writable input and one for read-only
    wide = np.empty(values.shape, np.float32)
    _look_up(bits, HALVES, wide.reshape(-1))
    return wide


@kernel
def _look_up(bits: np.ndarray, table: np.ndarray, found: np.ndarray) -> None:
    for n in range(len(bits)):
        found[n] = table[bits[n]]
