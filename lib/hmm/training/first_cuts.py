"""Cut long recordings into utterances with no model at all, in any language.

Baum-Welch from a flat start, with one Gaussian for each unit. Only at a recording's ends is it known which
words are being said, so training starts there, on a few seconds, and works inwards as the Gaussians sharpen.
"""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from soundalike.hmm.acoustics.states import SILENCE
from soundalike.kernels import kernel
from soundalike.parallel import Pool, each

STRIDE, FRAME_SECONDS = 3, 0.03  # frames of cepstra in one of these
EXCERPT_SECONDS = 300
_ROUNDS = (20,) * 8 + (40,) * 6 + (80,) * 5 + (160,) * 3 + (EXCERPT_SECONDS,) * 3  # seconds of each excerpt
_SCALE = 0.35  # of log likelihoods, since neighbouring frames say much the same
_WIDTH = 1024  # nodes that are live at once
_PAUSE, _STAY_IN_PAUSE = 0.15, 0.9  # the chance of one after a word
_GARBAGE = 0.2  # how much less likely speech is in a pause than in a unit that is drawn at random
_SKIP, _SKIP_ON = 1e-6, 0.98  # the chance of passing over a word, and then over each further one
_PRIOR = 10.0  # frames' worth of the mean of all speech in each unit's
_SURE, _LEAST_PAUSE, _UTTERANCE = 0.8, 4, (1.0, 25.0)  # a posterior; frames; seconds


class Excerpt(NamedTuple):
    """The start of a recording and of its text; or their end, with both turned round."""

    frames: np.ndarray  # float32 [frames, dimensions]; the first is the level
    units: np.ndarray  # int32 [nodes], with `SILENCE` before, between and after the words
    rate: float  # units for each second of the whole recording

    @classmethod
    def of(cls, cepstra: np.ndarray, words: Sequence[Sequence[int]], rate: float) -> "Excerpt":
        frames = cepstra[: len(cepstra) // STRIDE * STRIDE].astype(np.float32)
        frames = frames.reshape(-1, STRIDE, cepstra.shape[1]).mean(axis=1)
        units = [SILENCE, *(unit for word in words for unit in (*word, SILENCE))]
        change = np.abs(np.gradient(frames[:, :4], axis=0))  # unsigned, so that time may run either way
        return cls(np.hstack([frames, np.sqrt(change)]), np.array(units, np.int32), rate)

    @property
    def loud(self) -> np.ndarray:
        quiet, loud = np.percentile(self.frames[:, 0], [3, 95])
        return self.frames[:, 0] >= quiet + 0.4 * (loud - quiet)


class Cut(NamedTuple):
    start: float  # seconds into the excerpt
    end: float
    words: range


class _Gaussians(NamedTuple):
    means: np.ndarray  # [units, dimensions]
    precision: np.ndarray  # which all share
    shares: np.ndarray  # [units]: of the speech


def first_cuts(
    pool: Pool, excerpts: Sequence[Excerpt], units: int, advance: Callable[[float], object]
) -> list[list[Cut]]:
    """For each excerpt, the stretches between pauses whose words seem sure. ``advance`` gets shares of 1."""
    frames, loud = (
        np.concatenate(own) for own in zip(*((one.frames, one.loud) for one in excerpts), strict=True)
    )
    weights = np.zeros((len(frames), units), np.float32)
    weights[:, SILENCE], weights[:, 1:] = ~loud, loud[:, None] / (units - 1)
    model, handles = _estimated(_moments(weights, frames)), [pool.put(one) for one in excerpts]
    for seconds in _ROUNDS:
        moments = each(pool, _expected, ((one, model, seconds) for one in handles))
        model = _estimated(tuple(np.sum(own, axis=0) for own in zip(*moments, strict=True)))
        advance(seconds / sum(_ROUNDS))
    return list(each(pool, _cuts, ((one, model) for one in handles)))


def _moments(weights: np.ndarray, frames: np.ndarray) -> tuple[np.ndarray, ...]:
    return weights.sum(axis=0), weights.T @ frames, (frames.T * weights.sum(axis=1)) @ frames


def _estimated(moments: tuple[np.ndarray, ...]) -> _Gaussians:
    counts, sums, products = (np.asarray(one, np.float64) for one in moments)
    speech = sums[1:].sum(axis=0) / max(counts[1:].sum(), 1)
    means = (sums + _PRIOR * speech) / (counts + _PRIOR)[:, None]
    within = products - sums.T @ means - means.T @ sums + (means.T * counts) @ means
    covariance = within / max(counts.sum(), 1) + 1e-3 * np.eye(len(within))
    return _Gaussians(means, np.linalg.inv(covariance), np.r_[0, counts[1:]] / max(counts[1:].sum(), 1))


def _followed(
    excerpt: Excerpt, model: _Gaussians, seconds: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """As `posteriors`, without the frames that a pause took as speech that is not in the text."""
    frames, slopes = excerpt.frames[: round(seconds / FRAME_SECONDS)], model.means @ model.precision
    scores = _SCALE * (frames @ slopes.T - (slopes * model.means).sum(axis=1) / 2)
    likelihoods = np.exp(scores - scores.max(axis=1, keepdims=True)) + 1e-4
    silent = likelihoods[:, SILENCE].copy()
    likelihoods[:, SILENCE] += _GARBAGE * likelihoods @ model.shares
    leave = float(np.clip(excerpt.rate * FRAME_SECONDS / max(excerpt.loud.mean(), 0.1), 0.1, 0.7))
    weights, nodes, chances = posteriors(likelihoods, excerpt.units, leave, _WIDTH)
    weights[:, SILENCE] *= silent / likelihoods[:, SILENCE]
    return weights, nodes, chances


def _expected(excerpt: Excerpt, model: _Gaussians, seconds: float) -> tuple[np.ndarray, ...]:
    weights = _followed(excerpt, model, seconds)[0]
    return _moments(weights, excerpt.frames[: len(weights)])


def _cuts(excerpt: Excerpt, model: _Gaussians) -> list[Cut]:
    weights, nodes, chances = _followed(excerpt, model, EXCERPT_SECONDS)
    pauses = np.where((excerpt.units[nodes] == SILENCE) & (chances > _SURE), nodes, -1)
    runs = np.split(np.arange(len(nodes)), np.flatnonzero(np.diff(pauses)) + 1)
    runs = [run for run in runs if pauses[run[0]] >= 0 and (len(run) >= _LEAST_PAUSE or not run[0])]
    words, cuts = np.cumsum(excerpt.units == SILENCE) - 1, []
    for before, after in pairwise(runs):
        start, end = before[-min(len(before) // 2 + 1, 10)], after[min(len(after) // 2, 10)]
        first, last = nodes[start], nodes[end]
        spoken = (excerpt.units[first:last] != SILENCE).sum() / max(weights[start:end, 1:].sum(), 1)
        if _UTTERANCE[0] <= (end - start) * FRAME_SECONDS <= _UTTERANCE[1] and 0.1 < spoken < 0.8:
            cuts.append(Cut(start * FRAME_SECONDS, end * FRAME_SECONDS, range(words[first], words[last])))
    return cuts


@kernel
def posteriors(
    likelihoods: np.ndarray, units: np.ndarray, leave: float, width: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Forward-backward along ``units`` from their start to wherever the frames end, in a band around the likeliest.

    Gives each frame's posterior of each unit; its likeliest node; and that node's posterior.
    """
    frames, width = len(likelihoods), min(width, len(units))
    forward, lows = np.empty((frames, width), np.float32), np.zeros(frames, np.int64)
    old, new, low = np.zeros(len(units) + 2), np.zeros(len(units) + 2), 0
    old[0] = 1.0
    for t in range(frames):
        skipping = total = best = 0.0
        peak = lows[t] = low
        for n in range(low, low + width):
            if units[n] == SILENCE:
                arriving = old[n] * _STAY_IN_PAUSE + old[n - 1] * leave * _PAUSE + skipping
                skipping = skipping * _SKIP_ON + old[n] * _SKIP
            elif units[n - 1] == SILENCE:
                arriving = (
                    old[n] * (1 - leave)
                    + old[n - 1] * (1 - _STAY_IN_PAUSE)
                    + old[n - 2] * leave * (1 - _PAUSE)
                )
            else:
                arriving = old[n] * (1 - leave) + old[n - 1] * leave
            new[n] = arriving * likelihoods[t, units[n]]
            total += new[n]
            if new[n] > best:
                best, peak = new[n], n
        old[max(low - 2, 0) : low] = 0
        for n in range(low, low + width):
            forward[t, n - low] = old[n] = new[n] / total if new[n] > 1e-30 * total else 0.0
        if peak > low + width // 2 and low + width < len(units):
            low += 1
    weights, nodes, chances = np.zeros(likelihoods.shape), np.zeros(frames, np.int64), np.zeros(frames)
    old[:], new[:] = 0, 0
    for t in range(frames - 1, -1, -1):  # ``old`` is the next frame's backward chance times its likelihood
        skipping, total, low = 0.0, 0.0, lows[t]
        if low + width < len(units) and units[low + width] == SILENCE:
            skipping = old[low + width]
        for n in range(low + width - 1, low - 1, -1):
            if t == frames - 1:
                new[n] = 1.0
            elif units[n] == SILENCE:
                new[n] = old[n] * _STAY_IN_PAUSE + old[n + 1] * (1 - _STAY_IN_PAUSE) + skipping * _SKIP
                skipping = skipping * _SKIP_ON + old[n]
            elif units[n + 1] == SILENCE:
                new[n] = old[n] * (1 - leave) + leave * (old[n + 1] * _PAUSE + old[n + 2] * (1 - _PAUSE))
            else:
                new[n] = old[n] * (1 - leave) + old[n + 1] * leave
            total += new[n] * forward[t, n - low]
        old[low + width : low + width + 2] = 0
        for n in range(low, low + width):
            chance = new[n] * forward[t, n - low] / total
            old[n] = new[n] / total * likelihoods[t, units[n]] if forward[t, n - low] else 0.0
            weights[t, units[n]] += chance
            if chance > chances[t]:
                nodes[t], chances[t] = n, chance
    return weights, nodes, chances
