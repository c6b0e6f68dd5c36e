"""Sound and its picture as data URLs, so that a page needs no other file."""

import base64
import io

import numpy as np

from soundalike.audio.read import RATE

_WINDOW = 256  # 16 ms: short enough to show formants and bursts
_FFT_SIZE = 1024
_DYNAMIC_RANGE_DB = 56
_FADE = 64  # samples; a span cut from running speech would click without it
_COLOURS = np.array(
    [
        (13, 15, 36),
        (36, 26, 92),
        (104, 38, 142),
        (190, 58, 126),
        (246, 118, 88),
        (253, 192, 110),
        (255, 250, 214),
    ]
)


def audio_url(samples: np.ndarray, *, best: bool = False) -> str:
    """The samples as MP3, the compressed format that every browser plays. What a store will learn from needs the ``best``."""
    import soundfile

    distance = np.arange(len(samples))
    faded = samples * np.minimum(1, np.minimum(distance, distance[::-1]) / _FADE)
    # A decoder may refuse a file of only one or two MP3 frames.
    padded = np.pad(np.clip(faded, -1, 1), (0, max(0, RATE // 5 - len(samples))))
    file = io.BytesIO()
    soundfile.write(file, padded, RATE, format="MP3", compression_level=0 if best else None)
    return _data_url("audio/mpeg", file)


def spectrogram_url(samples: np.ndarray, *, width: int, height: int) -> str:
    """A PNG of the samples from end to end, with 0 to 8 kHz on the scale of `frequency_position`."""
    from PIL import Image

    decibels = _decibels(samples, width, height)
    ceiling = max(float(np.quantile(decibels, 0.998)), -30.0)  # so that silence stays dark
    level = np.clip(1 + (decibels - ceiling) / _DYNAMIC_RANGE_DB, 0, 1) ** 1.3
    shades = np.linspace(0, len(_COLOURS) - 1, 64)
    palette = np.column_stack([np.interp(shades, range(len(_COLOURS)), channel) for channel in _COLOURS.T])
    image = Image.fromarray(np.round(level * (len(shades) - 1)).astype(np.uint8))
    image.putpalette(palette.astype(np.uint8).tobytes())
    file = io.BytesIO()
    image.save(file, "PNG")
    return _data_url("image/png", file)


def frequency_position(hertz: float | np.ndarray) -> np.ndarray:
    """Height in a spectrogram, from 0 at the bottom to 1 at the top: a mel-like scale."""
    return np.log1p(hertz / 1500) / np.log1p(RATE / 2 / 1500)


def _decibels(samples: np.ndarray, width: int, height: int) -> np.ndarray:
    """Shape [height, width], highest frequency first."""
    from scipy.ndimage import gaussian_filter1d

    emphasised = np.append(samples[:1], samples[1:] - 0.95 * samples[:-1])
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(emphasised, _WINDOW // 2), _WINDOW)
    centres = ((np.arange(width) + 0.5) * len(samples) / width).astype(int)
    power = np.abs(np.fft.rfft(windows[centres] * np.hanning(_WINDOW), _FFT_SIZE)) ** 2
    power = gaussian_filter1d(power, sigma=1, axis=0)  # pitch pulses would beat against the columns
    bin_positions = frequency_position(np.fft.rfftfreq(_FFT_SIZE, 1 / RATE))
    bins = np.abs(bin_positions - np.linspace(1, 0, height)[:, None]).argmin(axis=1)
    return 10 * np.log10(power[:, bins].T + 1e-12)


def _data_url(media_type: str, file: io.BytesIO) -> str:
    return f"data:{media_type};base64,{base64.b64encode(file.getvalue()).decode()}"
