"""Turn the encoder of a Whisper checkpoint into an ONNX graph and the keys and values of its padding."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from soundalike.models.layers import Checkpoint, Layers
from soundalike.models.onnx_graph import MappedGraph
from soundalike.models.runtime import open_graph
from soundalike.whisper.encoder import FLOOR, PADDING_START, PADDING_STEP


def write(
    folder: Path, config: Mapping[str, Any], weights: Mapping[str, np.ndarray], quantise: bool
) -> np.ndarray:
    """A graph from ``mel`` and ``padding_N`` to every ``hidden_N``. Gives its last layer for a window of padding."""
    graph, depth = MappedGraph(folder / "encoder.onnx"), config["encoder_layers"]
    sizes = {"hidden_size": config["d_model"], "num_attention_heads": config["encoder_attention_heads"]}
    names = [f"padding_{i}" for i in range(2 * depth)]
    hidden, attended = _Transformer(Checkpoint(sizes, weights, "conv1."), quantise, graph).build(depth, names)
    samples = {f"sample_{i}": graph.rows(x, PADDING_START, 0, PADDING_STEP) for i, x in enumerate(attended)}
    graph.save(["mel", *names], samples | {f"hidden_{i}": x for i, x in enumerate(hidden)})
    inputs = dict.fromkeys(names, np.empty((0, config["d_model"]), np.float32))
    inputs["mel"] = np.full((2 * config["max_source_positions"], config["num_mel_bins"]), FLOOR, np.float32)
    *padding, last = open_graph(folder / "encoder.onnx", 1).run([*samples, f"hidden_{depth}"], inputs)
    np.save(folder / "encoder_padding.npy", padding)
    return last


class _Transformer(Layers):
    def build(self, depth: int, padding: Sequence[str]) -> tuple[list[str], list[str]]:
        """The hidden layers, and each layer's keys and then its values. ``padding`` has that order too."""
        graph, x = self.graph, "mel"
        for name, stride in (("conv1", 1), ("conv2", 2)):
            x = graph.op("Pad", x, np.array([1, 0, 1, 0], np.int64))
            x = graph.op("Gelu", self.convolution(x, name, stride))
        frames = graph.op("Shape", x, end=1)
        positions = graph.op("Slice", self.model["embed_positions.weight"], np.zeros(1, np.int64), frames)
        hidden, attended = [graph.op("Add", x, positions)], list[str]()
        bias = self.bias(frames, graph.op("Shape", padding[0], end=1))
        for layer in range(depth):
            x, name = hidden[-1], f"layers.{layer}."
            queries, *own = self.projections(self.norm(x, name + "self_attn_layer_norm"), name + "self_attn")
            attended += own
            joined = [graph.op("Concat", padding[2 * layer + i], own[i], axis=0) for i in range(2)]
            x = graph.op("Add", x, self.attention([queries, *joined], name + "self_attn", bias))
            hidden.append(self.feed_forward(x, name))
        hidden[-1] = self.norm(hidden[-1], "layer_norm")
        return hidden, attended

    def bias(self, frames: str, kept: str) -> str:
        """[1, 1, frames, kept + frames]: a kept frame of the padding weighs as much as those it stands for."""
        graph = self.graph
        weights = graph.op("Expand", np.full((1, 1, 1, 1), np.log(PADDING_STEP), np.float32), kept)
        row = graph.op("Pad", weights, graph.op("Concat", np.zeros(7, np.int64), frames, axis=0))
        return graph.op("Expand", row, graph.op("Concat", frames, np.ones(1, np.int64), axis=0))
