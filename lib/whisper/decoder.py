"""Run Whisper's decoder on ONNX Runtime, over a tree of tokens with one key-value cache."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from soundalike.models.runtime import open_graph

PADDING_STEP = 16  # the decoder attends to one frame of the padding in this many, with the weight of them all
Tokens = tuple[int, ...]
_MASKED = -1e9  # added to the attention score of a token on another branch


class CrossAttentionCache(NamedTuple):
    """The keys and values that the decoder attends to: a segment's frames, then the padding's."""

    parts: list[np.ndarray]  # for each layer, keys [heads, size, frames] and values [heads, frames, size]
    bias: np.ndarray  # [1, frames]: the log of how many frames each stands for
    frames: int  # those that are audio


class WhisperDecoder:
    """The graphs of one folder, as `decoder_graph.write` made them. Safe to share between threads."""

    def __init__(self, folder: Path, threads: int) -> None:
        self._project = open_graph(folder / "cross_attention.onnx", threads)
        self.step = open_graph(folder / "decoder.onnx", threads)
        self.tokens = np.load(folder / "tokens.npy", mmap_mode="r")
        self.positions = np.load(folder / "positions.npy")
        with np.load(folder / "decoder_padding.npz") as padding:
            self._padding = list(padding.values())

    def cross_attention(self, states: np.ndarray, frames: int) -> CrossAttentionCache:
        """From the encoder's output for the start of a window; the rest of the window is taken for padding."""
        first, parts = -(-len(states) // PADDING_STEP), self._project.run(None, {"states": states})
        for i in range(0, len(parts), 2):
            parts[i] = np.concatenate([parts[i], self._padding[i][:, :, first:]], axis=2)
            parts[i + 1] = np.concatenate([parts[i + 1], self._padding[i + 1][:, first:]], axis=1)
        bias = np.zeros((1, parts[0].shape[2]), np.float32)
        bias[:, len(states) :] = np.log(PADDING_STEP)
        return CrossAttentionCache(parts, bias, frames)


class TokenTree:
    """The decoder's state for one search. Sequences that begin alike share their keys and values."""

    def __init__(self, decoder: WhisperDecoder, cross: CrossAttentionCache) -> None:
        self._decoder, self._frames = decoder, cross.frames
        self._inputs = {f"cross_{i}": part for i, part in enumerate(cross.parts)} | {"frame_bias": cross.bias}
        self._cache = [np.empty((0, decoder.positions.shape[1]), np.float32)] * len(cross.parts)
        self._cached = np.empty(0, np.intp)  # the node of each row of the cache, rising
        self._paths: dict[Tokens, Tokens] = {(): ()}  # the nodes from the root to each sequence's end

    def grow(self, sequences: Sequence[Tokens]) -> tuple[np.ndarray, np.ndarray]:
        """For the token after each: logits [sequences, tokens], and attention [sequences, alignment heads, frames].

        Without its last token, each sequence must be earlier in the list, or be a prefix of one in the last call.
        """
        first = len(self._paths)
        for sequence in sequences:
            self._paths[sequence] = (*self._paths[sequence[:-1]], len(self._paths))
        paths = [self._paths[sequence] for sequence in sequences]
        nodes = np.unique(np.concatenate(paths))
        if len(kept := np.searchsorted(self._cached, nodes[nodes < first])) < len(self._cached):
            self._cache = [part[kept] for part in self._cache]
        mask = np.full((len(paths), len(nodes)), _MASKED, np.float32)
        for row, path in zip(mask, paths, strict=True):
            row[np.searchsorted(nodes, path)] = 0
        embedded = self._decoder.tokens[[sequence[-1] for sequence in sequences]].astype(np.float32)
        embedded += self._decoder.positions[[len(sequence) - 1 for sequence in sequences]]
        past = {f"past_{i}": part for i, part in enumerate(self._cache)}
        logits, attention, *self._cache = self._decoder.step.run(
            None, self._inputs | past | {"embedded": embedded, "mask": mask}
        )
        self._cached = nodes
        return logits, attention[:, :, : self._frames]
