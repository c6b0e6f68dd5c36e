"""Train the noise model's network on the corpus's own speech with noise mixed in."""

from collections.abc import Sequence

import numpy as np

from soundalike.arrays import offsets_of
from soundalike.audio.read import RATE
from soundalike.hmm.acoustics.mlp import Mlp
from soundalike.hmm.features import refiner
from soundalike.hmm.features.mel import mel_energies
from soundalike.hmm.training.optimiser import Dataset, Optimiser
from soundalike.sparse.noise import Spectra, noise_windows, separated

_COPIES, _EPOCHS, _MOST_SHOWN = 3, 8, 1_000_000
_HIDDEN = [384, 384]
_SNRS = (-3, 25)  # dB
_HIDDEN_AT_ONCE = 12  # utterances whose exemplars are left out together


def train_refiner(clean: Sequence[np.ndarray], owners: np.ndarray, speech: Spectra, noise: np.ndarray) -> Mlp:
    """``clean`` and ``noise`` are mel energies. No utterance is coded with its own exemplars, named by ``owners``."""
    mixer, exemplars, inputs, targets = _Mixer(clean, noise, speech.levels), noise_windows(noise), [], []
    for start in range(0, len(clean), _HIDDEN_AT_ONCE):
        batch = slice(start, start + _HIDDEN_AT_ONCE)
        others = speech.without(owners[batch])
        for energies in list(clean[batch]) * _COPIES:
            inputs.append(refiner.evidence(separated(mixer.noisy(energies), others, exemplars)))
            targets.append(refiner.target(energies))
    frames = np.concatenate(inputs, dtype=np.float16)
    shown = min(_EPOCHS * len(frames), _MOST_SHOWN)
    optimiser = Optimiser(refiner.OFFSETS, [*_HIDDEN, len(speech.levels)], frames, shown)
    dataset = Dataset(frames, offsets_of(map(len, inputs)), None, np.concatenate(targets))
    optimiser.run(dataset, np.arange(len(frames)), shown)
    return optimiser.network


class _Mixer:
    """Hiss, babble and the user's noise, in random shares, colours and swells, so that no one noise is learnt."""

    def __init__(self, speech: Sequence[np.ndarray], noise: np.ndarray, levels: np.ndarray) -> None:
        self._speech, self._random = speech, np.random.default_rng(0)
        hiss = mel_energies(self._random.standard_normal(30 * RATE, np.float32), len(levels))
        self._hiss = hiss / hiss.mean(axis=0) * levels**2
        self._noise = noise if len(noise) else self._hiss

    def noisy(self, clean: np.ndarray) -> np.ndarray:
        random, frames = self._random, len(clean)
        voices = random.integers(len(self._speech), size=random.integers(3, 9))
        babble = np.sum([_unit(self._piece(self._speech[n], frames)) for n in voices], axis=0)
        sources = (self._piece(self._hiss, frames), babble, self._piece(self._noise, frames))
        noise = np.tensordot(random.dirichlet([0.6, 0.4, 0.5]), [self._varied(one) for one in sources], 1)
        noise *= clean.mean() * 10 ** (-random.uniform(*_SNRS) / 10)
        beats = np.sqrt(clean * noise) * random.normal(0, 0.5, clean.shape)  # what the phases add or cancel
        return np.maximum(clean + noise + beats, 0.1 * (clean + noise)).astype(np.float32)

    def _piece(self, energies: np.ndarray, frames: int) -> np.ndarray:
        return energies.take(np.arange(frames) + self._random.integers(len(energies)), axis=0, mode="wrap")

    def _varied(self, energies: np.ndarray) -> np.ndarray:
        (frames, bands), random = energies.shape, self._random
        swell = self._curve(frames, 1 + frames // int(random.integers(15, 120)), random.uniform(0, 0.6))
        return _unit(energies * np.exp(self._curve(bands, 4, 1.2) + swell[:, None]))

    def _curve(self, length: int, pieces: int, spread: float) -> np.ndarray:
        knots = self._random.normal(0, spread, pieces + 1)
        return np.interp(np.linspace(0, pieces, length), np.arange(pieces + 1), knots)


def _unit(energies: np.ndarray) -> np.ndarray:
    return energies / (energies.mean() + 1e-30)
