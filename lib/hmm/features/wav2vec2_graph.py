"""Turn a wav2vec2-family checkpoint into two ONNX graphs: the convolutions, and the transformer.

They are apart so that the convolutions, whose activations are 64 times as long as the transformer's,
can run on pieces that fit the processor's cache.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from soundalike.models.layers import Checkpoint, Layers
from soundalike.models.onnx_graph import MappedGraph


def write(
    folder: Path,
    config: Mapping[str, Any],
    weights: Mapping[str, np.ndarray],
    layers: Sequence[int],
    quantise: bool,
) -> None:
    model = Checkpoint(config, weights, "feature_extractor.")
    np.savez(folder / "first.npz", allow_pickle=False, **_first_layer(model))
    (folder / "convolutions.onnx").write_bytes(_convolutions(model, quantise))
    graph = MappedGraph(folder / "transformer.onnx")
    graph.save(["frames"], _Transformer(model, quantise, graph).build(layers))


def _first_layer(model: Checkpoint) -> dict[str, np.ndarray]:
    """The first convolution, which is an input of its graph so that group normalisation can be folded in."""
    name = "feature_extractor.conv_layers.0."
    weight = model[name + "conv.weight"][:, 0].T
    bias = model.get(name + "conv.bias")
    return {
        "weight": weight,
        "bias": np.zeros(weight.shape[1], np.float32) if bias is None else bias,
        "gain": model[name + "layer_norm.weight"],
        "shift": model[name + "layer_norm.bias"],
    }


def _convolutions(model: Checkpoint, quantise: bool) -> bytes:
    """``patches`` [steps, kernel + 1] and ``first`` [kernel + 1, channels] to ``frames`` [frames, channels]."""
    modules = Layers(model, quantise)
    x = modules.graph.op("MatMul", "patches", "first")
    for layer, stride in enumerate(model.config["conv_stride"]):
        name = f"feature_extractor.conv_layers.{layer}."
        if layer:
            x = modules.convolution(x, name + "conv", stride)
        if model.config["feat_extract_norm"] == "layer":
            gain, shift = model[name + "layer_norm.weight"], model[name + "layer_norm.bias"]
            x = modules.graph.op("LayerNormalization", x, gain, shift)
        x = modules.graph.op("Gelu", x)
    return modules.graph.serialise(["patches", "first"], {"frames": x})


class _Transformer(Layers):
    @property
    def norm_first(self) -> bool:
        return self.model.config.get("do_stable_layer_norm", False)

    def build(self, layers: Sequence[int]) -> dict[str, str]:
        """``frames`` to ``features``, the hidden ``layers`` side by side, and to any ``ctc`` log posteriors."""
        graph, x, letters = self.graph, "frames", self.model.config["letters"]
        if "feature_projection.layer_norm.weight" in self.model:
            x = self.norm(x, "feature_projection.layer_norm")
        x = self.linear(x, "feature_projection.projection", exact=True)
        x = graph.op("Add", x, self.positions(x))
        hidden = [x if self.norm_first else self.norm(x, "encoder.layer_norm")]
        depth = self.model.config["num_hidden_layers"]
        for layer in range(depth if letters else max(layers)):
            hidden.append(self.layer(hidden[-1], f"encoder.layers.{layer}."))
        if self.norm_first and len(hidden) > depth:
            hidden[-1] = self.norm(hidden[-1], "encoder.layer_norm")
        outputs = {"features": graph.op("Concat", *(hidden[layer] for layer in layers), axis=1)}
        if letters:
            outputs["ctc"] = graph.op("LogSoftmax", self.linear(hidden[-1], "lm_head", exact=True))
        return outputs

    def positions(self, x: str) -> str:
        """The convolutional position embedding, whose weight normalisation is saved under either of two names."""
        graph, model, name = self.graph, self.model, "encoder.pos_conv_embed.conv."
        parts = ("weight_g", "weight_v")
        if name + parts[0] not in model:
            parts = ("parametrizations.weight.original0", "parametrizations.weight.original1")
        length, direction = (model[name + part] for part in parts)
        weight = direction * length / np.sqrt(np.square(direction).sum(axis=(0, 1), keepdims=True))
        kernel = weight.shape[2]
        x = graph.op(
            "Conv",
            graph.reshape(graph.op("Transpose", x), 1, self.width, 1, -1),
            weight[:, :, None],
            model[name + "bias"],
            group=model.config["num_conv_pos_embedding_groups"],
            pads=[0, kernel // 2, 0, (kernel - 1) // 2],
        )
        return graph.op("Gelu", graph.op("Transpose", graph.reshape(x, self.width, -1)))

    def layer(self, x: str, name: str) -> str:
        for block, norm in ((self.self_attention, "layer_norm"), (self.feed_forward, "final_layer_norm")):
            if self.norm_first:
                x = self.graph.op("Add", x, block(self.norm(x, name + norm), name))
            else:
                x = self.norm(self.graph.op("Add", x, block(x, name)), name + norm)
        return x

    def self_attention(self, x: str, name: str) -> str:
        return self.attention(self.projections(x, name + "attention"), name + "attention")

    def feed_forward(self, x: str, name: str) -> str:
        x = self.graph.op("Gelu", self.linear(x, name + "feed_forward.intermediate_dense"))
        return self.linear(x, name + "feed_forward.output_dense")
