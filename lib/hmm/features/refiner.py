"""From a rough separation of speech and noise to clean log energies, by a network."""

import numpy as np

from soundalike.hmm.acoustics.mlp import Mlp
from soundalike.sparse.noise import Separation

OFFSETS = np.array([-8, -4, -2, -1, 0, 1, 2, 4, 8])
_STRETCH = 1.15  # a least-squares estimate varies less than what it estimates
# In the network, which hears words in unfamiliar noise, against the filter, which loses weak ones.
_TRUST = 0.6


def evidence(parts: Separation) -> np.ndarray:
    """float32 [frames, 3 * bands]: the logs of the input and of both its parts, whatever the channel's gains."""
    heard = np.log(parts.heard + 1e-4 * parts.heard.mean() + 1e-20)
    floor, mean = 0.03 * (parts.speech + parts.noise) + 1e-4 * parts.heard.mean() + 1e-20, heard.mean(axis=0)
    logs = (heard, np.log(parts.speech + floor) + 1, np.log(parts.noise + floor))
    return np.hstack([one - mean for one in logs], dtype=np.float32)


def target(clean: np.ndarray) -> np.ndarray:
    """What the network should give for these mel energies: log magnitudes, less each band's mean."""
    logs = np.log(clean + 1e-6 * clean.mean() + 1e-30) / 2
    return (logs - logs.mean(axis=0)).astype(np.float32)


def refined(parts: Separation, network: Mlp) -> np.ndarray:
    """Magnitudes, as in a `Separation`."""
    mapped = np.clip(_STRETCH * network.outputs(evidence(parts)), -15, 15)
    return np.exp(_TRUST * mapped) * (parts.filtered() + 1e-3 * parts.heard.mean()) ** (1 - _TRUST)
