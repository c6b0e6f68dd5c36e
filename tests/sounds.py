"""Synthetic sounds that are not speech, and a synthetic whisper."""

import numpy as np
from scipy.signal import istft, stft

from soundalike.audio.read import RATE


def noise(seconds, slope=0.0, seed=0):
    """Gaussian noise of unit power whose spectrum falls as frequency to the ``slope``."""
    length = int(seconds * RATE)
    spectrum = np.fft.rfft(np.random.default_rng(seed).normal(size=length))
    samples = np.fft.irfft(spectrum / np.arange(1, len(spectrum) + 1) ** (slope / 2), length)
    return (samples / samples.std()).astype(np.float32)


def gusts(seconds, seed=0):
    """Low noise that swells and fades, like wind or passing cars."""
    swell = np.random.default_rng(seed).uniform(-1, 1, int(2 * seconds) + 2)
    level = np.exp(np.interp(np.arange(int(seconds * RATE)) * 2 / RATE, np.arange(len(swell)), swell))
    return (0.05 * level * noise(seconds, 1.5, seed)).astype(np.float32)


def music(seconds, seed=0):
    """Up to three parts, plucked or held, in single notes or chords, with or without vibrato and drums."""
    random = np.random.default_rng(seed)
    beat, samples = random.uniform(0.15, 0.6), np.zeros(int((seconds + 3) * RATE))

    def play(start, sound):
        samples[int(start * RATE) :][: len(sound)] += sound

    for _ in range(random.integers(1, 4)):
        key, partials, tilt = random.integers(45, 72), random.choice([1, 3, 6, 12]), random.uniform(0.7, 2)
        decay, vibrato, beats = (random.choice(values) for values in ([0, 2, 6], [0, 0, 3e-4], [1, 1, 2, 4]))
        for start in np.arange(0, seconds, beat * beats):
            time = np.arange(int(beat * beats * random.choice([0.8, 1]) * RATE)) / RATE
            envelope = np.exp(-decay * time) * np.minimum(100 * np.minimum(time, time[::-1]), 1)
            root = key + random.choice([0, 2, 4, 5, 7, 9, 12])
            for note in (root, root + 4, root + 7) if seed % 3 == 1 else (root,):
                pitch = 440 * 2 ** ((note - 69) / 12)
                phase = 2 * np.pi * pitch * (time + vibrato * np.sin(35 * time))
                heard = [n for n in range(1, partials + 1) if n * pitch < RATE / 2]
                play(start, envelope * sum(np.sin(n * phase) / n**tilt for n in heard))
    time = np.arange(2400) / RATE
    for n, start in enumerate(np.arange(0, seconds, beat) if seed % 3 == 2 else ()):
        play(start, np.exp(-30 * time) * (random.normal(size=2400) if n % 2 else 2 * np.sin(380 * time)))
    samples = samples[: int(seconds * RATE)]
    return (0.1 * samples / samples.std()).astype(np.float32)


def whispered(speech):
    """Noise under the speech's spectral envelope, without its lowest band."""
    shape = {"fs": RATE, "nperseg": 400, "noverlap": 300, "nfft": 512}
    hertz, _, spectra = stft(speech, **shape)
    cepstra = np.fft.irfft(np.log(np.abs(spectra) + 1e-7), axis=0)
    cepstra[28:-27] = 0
    envelope = np.exp(np.fft.rfft(cepstra, axis=0).real) * (hertz**2 / (hertz**2 + 600**2))[:, None]
    breath = stft(np.random.default_rng(0).normal(size=len(speech)), **shape)[2]
    samples = istft(breath * envelope, **shape)[1][: len(speech)]
    return (0.3 * speech.std() * samples / samples.std()).astype(np.float32)
