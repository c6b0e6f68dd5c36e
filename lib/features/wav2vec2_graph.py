"""Turn a wav2vec2-family checkpoint into two ONNX graphs: the convolutions, and the transformer.

They are apart so that the convolutions, whose activations are 64 times as long as the transformer's,
can run on pieces that fit the processor's cache.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from soundalike.features.onnx_graph import Graph


class Checkpoint:
    """A model's settings and weights, named as ``transformers`` names them inside the base model."""

    def __init__(self, config: Mapping[str, Any], weights: Mapping[str, np.ndarray]) -> None:
        self.config = config
        prefix = next(n for n in weights if "feature_extractor." in n).partition("feature_extractor.")[0]
        self._weights = {name.removeprefix(prefix): value for name, value in weights.items()}

    def __contains__(self, name: str) -> bool:
        return name in self._weights

    def __getitem__(self, name: str) -> np.ndarray:
        return self._weights[name].astype(np.float32, copy=False)

    def get(self, name: str) -> np.ndarray | None:
        return self[name] if name in self else None  # noqa: SIM401


def first_layer(model: Checkpoint) -> dict[str, np.ndarray]:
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


def convolution_graph(model: Checkpoint, *, quantise: bool) -> bytes:
    """``patches`` [steps, kernel + 1] and ``first`` [kernel + 1, channels] to ``frames`` [frames, channels]."""
    graph = Graph()
    x = graph.op("MatMul", "patches", "first")
    for layer, stride in enumerate(model.config["conv_stride"]):
        name = f"feature_extractor.conv_layers.{layer}."
        if layer:
            weight = model[name + "conv.weight"]
            kernel = weight.shape[2]
            taps = [graph.rows(x, tap, tap - kernel + 1, stride) for tap in range(kernel)]
            matrix = weight.transpose(2, 1, 0).reshape(-1, len(weight))
            x = graph.op("Concat", *taps, axis=1)
            x = graph.linear(x, matrix, model.get(name + "conv.bias"), quantise=quantise)
        if model.config["feat_extract_norm"] == "layer":
            x = graph.op(
                "LayerNormalization", x, model[name + "layer_norm.weight"], model[name + "layer_norm.bias"]
            )
        x = graph.op("Gelu", x)
    return graph.serialise(["patches", "first"], {"frames": x})


def transformer_graph(model: Checkpoint, layers: Sequence[int], *, letters: bool, quantise: bool) -> bytes:
    """``frames`` to ``features``: the hidden ``layers`` side by side, then the letters' log probabilities."""
    return _Transformer(model, quantise).build(layers, letters)


class _Transformer:
    def __init__(self, model: Checkpoint, quantise: bool) -> None:
        self.model, self.quantise, self.graph = model, quantise, Graph()
        self.width = model.config["hidden_size"]
        self.norm_first = model.config.get("do_stable_layer_norm", False)

    def build(self, layers: Sequence[int], letters: bool) -> bytes:
        graph, x = self.graph, "frames"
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
        kept = [hidden[layer] for layer in layers]
        if letters:
            kept.append(graph.op("LogSoftmax", self.linear(hidden[-1], "lm_head", exact=True)))
        return graph.serialise(["frames"], {"features": graph.op("Concat", *kept, axis=1)})

    def positions(self, x: str) -> str:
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
        for block, norm in ((self.attention, "layer_norm"), (self.feed_forward, "final_layer_norm")):
            if self.norm_first:
                x = self.graph.op("Add", x, block(self.norm(x, name + norm), name))
            else:
                x = self.norm(self.graph.op("Add", x, block(x, name)), name + norm)
        return x

    def attention(self, x: str, name: str) -> str:
        graph, width = self.graph, self.width
        joined = self.linear(x, *(f"{name}attention.{part}_proj" for part in "qkv"))
        parts = [graph.columns(joined, i * width, (i + 1) * width) for i in range(3)]
        x = graph.op(
            "MultiHeadAttention",
            *(graph.reshape(part, 1, -1, width) for part in parts),
            num_heads=self.model.config["num_attention_heads"],
        )
        return self.linear(graph.reshape(x, -1, width), name + "attention.out_proj")

    def feed_forward(self, x: str, name: str) -> str:
        x = self.graph.op("Gelu", self.linear(x, name + "feed_forward.intermediate_dense"))
        return self.linear(x, name + "feed_forward.output_dense")

    def linear(self, x: str, *names: str, exact: bool = False) -> str:
        weight = np.concatenate([self.model[name + ".weight"] for name in names]).T
        bias = np.concatenate([self.model[name + ".bias"] for name in names])
        return self.graph.linear(x, weight, bias, quantise=self.quantise and not exact)

    def norm(self, x: str, name: str) -> str:
        gain, shift = self.model[name + ".weight"], self.model[name + ".bias"]
        epsilon = float(self.model.config.get("layer_norm_eps", 1e-5))
        return self.graph.op("LayerNormalization", x, gain, shift, epsilon=epsilon)
