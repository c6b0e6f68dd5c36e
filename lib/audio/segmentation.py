"""Cut audio by its level: a long recording at its pauses, and an isolated word at its ends."""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from soundalike.audio.read import RATE
from soundalike.audio.vad import holds_speech

_STEP = RATE // 100  # samples from one level to the next
_LONG_PAUSE = 2.0  # seconds; a longer pause is no better a place to cut
_SPEECH_RANGE = 28.0  # dB; sound this far below the speech around it is a pause, whatever the floor
_SPREAD = 1.2  # how far, in natural logs, a piece may stray from the aim for a clearer pause

_WORD_RANGE = 35.0  # dB from a word's loudest sound to its weakest
_INNER_PAUSE, _MARGIN = 30, 12  # steps: the longest gap within a word, and what is kept on each side


def cut_at_pauses(
    blocks: Iterable[np.ndarray], *, longest: float = 36.0, aim: float = 15.0
) -> Iterator[tuple[int, np.ndarray]]:
    """Cut a stream of samples at `RATE` into (first sample, samples) pieces that tile it.

    No piece is longer than ``longest`` seconds, and input within that is one piece. Cuts fall in the
    middle of the clearest pauses, about ``aim`` seconds apart, however the input is split into blocks.
    """
    if not 0.1 <= aim <= longest:
        raise ValueError(f"aim ({aim}) must be between 0.1 and longest ({longest})")
    limit = int(longest * RATE)
    view = limit + int(_LONG_PAUSE * RATE)  # to see the whole of a pause at the limit
    first, held, count = 0, [np.empty(0, np.float32)], 0

    def cut_while_over(size: int) -> Iterator[tuple[int, np.ndarray]]:
        nonlocal first, held, count
        samples = np.concatenate(held)
        while len(samples) > size:
            cut = _best_cut(samples[:view], limit, aim)
            yield first, samples[:cut].copy()
            first, samples = first + cut, samples[cut:]
        held, count = [samples], len(samples)

    for block in blocks:
        held.append(block)
        count += len(block)
        if count > view:
            yield from cut_while_over(view)
    yield from cut_while_over(limit)
    if count:
        yield first, held[0]


def _best_cut(samples: np.ndarray, limit: int, aim: float) -> int:
    levels = _levels(samples)
    margin = max(int(aim / 5 * RATE) // _STEP, 1)  # leave no scrap on either side
    low, high = margin, min(limit // _STEP, len(levels) - margin)
    depth = _pause_threshold(levels) - levels
    edges = np.flatnonzero(np.diff(depth > 0, prepend=False, append=False))
    starts, ends = edges[::2], edges[1::2]
    middles = np.clip((starts + ends) // 2, low, high)
    # A cut is as safe as the quiet on its nearer side is long.
    seconds = 2 * np.minimum(middles - starts, ends - middles) * _STEP / RATE
    closeness = np.exp(-0.5 * (np.log(middles * _STEP / RATE / aim) / _SPREAD) ** 2)
    merit = np.minimum(seconds, _LONG_PAUSE) * closeness
    if len(merit) and merit.max() > 0:
        return int(middles[merit.argmax()]) * _STEP
    return (low + int(depth[low : high + 1].argmax())) * _STEP


def _levels(samples: np.ndarray) -> np.ndarray:
    """The level in dB at each step, over 50 ms. Pre-emphasis keeps rumble out and weak fricatives in."""
    emphasised = samples[1:] - np.float32(0.95) * samples[:-1]
    steps = emphasised[: len(emphasised) // _STEP * _STEP].reshape(-1, _STEP)
    power = np.einsum("ij,ij->i", steps, steps, dtype=np.float64) / _STEP
    return 10 * np.log10(_around(power, 2).mean(axis=1) + 1e-14)


def _pause_threshold(levels: np.ndarray) -> np.ndarray:
    """The level under which each step is a pause, from the floor and the speech within a few seconds."""
    floor = _around(levels, 150).min(axis=1)
    speech = _around(levels, 300).max(axis=1)
    return np.maximum(floor + np.maximum(0.25 * (speech - floor), 4.0), speech - _SPEECH_RANGE)


def _around(values: np.ndarray, reach: int) -> np.ndarray:
    return sliding_window_view(np.pad(values, reach, mode="edge"), 2 * reach + 1)


def spoken_span(samples: np.ndarray) -> tuple[int, int]:
    """The samples of a recording of one word or phrase, without the pauses and the stray clicks around it.

    With no speech it is all of them, since a scrap of noise can pass for a trimmed word.
    """
    if not holds_speech(samples):
        return 0, len(samples)
    levels = _levels(samples)
    loud = levels > max(np.percentile(levels, 5) + 6, levels.max() - _WORD_RANGE)
    steps = np.flatnonzero(loud) if loud.any() else np.arange(len(levels))
    sounds = np.split(steps, np.flatnonzero(np.diff(steps) > _INNER_PAUSE) + 1)
    longest = max(map(len, sounds))
    kept = np.concatenate([sound for sound in sounds if 3 * len(sound) >= longest])
    return max(0, int(kept[0] - _MARGIN) * _STEP), min(len(samples), int(kept[-1] + _MARGIN) * _STEP)
