"""Forward-backward over a left-to-right chain of states, for the hybrid network's soft targets."""

import numpy as np

from soundalike.kernels import kernel

KEPT = 3  # states for each frame


@kernel
def occupancies(likelihoods: np.ndarray, chain: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The `KEPT` likeliest states of each frame, and their posteriors.

    A path visits every state of ``chain`` in order. ``likelihoods`` is [frames, states], and not in logs.
    """
    frames, links = len(likelihoods), len(chain)
    forward = np.zeros((frames, links))
    forward[0, 0] = 1
    for t in range(1, frames):
        for i in range(max(0, links - frames + t), min(t + 1, links)):
            before = forward[t - 1, i] + (forward[t - 1, i - 1] if i else 0)
            forward[t, i] = before * likelihoods[t, chain[i]] + 1e-300
        forward[t] /= forward[t].sum()
    states, shares = np.zeros((frames, KEPT), np.int32), np.zeros((frames, KEPT), np.float32)
    backward = np.zeros(links + 1)
    backward[links - 1] = 1
    for t in range(frames - 1, -1, -1):
        both = forward[t] * backward[:links]
        both /= max(both.sum(), 1e-300)
        for place in range(KEPT):
            i = both.argmax()
            states[t, place], shares[t, place], both[i] = chain[i], both[i], 0
        for i in range(links):
            backward[i] *= likelihoods[t, chain[i]]
        for i in range(links):
            backward[i] += backward[i + 1]
        backward /= backward.sum()
    return states, shares
