"""A segment's frames, in the 8-bit form in which they are cached and kept."""

import hashlib
from collections.abc import Sequence

import numpy as np

from soundalike.audio.read import RATE
from soundalike.corpus.segment import Segment
from soundalike.feature_cache import find_features, keep_features
from soundalike.transducer.model import Parakeet

_PEAK = 0.5  # that every segment is brought to
# The model loses the last word of a clip that ends on it, and zeros as padding can silence the whole clip.
_TAIL = np.random.default_rng(0).normal(0, 1e-3, int(0.32 * RATE)).astype(np.float32)
_SCALE_BYTES = 4


def encode(
    model: Parakeet, pieces: Sequence[np.ndarray], sources: Sequence[Segment | None], threads: int = 1
) -> list[np.ndarray]:
    """The packed frames of each piece of samples. Those that have a source go through the feature cache."""
    names = [f"{model.key}-{hashlib.sha1(piece.tobytes()).hexdigest()[:20]}" for piece in pieces]
    cached = (source and find_features(source, name) for source, name in zip(sources, names, strict=True))
    found = {n: arrays[0] for n, arrays in enumerate(cached) if arrays}
    if missing := [n for n in range(len(pieces)) if n not in found]:
        encoded = model.load(threads).encoder([_prepared(pieces[n]) for n in missing])
        for n, frames in zip(missing, encoded, strict=True):
            found[n] = packed(frames)
            if source := sources[n]:
                keep_features(source, names[n], [found[n]])
    return [found[n] for n in range(len(pieces))]


def packed(frames: np.ndarray) -> np.ndarray:
    """int8 [frames, width + 4]: each frame's codes, and then the bytes of its float32 step."""
    steps = (np.abs(frames).max(axis=1, keepdims=True) / 127 + 1e-20).astype("<f4")
    return np.hstack([np.round(frames / steps).astype(np.int8), steps.view(np.int8)])


def unpacked(codes: np.ndarray) -> np.ndarray:
    return codes[:, :-_SCALE_BYTES] * codes[:, -_SCALE_BYTES:].copy().view("<f4")


def _prepared(samples: np.ndarray) -> np.ndarray:
    gain = _PEAK / max(float(np.abs(samples).max(initial=0)), 1e-9)
    return np.concatenate([samples * np.float32(gain), _TAIL])
