"""Voice activity detection, by Silero's model and by how far a sound stands above its background.

``data/silero_vad_16k_sequence.onnx`` is from silero-vad 6.3, unchanged.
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

_BANDS = (6, 12, 20, 32, 48, 72, 110)  # edges in bins, so from 190 to 3400 Hz
_FLOOR_REACH = 24  # frames; a level that lasts for twice this is background

# The log-odds that make a frame speech, as (where, what is asked there). The model alone accepts a cafe's
# babble and doubts a whisper, so less is asked of a frame the further it stands above the background.
_BY_SNR = (0.0, 15.0), (5.7, 2.7)  # dB
_BY_BACKGROUND = (-6.0, 0.0), (-2.4, 0.0)  # added to that, by the log-odds of the background itself
_BY_HIGH_SNR = (15.0, 23.0), (6.0, 0.7)  # always enough
_SHORT = 30  # frames; less may be a trimmed word, which shows no background and is like a note if mirrored
_SHORT_BY_SNR = (12.0, 20.0), (0.0, -1.5)
_LEEWAY, _LEEWAY_REACH = 2.5, 28  # so much less is asked within so many frames of speech
_MARGIN, _SHORTEST_GAP = int(0.35 * RATE), int(0.9 * RATE)  # samples; the gap is what the margins leave


def holds_speech(samples: np.ndarray) -> bool:
    """False for silence, noise, music and babble, at any level."""
    return bool(speech_spans(samples))


def speech_spans(samples: np.ndarray) -> list[tuple[int, int]]:
    """The (first, end) ranges of samples at `RATE` that hold speech, in order, with margins.

    A pause of up to about 1.5 seconds, within the speech or at either end of the samples, is part of its span.
    """
    if len(samples) < _FRAME or not np.ptp(samples):
        return []
    frames = _levelled(np.pad(samples, (0, -len(samples) % _FRAME), "reflect").reshape(-1, _FRAME))
    odds = _around(_log_odds(frames), 1).mean(axis=-1)
    excess = odds - _threshold(odds, _around(_snr(frames), 2).mean(axis=-1))
    speech = _around(excess > 0, _LEEWAY_REACH).any(axis=-1) & (excess > -_LEEWAY)
    return _joined(np.flatnonzero(speech) * _FRAME, len(samples))


def _threshold(odds: np.ndarray, snr: np.ndarray) -> np.ndarray:
    if len(odds) < _SHORT:
        return np.interp(snr, *_SHORT_BY_SNR)
    background = np.quantile(_around(odds, _NEARBY), 0.15, axis=-1)
    asked = np.interp(snr, *_BY_SNR) + np.interp(background, *_BY_BACKGROUND)
    return np.minimum(asked, np.interp(snr, *_BY_HIGH_SNR))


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
    peaks = _around(np.maximum(peaks, peaks.max() / _MOST_BOOST + 1e-12), _NEARBY // 2).mean(axis=-1)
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


def _snr(frames: np.ndarray) -> np.ndarray:
    """In dB, each frame's power over the floor around it, averaged over the bands of speech."""
    spectra = np.abs(np.fft.rfft(frames * np.hanning(_FRAME).astype(np.float32))[:, : _BANDS[-1]]) ** 2
    power = _around(np.add.reduceat(spectra, _BANDS[:-1], axis=1), 1).mean(axis=-1) + 1e-9
    # The highest of the minima, or silence beside a noise would make that noise stand out.
    floor = _around(_around(power, _FLOOR_REACH).min(axis=-1), _FLOOR_REACH).max(axis=-1)
    return 10 * np.log10((power / floor).mean(axis=1))


def _around(values: np.ndarray, reach: int) -> np.ndarray:
    """Each frame's neighbours, on a new last axis."""
    padded = np.pad(values, [(reach, reach)] + [(0, 0)] * (values.ndim - 1), "symmetric")
    return sliding_window_view(padded, 2 * reach + 1, axis=0)


@cache
def _model() -> "InferenceSession":
    """It keeps no state between calls, so threads share it."""
    import onnxruntime

    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    options.log_severity_level = 3
    options.enable_mem_pattern = False  # every input has another length
    graph = (files("soundalike.audio") / "data" / "silero_vad_16k_sequence.onnx").read_bytes()
    return onnxruntime.InferenceSession(graph, options, providers=["CPUExecutionProvider"])
