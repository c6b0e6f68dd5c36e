"""A network that maps a rough separation of speech and noise to clean log mel magnitudes."""

import numpy as np

from soundalike.hmm.acoustics.mlp import Mlp
from soundalike.sparse.noise import Separation

OFFSETS = np.array([-8, -4, -2, -1, 0, 1, 2, 4, 8])  # of the frames that the network sees
_STRETCH = 1.15  # of its output, since a least-squares estimate varies less than what it estimates
# The network's weight against the Wiener-like filter. It invents speech in unfamiliar noise; the filter loses weak speech.
_NETWORK_WEIGHT = 0.6


def evidence(parts: Separation) -> np.ndarray:
    """The network's input, float32 [frames, 3 * bands]: log noisy, speech and noise magnitudes, mean-normalised."""
    noisy = np.log(parts.noisy + 1e-4 * parts.noisy.mean() + 1e-20)
    floor, mean = 0.03 * (parts.speech + parts.noise) + 1e-4 * parts.noisy.mean() + 1e-20, noisy.mean(axis=0)
    logs = (noisy, np.log(parts.speech + floor) + 1, np.log(parts.noise + floor))
    return np.hstack([one - mean for one in logs], dtype=np.float32)


def target(clean: np.ndarray) -> np.ndarray:
    """The network's training target for these clean mel energies: log magnitudes, mean-normalised."""
    logs = np.log(clean + 1e-6 * clean.mean() + 1e-30) / 2
    return (logs - logs.mean(axis=0)).astype(np.float32)


def refined(parts: Separation, network: Mlp) -> np.ndarray:
    """Clean mel magnitudes: the weighted geometric mean of the network's estimate and the filter's."""
    mapped = np.clip(_STRETCH * network.outputs(evidence(parts)), -15, 15)
    filtered = parts.filtered() + 1e-3 * parts.noisy.mean()
    return np.exp(_NETWORK_WEIGHT * mapped) * filtered ** (1 - _NETWORK_WEIGHT)
