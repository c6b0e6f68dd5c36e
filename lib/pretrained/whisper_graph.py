"""Turn the encoder of a Whisper checkpoint into an ONNX graph that holds its own padding."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from soundalike.pretrained.layers import Checkpoint, Layers
from soundalike.pretrained.onnx_graph import save_mapped
from soundalike.pretrained.runtime import open_graph
from soundalike.pretrained.whisper import FLOOR, PADDING_STEP

_SPOKEN = 100  # frames at the start that are seldom padding


def write(
    folder: Path,
    config: Mapping[str, Any],
    weights: Mapping[str, np.ndarray],
    layers: Sequence[int],
    quantise: bool,
) -> None:
    """``mel`` to ``features``: the hidden ``layers`` side by side."""
    model = Checkpoint(config, weights, "conv1.")
    silence = np.full((2 * config["max_source_positions"], config["num_mel_bins"]), FLOOR, np.float32)
    plain = open_graph(_Transformer(model, quantise).build(layers, []), 1)
    padding = [part[_SPOKEN::PADDING_STEP] for part in plain.run(None, {"mel": silence})[1:]]
    save_mapped(_Transformer(model, quantise).build(layers, padding), folder / "transformer.onnx")


class _Transformer(Layers):
    def build(self, layers: Sequence[int], padding: Sequence[np.ndarray]) -> bytes:
        """``padding`` is each layer's keys, then its values. Without it, those are further outputs."""
        graph, x = self.graph, "mel"
        for name, stride in (("conv1", 1), ("conv2", 2)):
            x = graph.op("Pad", x, np.array([1, 0, 1, 0], np.int64))
            x = graph.op("Gelu", self.convolution(x, name, stride))
        frames = graph.op("Shape", x, end=1)
        positions = graph.op("Slice", self.model["embed_positions.weight"], np.zeros(1, np.int64), frames)
        hidden, seen = [graph.op("Add", x, positions)], list[str]()
        bias = self.bias(frames, len(padding[0])) if padding else ""
        for layer in range(max(layers)):
            x, name = hidden[-1], f"layers.{layer}."
            queries, *memory = self.projections(
                self.norm(x, name + "self_attn_layer_norm"), name + "self_attn"
            )
            seen += memory
            if padding:
                memory = [graph.op("Concat", padding[2 * layer + i], memory[i], axis=0) for i in range(2)]
            x = graph.op("Add", x, self.attention([queries, *memory], name + "self_attn", bias))
            inner = graph.op("Gelu", self.linear(self.norm(x, name + "final_layer_norm"), name + "fc1"))
            hidden.append(graph.op("Add", x, self.linear(inner, name + "fc2")))
        if len(hidden) > self.model.config["num_hidden_layers"]:
            hidden[-1] = self.norm(hidden[-1], "layer_norm")
        outputs = {"features": graph.op("Concat", *(hidden[layer] for layer in layers), axis=1)}
        return graph.serialise(["mel"], outputs | ({} if padding else {f"{x}_seen": x for x in seen}))

    def bias(self, frames: str, kept: int) -> str:
        """[1, 1, frames, kept + frames]: a kept frame of the padding weighs as much as those it stands for."""
        graph = self.graph
        weights = np.full((1, 1, 1, kept), np.log(PADDING_STEP), np.float32)
        row = graph.op("Pad", weights, graph.op("Concat", np.zeros(7, np.int64), frames, axis=0))
        return graph.op("Expand", row, graph.op("Concat", frames, np.ones(1, np.int64), axis=0))
