"""Forced alignment: the likeliest way for the transducer to write known tokens."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from rapidfuzz.distance import Indel

from soundalike.arrays import offsets_of, ranges
from soundalike.kernels import kernel
from soundalike.transducer.network import DURATIONS, Network, Prediction
from soundalike.transducer.search import Emission

_BLOCK = 256  # cells that the joint network scores at once
_ANCHOR = 4  # letters in a row that the text shares with the recognised words
_SLACK = 2  # frames by which a token may stray from the anchors around it


class Lattice(NamedTuple):
    """Tokens to be written over some frames, each between its earliest and its latest frame."""

    frames: np.ndarray
    tokens: Sequence[int]
    predictions: Sequence[Prediction]  # before each token, and after the last
    earliest: np.ndarray
    latest: np.ndarray

    @property
    def bands(self) -> tuple[np.ndarray, np.ndarray]:
        """For each count of written tokens, the first frame and the number of frames at which a path may be."""
        first, last = np.append(0, self.earliest), np.append(self.latest, len(self.frames) - 1)
        return first.astype(np.int64), (last + 1 - first).astype(np.int64)


class ForcedPath(NamedTuple):
    """Its steps in order, blanks included."""

    frame: np.ndarray
    written: np.ndarray  # the number of tokens before each step
    token: np.ndarray
    duration: np.ndarray
    log_probability: np.ndarray  # of the token or blank
    likeliest: np.ndarray  # the token that the model would have chosen
    cost: float  # the negative log probability of the whole path


def token_limits(
    network: Network, tokens: Sequence[int], recognised: Sequence[Emission], frames: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each token's earliest and latest frame, from the letters that the text shares with the recognised path."""
    plain = network.vocabulary.plain
    own, heard = ([plain[token] for token in side] for side in (tokens, [one.token for one in recognised]))
    times = np.repeat([one.frame for one in recognised], list(map(len, heard))).astype(int)
    anchors = np.full(sum(map(len, own)) + 1, -1)
    for block in Indel.editops("".join(own), "".join(heard)).as_matching_blocks():
        if block.size >= _ANCHOR:  # its outer letters may belong to other words
            anchors[block.a + 1 : block.a + block.size - 1] = times[block.b + 1 : block.b + block.size - 1]
    before = np.maximum.accumulate(anchors)
    after = np.minimum.accumulate(np.where(anchors < 0, frames, anchors)[::-1])[::-1]
    edges = offsets_of(map(len, own))
    limits = before[edges[:-1]] - _SLACK, after[np.maximum(edges[1:] - 1, edges[:-1])] + _SLACK
    return limits[0].clip(0, frames - 1), limits[1].clip(0, frames - 1)


def force(network: Network, lattices: Sequence[Lattice]) -> list[ForcedPath]:
    """The best path through each lattice. The joint network scores only the cells within its bands."""
    return [_force(network, lattice) for lattice in lattices]


def _force(network: Network, lattice: Lattice) -> ForcedPath:
    (first, count), blank = lattice.bands, network.vocabulary.blank
    frame, written = ranges(first, count), np.repeat(np.arange(len(first)), count)
    outputs = np.array([one.output for one in lattice.predictions])
    wanted = np.append(lattice.tokens, blank).astype(np.int64)[written]
    scores, likeliest = np.empty((len(frame), 2 + DURATIONS), np.float32), np.empty(len(frame), np.int64)
    for start in range(0, len(frame), _BLOCK):
        rows = slice(start, start + _BLOCK)
        tokens, durations = network.joint(lattice.frames[frame[rows]] + outputs[written[rows]])
        scores[rows] = np.column_stack(
            [tokens[:, blank], tokens[np.arange(len(tokens)), wanted[rows]], durations]
        )
        likeliest[rows] = tokens.argmax(axis=1)
    steps, cost = best_steps(scores, first, offsets_of(count), len(lattice.frames))
    cells, writes, durations = steps.T
    token = np.where(writes, wanted[cells], blank)
    return ForcedPath(
        frame[cells], written[cells], token, durations, scores[cells, writes], likeliest[cells], cost
    )


@kernel
def best_steps(
    scores: np.ndarray, first: np.ndarray, offsets: np.ndarray, frames: int
) -> tuple[np.ndarray, float]:
    """Viterbi's algorithm. Gives each step as (cell, 1 for a token or 0 for a blank, duration), and the cost.

    A cell's ``scores`` are the log probabilities of the blank, of the next token, and of each duration. The cells
    after ``n`` tokens are ``offsets[n]`` to ``offsets[n + 1]``, and the first of them is at frame ``first[n]``.
    """
    end, last = len(scores), len(first) - 1
    costs, reached_by = np.full(end + 1, np.inf), np.zeros((end + 1, 3), np.int64)
    costs[0] = 0.0
    for written in range(last + 1):
        for cell in range(offsets[written], offsets[written + 1]):
            frame = first[written] + cell - offsets[written]
            for writes in range(2 if written < last else 1):
                row = written + writes
                for duration in range(1 - writes, scores.shape[1] - 2):
                    target = offsets[row] + frame + duration - first[row]
                    if row == last and frame + duration >= frames:
                        target = end
                    elif not offsets[row] <= target < offsets[row + 1]:
                        continue
                    cost = costs[cell] - scores[cell, writes] - scores[cell, 2 + duration]
                    if cost < costs[target]:
                        costs[target] = cost
                        reached_by[target] = cell, writes, duration
    steps, count, cell = np.empty((frames + last, 3), np.int64), 0, end
    while cell:
        steps[count] = reached_by[cell]
        cell, count = reached_by[cell, 0], count + 1
    return steps[:count][::-1].copy(), costs[end]
