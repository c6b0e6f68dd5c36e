"""The features that a flat start runs on, whatever the store's front end is.

An encoder's frames each know their whole utterance, so Viterbi training on them can settle on phones
that sit far from their sounds. Cepstra cannot; their alignment is where the front end's own starts.
"""

import numpy as np

from soundalike.hmm.features.spectral import Spectral

CEPSTRA = Spectral("mfcc")
AS_GIVEN = Spectral("mfcc", context=0)  # a front end that takes guide features as they are
_LOUDNESS = CEPSTRA.context * CEPSTRA.order  # the column of the middle frame's first cepstrum


def guide_features(cepstra: np.ndarray, frames: int, frame_seconds: float) -> np.ndarray:
    """Stacked ``cepstra`` at the rate of another front end, which gave ``frames`` frames."""
    rows = np.round(np.arange(frames) * frame_seconds / CEPSTRA.frame_seconds).astype(int)
    return CEPSTRA.expand(cepstra)[np.minimum(rows, len(cepstra) - 1)].astype(np.float16)


def loud_frames(guide: np.ndarray) -> np.ndarray:
    """A first guess at which frames are speech."""
    loudness = guide[:, _LOUDNESS].astype(np.float32)
    quiet, loud = np.percentile(loudness, [3, 95])
    return loudness >= quiet + 0.25 * (loud - quiet)
