"""Mix a noise recording into speech, for evaluation."""

import zlib

import numpy as np


def mixed(speech: np.ndarray, noise: np.ndarray, snr: float, seed: int) -> np.ndarray:
    """``snr`` is in dB, between the mean powers over the whole of ``speech``, pauses included.

    The place in the noise depends on the seed and on the speech alone, so it is the same at every SNR.
    """
    start = np.random.default_rng([seed, zlib.crc32(speech.tobytes())]).integers(len(noise))
    added = noise.take(np.arange(start, start + len(speech)), mode="wrap")
    gain = speech.std() / (added.std() + 1e-20) * 10 ** (-snr / 20)
    return speech + np.float32(gain) * added
