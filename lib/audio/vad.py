"""Voice activity detection, by Silero's model and by how a sound differs from its background.

``data/silero_vad.onnx`` holds the weights of silero-vad 6.3; ``tools/make_vad_model.py`` makes it.
"""

from functools import cache
from importlib.resources import files
from typing import TYPE_CHECKING

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from soundalike.audio.read import RATE

if TYPE_CHECKING:
    from onnxruntime import InferenceSession

_FRAME, _CONTEXT = 512, 64  # samples that the model takes at each step, and repeats from the step before
_BATCH = 256  # frames in one call
_WARM_UP = 32  # frames; from a blank state the model takes any sound for speech
_NEARBY = 48  # frames on each side, so 1.5 seconds
_LEVEL = 0.1  # RMS that the loudest frame nearby is brought to
_MOST_BOOST = 30.0  # of a quiet passage, relative to the loudest

_HANN = np.hanning(_FRAME).astype(np.float32)
_BANDS = (6, 12, 20, 32, 48, 72, 110)  # edges in bins, so from 190 to 3400 Hz
_FLOOR_REACH = 24  # frames; a level that lasts for twice this is background
_PARTIALS = slice(3, 110)  # bins
_HELD, _HELD_REACH = 3, 20  # frames for which a note holds its pitch, and within which that is averaged

# The model alone accepts a cafe's babble and some music, and doubts a whisper. So the log-odds that make a
# frame speech are a sum of three curves, each given as (where, what is asked there).
_BY_SNR = (0.0, 15.0, 25.0), (2.4, 0.9, -2.1)  # dB
_BY_TONALITY = (0.0, 0.3, 1.0), (0.0, 4.8, 7.6)
_BY_BACKGROUND = (-6.0, 0.0), (-1.2, 0.0)  # the log-odds of the background itself
_POSSIBLE = -1.0  # by the model alone
_CERTAIN = 5.0  # always enough
_SHORT = 30  # frames; less may be a trimmed word, which shows no background and is like a note if mirrored
_SHORT_BY_SNR = (12.0, 20.0), (0.0, -2.5)
_LEEWAY, _LEEWAY_REACH = 2.5, 28  # so much less is asked within so many frames of speech
_MARGIN, _SHORTEST_GAP = int(0.35 * RATE), int(0.9 * RATE)  # samples; the gap is what the margins leave


def holds_speech(samples: np.ndarray) -> bool:
    """False for silence, noise, music and babble, at any level."""
    return bool(speech_spans(samples))


def speech_spans(samples: np.ndarray) -> list[tuple[int, int]]:
    """The (first, end) ranges of samples at `RATE` that hold speech, in order, with margins.

    A pause of up to about 1.5 seconds, within the speech or at either end of the samples, is part of its span.
    """
    return sure_and_possible_spans(samples)[0]


def sure_and_possible_spans(samples: np.ndarray) -> tuple[list[tuple[int, int]], list[tuple[int, int]]]:
    """The `speech_spans`, and wider ones that miss next to no speech but take in some babble."""
    if len(samples) < _FRAME or not np.ptp(samples):
        return [], []
    frames = _levelled(np.pad(samples, (0, -len(samples) % _FRAME), "reflect").reshape(-1, _FRAME))
    odds = _smoothed(_log_odds(frames), 1)
    excess = odds - _threshold(frames, odds)
    speech = _around(excess > 0, _LEEWAY_REACH).any(axis=-1) & (excess > -_LEEWAY)
    sure, possible = (
        _joined(np.flatnonzero(own) * _FRAME, len(samples)) for own in (speech, speech | (odds > _POSSIBLE))
    )
    return sure, possible


def _threshold(frames: np.ndarray, odds: np.ndarray) -> np.ndarray:
    spectra = np.abs(np.fft.rfft(frames * _HANN)[:, : _BANDS[-1]]) ** 2
    if len(frames) < _SHORT:
        return np.interp(_snr(spectra), *_SHORT_BY_SNR)
    background = np.quantile(_around(odds, _NEARBY), 0.15, axis=-1)
    asked = np.interp(_snr(spectra), *_BY_SNR) + np.interp(_tonality(spectra), *_BY_TONALITY)
    return np.minimum(asked + np.interp(background, *_BY_BACKGROUND), _CERTAIN)


def _joined(speech: np.ndarray, length: int) -> list[tuple[int, int]]:
    """Spans from the first sample of each frame of speech."""
    if not len(speech):
        return []
    runs = np.split(speech, np.flatnonzero(np.diff(speech) > _SHORTEST_GAP + 2 * _MARGIN) + 1)
    edges = np.array([(run[0] - _MARGIN, run[-1] + _FRAME + _MARGIN) for run in runs])
    if edges[0, 0] < _SHORTEST_GAP:
        edges[0, 0] = 0
    if edges[-1, 1] > length - _SHORTEST_GAP:
        edges[-1, 1] = length
    return [(first, end) for first, end in edges.tolist()]


def _levelled(frames: np.ndarray) -> np.ndarray:
    """Slow automatic gain, so that neither the recording's level nor a loud sound elsewhere hides speech."""
    frames = frames - frames.mean(dtype=np.float64).astype(np.float32)
    peaks = _around(frames.std(axis=1), _NEARBY).max(axis=-1)
    peaks = _smoothed(np.maximum(peaks, peaks.max() / _MOST_BOOST + 1e-12), _NEARBY // 2)
    return (frames * (_LEVEL / peaks[:, None])).astype(np.float32)


def _log_odds(frames: np.ndarray) -> np.ndarray:
    """The model's opinion of each frame, after it has heard the opening backwards."""
    warm_up = 0 if len(frames) < _SHORT else _WARM_UP
    samples = np.pad(frames.ravel(), (warm_up * _FRAME + _CONTEXT, 0), "symmetric")
    steps = sliding_window_view(samples, _CONTEXT + _FRAME)[::_FRAME]
    hidden = cell = np.zeros((1, 1, 128), np.float32)
    batches = []
    for first in range(0, len(steps), _BATCH):
        inputs = {"input": steps[first : first + _BATCH].copy(), "h": hidden, "c": cell}
        batch, hidden, cell = _model().run(["speech_probs", "hn", "cn"], inputs)
        batches.append(batch)
    probability = np.concatenate(batches)[warm_up:]
    return np.log((probability + 1e-4) / (1 - probability + 1e-4))


def _snr(spectra: np.ndarray) -> np.ndarray:
    """In dB, each frame's power over the floor around it, averaged over the bands of speech."""
    power = _smoothed(np.add.reduceat(spectra, _BANDS[:-1], axis=1), 1) + 1e-9
    # The highest of the minima, or silence beside a noise would make that noise stand out.
    floor = _around(_around(power, _FLOOR_REACH).min(axis=-1), _FLOOR_REACH).max(axis=-1)
    return _smoothed(10 * np.log10((power / floor).mean(axis=1)), 2)


def _tonality(spectra: np.ndarray) -> np.ndarray:
    """How well the spectrum's peaks keep their place: near 1 in music, and near 0 in noise and most speech."""
    partials = spectra[:, _PARTIALS]
    peaks = np.log(partials + 1e-4 * partials.max(axis=1, keepdims=True) + 1e-12)
    peaks -= _smoothed(peaks.T, 4).T
    peaks /= np.linalg.norm(peaks, axis=1, keepdims=True) + 1e-9
    return _smoothed((peaks * np.roll(peaks, _HELD, axis=0)).sum(axis=1), _HELD_REACH)


def _around(values: np.ndarray, reach: int) -> np.ndarray:
    """Each row's neighbours, on a new last axis."""
    rows = np.arange(-reach, len(values) + reach) % (2 * len(values))  # mirrored at the ends
    return sliding_window_view(np.concatenate([values, values[::-1]])[rows], 2 * reach + 1, axis=0)


def _smoothed(values: np.ndarray, reach: int) -> np.ndarray:
    return _around(values, reach).mean(axis=-1)


@cache
def _model() -> "InferenceSession":
    """It keeps no state between calls, so threads share it."""
    import onnxruntime

    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    options.log_severity_level = 3
    options.enable_mem_pattern = False  # every input has another length
    graph = (files("soundalike.audio") / "data" / "silero_vad.onnx").read_bytes()
    return onnxruntime.InferenceSession(graph, options, providers=["CPUExecutionProvider"])
