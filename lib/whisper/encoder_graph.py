"""Turn the encoder of a Whisper checkpoint into an ONNX graph that holds its own padding."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from soundalike.models.layers import Checkpoint, Layers
from soundalike.models.onnx_graph import MappedGraph, Operand, save_mapped
from soundalike.models.runtime import open_graph
from soundalike.whisper.encoder import FLOOR, PADDING_START, PADDING_STEP


def write(
    folder: Path,
    config: Mapping[str, Any],
    weights: Mapping[str, np.ndarray],
    layers: Sequence[int],
    quantise: bool,
) -> None:
    """``mel`` to ``features``: the hidden ``layers`` side by side."""
    model = Checkpoint(config, weights, "conv1.")
    plain = open_graph(_Transformer(model, quantise).build(layers, []), 1)
    padding = [part[PADDING_START::PADDING_STEP] for part in plain.run(None, {"mel": _silence(config)})[1:]]
    save_mapped(_Transformer(model, quantise).build(layers, padding), folder / "transformer.onnx")


def write_whole(
    folder: Path, config: Mapping[str, Any], weights: Mapping[str, np.ndarray], quantise: bool
) -> np.ndarray:
    """``mel`` and ``padding_N`` to every ``hidden_N``. Saves the padding, and gives the last layer for silence."""
    graph, depth = MappedGraph(folder / "encoder.onnx"), config["num_hidden_layers"]
    names = [f"padding_{i}" for i in range(2 * depth)]
    hidden, seen = _Transformer(Checkpoint(config, weights, "conv1."), quantise, graph).layers(depth, names)
    outputs = {f"seen_{i}": x for i, x in enumerate(seen)}
    graph.save(["mel", *names], outputs | {f"hidden_{i}": x for i, x in enumerate(hidden)})
    nothing = dict.fromkeys(names, np.empty((0, config["hidden_size"]), np.float32))
    *padding, last = open_graph(folder / "encoder.onnx", 1).run(
        [*outputs, f"hidden_{depth}"], nothing | {"mel": _silence(config)}
    )
    np.save(folder / "encoder_padding.npy", [part[PADDING_START::PADDING_STEP] for part in padding])
    return last


def _silence(config: Mapping[str, Any]) -> np.ndarray:
    return np.full((2 * config["max_source_positions"], config["num_mel_bins"]), FLOOR, np.float32)


class _Transformer(Layers):
    def build(self, layers: Sequence[int], padding: Sequence[np.ndarray]) -> bytes:
        """Without ``padding``, each layer's keys and values are further outputs."""
        hidden, seen = self.layers(max(layers), padding)
        outputs = {"features": self.graph.op("Concat", *(hidden[layer] for layer in layers), axis=1)}
        return self.graph.serialise(["mel"], outputs | ({} if padding else {f"{x}_seen": x for x in seen}))

    def layers(self, depth: int, padding: Sequence[Operand]) -> tuple[list[str], list[str]]:
        """The hidden layers up to ``depth``, and each one's keys, then its values; ``padding`` has that order."""
        graph, x = self.graph, "mel"
        for name, stride in (("conv1", 1), ("conv2", 2)):
            x = graph.op("Pad", x, np.array([1, 0, 1, 0], np.int64))
            x = graph.op("Gelu", self.convolution(x, name, stride))
        frames = graph.op("Shape", x, end=1)
        positions = graph.op("Slice", self.model["embed_positions.weight"], np.zeros(1, np.int64), frames)
        hidden, seen = [graph.op("Add", x, positions)], list[str]()
        bias = self.bias(frames, graph.op("Shape", padding[0], end=1)) if padding else ""
        for layer in range(depth):
            x, name = hidden[-1], f"layers.{layer}."
            queries, *memory = self.projections(
                self.norm(x, name + "self_attn_layer_norm"), name + "self_attn"
            )
            seen += memory
            if padding:
                memory = [graph.op("Concat", padding[2 * layer + i], memory[i], axis=0) for i in range(2)]
            x = graph.op("Add", x, self.attention([queries, *memory], name + "self_attn", bias))
            hidden.append(self.feed_forward(x, name))
        if depth == self.model.config["num_hidden_layers"]:
            hidden[-1] = self.norm(hidden[-1], "layer_norm")
        return hidden, seen

    def bias(self, frames: str, kept: str) -> str:
        """[1, 1, frames, kept + frames]: a kept frame of the padding weighs as much as those it stands for."""
        graph = self.graph
        weights = graph.op("Expand", np.full((1, 1, 1, 1), np.log(PADDING_STEP), np.float32), kept)
        row = graph.op("Pad", weights, graph.op("Concat", np.zeros(7, np.int64), frames, axis=0))
        return graph.op("Expand", row, graph.op("Concat", frames, np.ones(1, np.int64), axis=0))
