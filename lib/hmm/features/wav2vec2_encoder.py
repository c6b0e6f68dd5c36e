"""Run a wav2vec2-family encoder on ONNX Runtime."""

import json
from itertools import accumulate
from operator import mul
from pathlib import Path

import numpy as np

from soundalike.models.runtime import open_graph

_PIECE = 24  # frames that go through the convolutions at once; their activations then stay in cache


class Wav2vec2Encoder:
    """The graphs of one folder, as `wav2vec2_graph.write` made them."""

    def __init__(self, folder: Path, threads: int) -> None:
        self._convolutions = open_graph(folder / "convolutions.onnx", threads)
        self._transformer = open_graph(folder / "transformer.onnx", threads)
        self._first = dict(np.load(folder / "first.npz"))
        config = json.loads((folder / "config.json").read_text())
        self._group_norm = config["feat_extract_norm"] == "group"
        self._normalise = config["do_normalize"]
        kernels, strides = config["conv_kernel"], config["conv_stride"]
        self._kernel, self._stride = kernels[0], strides[0]
        hops = [1, *accumulate(strides[1:], mul)]
        # A frame's hop and receptive field, in steps of the first convolution.
        self._hop = hops[-1]
        self._span = 1 + sum((kernel - 1) * hop for kernel, hop in zip(kernels[1:], hops, strict=False))

    def __call__(self, samples: np.ndarray) -> list[np.ndarray]:
        """Each of the graph's outputs, float32 [frames, width]; at least one frame."""
        shortest = (self._span - 1) * self._stride + self._kernel
        samples = np.pad(samples, (0, max(0, shortest - len(samples))))
        if self._normalise:
            samples = (samples - samples.mean()) / np.sqrt(samples.var() + 1e-7)
        patches = np.lib.stride_tricks.sliding_window_view(samples, self._kernel)[:: self._stride]
        first = self._first_layer(patches)
        patches = np.column_stack([patches, np.ones(len(patches), np.float32)])
        reach = (_PIECE - 1) * self._hop + self._span
        pieces = [
            self._convolutions.run(None, {"patches": patches[step : step + reach], "first": first})[0]
            for step in range(0, len(patches) - self._span + 1, _PIECE * self._hop)
        ]
        return self._transformer.run(None, {"frames": np.concatenate(pieces)})

    def _first_layer(self, patches: np.ndarray) -> np.ndarray:
        """The first convolution's weights, with its bias as a last row and any group normalisation folded in."""
        weight, bias = self._first["weight"], self._first["bias"]
        if self._group_norm:
            variance = (weight * (np.cov(patches.T, bias=True) @ weight)).sum(axis=0)
            weight = weight * self._first["gain"] / np.sqrt(variance + 1e-5)
            bias = self._first["shift"] - patches.mean(axis=0, dtype=np.float64) @ weight
        return np.vstack([weight, bias]).astype(np.float32)
