"""From decoded blocks, float32 ``[samples, channels]`` at any rate, to mono in -1..1 at `RATE`."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from soundalike.errors import InputError

RATE = 16000

_INTEGER_SCALE = 32768.0
_MOST_WILD = 255  # samples
_WILD = 10.0  # times the loudest of the others
_POLARITY_SECONDS = 4  # judged at once
_CANCELLED = 0.1  # the share of their power under which channels cancel each other
_INAUDIBLE = 1e-9  # power, about that of 16-bit dither


def converted(
    blocks: Iterable[np.ndarray], rate: int, channel: int | None, name: str
) -> Iterator[np.ndarray]:
    """One ``channel``, or the mix of all. The samples do not depend on how the input is split into blocks."""
    blocks = (_finite(block, name) for block in blocks)
    mono = _mixed(blocks, rate) if channel is None else (block[:, channel] for block in blocks)
    empty = True
    for samples in mono if rate == RATE else _resampled(mono, rate):
        if len(samples):
            empty = False
            yield np.clip(samples, -1.0, 1.0)
    if empty:
        raise InputError(f"{name}: holds no audio")


def in_range(
    read: Callable[[], Iterable[np.ndarray]], name: str, warn: Callable[[str], None]
) -> Iterator[np.ndarray]:
    """Scale floats, which need not stay in -1..1 and may hold 16-bit values. ``read`` is called twice.

    Clipping would ruin such a recording, and scaling to a few wild samples would silence it.
    """
    loudest, count = np.empty(0, np.float32), 0
    for block in read():
        sizes = np.abs(_finite(block, name)).ravel()
        count += len(sizes)
        loudest = np.append(loudest, sizes[sizes > 1 / _WILD])
        if len(loudest) > _MOST_WILD:
            loudest = np.partition(loudest, -_MOST_WILD - 1)[-_MOST_WILD - 1 :]
    ranked = sorted(loudest.tolist(), reverse=True) + [0.0] * (_MOST_WILD + 1)
    limit = max(_WILD * ranked[min(count // 100, _MOST_WILD)], 1.0)
    peak = next(size for size in ranked if size <= limit)
    gain = np.float32(1 / _INTEGER_SCALE if 64 < peak <= _INTEGER_SCALE else 1 / max(peak, 1.0))
    if wild := ranked.index(peak):
        warn(f"{name}: ignoring {wild} wild sample{'s' * (wild > 1)}, up to {ranked[0]:.3g} in size")
    for block in read():
        yield (np.where(np.abs(block) > peak, 0, block) if wild else block) * gain


def _finite(block: np.ndarray, name: str) -> np.ndarray:
    if not np.isfinite(block).all():
        raise InputError(f"{name}: holds samples that are not numbers (NaN or infinity)")
    return block


def _mixed(blocks: Iterable[np.ndarray], rate: int) -> Iterator[np.ndarray]:
    """The mean of the channels, with those inverted that would cancel the others."""
    signs = None
    for window in _windows(blocks, _POLARITY_SECONDS * rate):
        channels = window.shape[1]
        if channels == 1:
            yield window[:, 0]
            continue
        signs = _polarity(window, np.ones(channels, np.float32) if signs is None else signs)
        yield sum((window[:, n] * signs[n] for n in range(1, channels)), window[:, 0]) / np.float32(channels)


def _polarity(window: np.ndarray, signs: np.ndarray) -> np.ndarray:
    """Each channel's sign. The ``signs`` so far stay unless they cancel, so that a pause changes nothing."""
    centred = np.array(window.T, np.float64, order="C")
    centred -= centred.mean(axis=1, keepdims=True)
    covariance = np.einsum("it,jt->ij", centred, centred) / len(window)
    agreeing = np.where(covariance[covariance.diagonal().argmax()] < 0, -1, 1).astype(np.float32)
    kept, possible = (weights @ covariance @ weights for weights in (signs, agreeing))
    return agreeing * agreeing[0] if kept + _INAUDIBLE < _CANCELLED * possible else signs


def _windows(blocks: Iterable[np.ndarray], size: int) -> Iterator[np.ndarray]:
    """Blocks of ``size`` samples. The last takes in a remainder that is too short to judge."""
    held, count = [], 0
    for block in blocks:
        held.append(block)
        count += len(block)
        while count >= size + size // 2:
            joined = np.concatenate(held) if len(held) > 1 else held[0]
            yield joined[:size]
            held, count = [joined[size:]], count - size
    if count:
        yield np.concatenate(held)


def _resampled(blocks: Iterable[np.ndarray], rate: int) -> Iterator[np.ndarray]:
    import soxr

    resampler = soxr.ResampleStream(rate, RATE, 1, dtype="float32")
    for block in blocks:
        yield resampler.resample_chunk(np.ascontiguousarray(block))
    yield resampler.resample_chunk(np.empty(0, np.float32), last=True)
