"""What the graphs share: a checkpoint's weights, and the layers of a transformer."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from soundalike.models.onnx_graph import OnnxGraph


class Checkpoint:
    """A model's settings, and its weights as float32. Names drop whatever prefix the module ``first`` has."""

    def __init__(self, config: Mapping[str, Any], weights: Mapping[str, np.ndarray], first: str) -> None:
        self.config = config
        prefix = next(name for name in weights if first in name).partition(first)[0]
        self._weights, self._names = weights, {name.removeprefix(prefix): name for name in weights}

    def __contains__(self, name: str) -> bool:
        return name in self._names

    def __getitem__(self, name: str) -> np.ndarray:
        return self._weights[self._names[name]].astype(np.float32, copy=False)

    def get(self, name: str) -> np.ndarray | None:
        return self[name] if name in self else None  # noqa: SIM401


class Layers:
    """Adds a checkpoint's modules, by name, to one graph."""

    def __init__(self, model: Checkpoint, quantise: bool, graph: OnnxGraph | None = None) -> None:
        self.model, self.quantise, self.graph = model, quantise, graph or OnnxGraph()
        self.width = model.config["hidden_size"]

    def linear(self, x: str, *names: str, exact: bool = False) -> str:
        """The outputs of several linear modules, side by side. ``exact`` keeps them in float."""
        weights = [self.model[name + ".weight"] for name in names]
        biases = [
            self.model[name + ".bias"] if name + ".bias" in self.model else np.zeros_like(weight[:, 0])
            for name, weight in zip(names, weights, strict=True)
        ]
        return self.graph.linear(
            x, np.concatenate(weights).T, np.concatenate(biases), quantise=self.quantise and not exact
        )

    def convolution(self, x: str, name: str, stride: int) -> str:
        """A convolution over time with no padding, as a matrix product so that it can be 8-bit."""
        weight = self.model[name + ".weight"]
        kernel = weight.shape[2]
        taps = [self.graph.rows(x, tap, tap - kernel + 1, stride) for tap in range(kernel)]
        return self.graph.linear(
            self.graph.op("Concat", *taps, axis=1),
            weight.transpose(2, 1, 0).reshape(-1, len(weight)),
            self.model.get(name + ".bias"),
            quantise=self.quantise,
        )

    def norm(self, x: str, name: str) -> str:
        gain, shift = self.model[name + ".weight"], self.model[name + ".bias"]
        epsilon = float(self.model.config.get("layer_norm_eps", 1e-5))
        return self.graph.op("LayerNormalization", x, gain, shift, epsilon=epsilon)

    def feed_forward(self, x: str, name: str) -> str:
        """The feed-forward block of one of Whisper's layers, with its normalisation and residual."""
        inner = self.graph.op("Gelu", self.linear(self.norm(x, name + "final_layer_norm"), name + "fc1"))
        return self.graph.op("Add", x, self.linear(inner, name + "fc2"))

    def projections(self, x: str, name: str) -> list[str]:
        """An attention module's queries, keys and values."""
        joined = self.linear(x, *(f"{name}.{part}_proj" for part in "qkv"))
        return [self.graph.columns(joined, i * self.width, (i + 1) * self.width) for i in range(3)]

    def attention(self, projections: Sequence[str], name: str, bias: str = "") -> str:
        """``bias`` [1, 1, queries, keys] is added to every head's scores."""
        x = self.graph.op(
            "MultiHeadAttention",
            *(self.graph.reshape(part, 1, -1, self.width) for part in projections),
            *(("", "", bias) if bias else ()),
            num_heads=self.model.config["num_attention_heads"],
        )
        return self.linear(self.graph.reshape(x, -1, self.width), name + ".out_proj")
