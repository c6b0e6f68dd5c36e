"""Front ends that need no download: log mel energies and their cepstra, as Kaldi defines them."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from soundalike.arrays import stack
from soundalike.audio.read import RATE
from soundalike.errors import InputError, unknown
from soundalike.hmm.features.cepstra import mfcc, plp
from soundalike.hmm.features.front_end import Features
from soundalike.hmm.features.mel import HOP, mel_energies

_CEPSTRA = {"mfcc": (mfcc,), "fbank": (), "plp": (plp,), "mfcc+plp": (mfcc, plp)}
KINDS = tuple(_CEPSTRA)

_FLOOR = 1e-6  # of the recording's mean energy, for bands that a codec or a low sample rate has emptied
_DEAD = 1e-9  # of the recording's mean energy: a quieter frame is digital silence
_SLOPE = np.arange(-2, 3, dtype=np.float32) / 10  # the least-squares slope of five frames
_RASTA_POLE = 0.98  # forgets a level in about half a second


@dataclass(frozen=True)
class Spectral:
    """Normalised frames of one of the ``KINDS``, each stacked with ``context`` frames on both sides."""

    kind: str
    bands: int = 26
    order: int = 13  # cepstra kept by mfcc and by plp, the zeroth included
    context: int = 5
    rasta: bool = False  # band-pass the log energies instead of subtracting the recording's mean
    deltas: bool = False  # append each frame's slopes before stacking

    states_per_unit: ClassVar[int] = 3
    dimensions: ClassVar[int] = 40
    unit_length: ClassVar[bool] = False
    frame_seconds: ClassVar[float] = HOP / RATE
    letters: ClassVar[tuple[str, ...]] = ()

    def __post_init__(self) -> None:
        if self.kind not in KINDS:
            raise InputError(unknown("spectral front end", self.kind, KINDS))
        limits = {"bands": (8, 80), "order": (1, self.bands), "context": (0, 25)}
        for name, (low, high) in limits.items():
            if not low <= getattr(self, name) <= high and (name != "order" or self.kind != "fbank"):
                raise InputError(f"{self.kind}: {name} must be from {low} to {high}")

    @property
    def key(self) -> str:
        return f"{self.kind}-1-{self.bands}-{self.order}" + ("-rasta" if self.rasta else "")

    def extract(self, samples: np.ndarray, threads: int = 1) -> Features:
        return self.from_energies(mel_energies(samples, self.bands))

    def from_energies(self, energies: np.ndarray) -> Features:
        """The features of float32 [frames, bands] mel ``energies``, which are left unchanged."""
        energies = _fill_digital_silence(energies)
        features = np.log(energies + max(_FLOOR * energies.mean(), 1e-20))
        if self.rasta:
            features = _rasta(features)
        if transforms := _CEPSTRA[self.kind]:
            features = np.hstack([transform(features, self.order) for transform in transforms])
        return Features((features if self.rasta else features - features.mean(axis=0)).astype(np.float16))

    def expand(self, values: np.ndarray) -> np.ndarray:
        frames = values.astype(np.float32)
        if self.deltas:
            frames = np.hstack([frames, _deltas(frames)])
        return stack(frames, np.arange(-self.context, self.context + 1))


def _fill_digital_silence(energies: np.ndarray) -> np.ndarray:
    """Digital silence is unlike any stored pause, so it is replaced by the recording's own quietest sound."""
    loudness = energies.sum(axis=1)
    dead = loudness < _DEAD * loudness.mean()
    if dead.any():
        quiet = ~dead & (loudness <= np.percentile(loudness[~dead], 10))
        return np.where(dead[:, None], np.median(energies[quiet], axis=0), energies)
    return energies


def _deltas(frames: np.ndarray) -> np.ndarray:
    return _SLOPE @ stack(frames, np.arange(-2, 3)).reshape(len(frames), len(_SLOPE), -1)


def _rasta(log_energies: np.ndarray) -> np.ndarray:
    """Hermansky and Morgan's band-pass filter: a leaky sum of the slopes, centred so that it adds no delay.

    It starts as if the first frame had always been sounding, so a steady input gives zeros throughout.
    """
    from scipy.signal import lfilter

    lead = len(_SLOPE) // 2  # the slopes just before the first frame already see the frames after it
    slopes = _deltas(np.pad(log_energies - log_energies[0], ((lead, 0), (0, 0))))
    return lfilter([1], [1, -_RASTA_POLE], slopes, axis=0)[lead:].astype(np.float32)
