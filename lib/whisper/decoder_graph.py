"""Turn the decoder of a Whisper checkpoint into two ONNX graphs: one runs for each segment, one for each step."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from soundalike.models.layers import Checkpoint, Layers
from soundalike.models.onnx_graph import MappedGraph
from soundalike.models.runtime import open_graph
from soundalike.whisper.decoder import PADDING_STEP

_MOST_HEADS = 32  # with more alignment heads, as when a checkpoint names none, each layer gives their mean


def write(
    folder: Path,
    config: Mapping[str, Any],
    weights: Mapping[str, np.ndarray],
    silence: np.ndarray,
    quantise: bool,
) -> None:
    """``silence`` is the encoder's output for a window of nothing but padding."""
    settings = {
        **config,
        "hidden_size": config["d_model"],
        "num_attention_heads": config["decoder_attention_heads"],
    }
    model = Checkpoint(settings, weights, "embed_tokens.")
    _write_cross_attention(folder / "cross_attention.onnx", model, quantise)
    padding = open_graph(folder / "cross_attention.onnx", 1).run(
        None, {"states": silence[::PADDING_STEP].copy()}
    )
    np.savez(folder / "decoder_padding.npz", *padding)
    precision = np.float16 if quantise else np.float32
    np.save(folder / "tokens.npy", model["embed_tokens.weight"].astype(precision))
    np.save(folder / "positions.npy", model["embed_positions.weight"])
    graph = MappedGraph(folder / "decoder.onnx")
    graph.save(*_Step(model, quantise, graph).build())


def _write_cross_attention(path: Path, model: Checkpoint, quantise: bool) -> None:
    """``states`` to each layer's cross-attention keys [heads, size, frames], then values [heads, frames, size]."""
    graph, heads, outputs = MappedGraph(path), model.config["num_attention_heads"], dict[str, str]()
    layers = Layers(model, quantise, graph)
    for layer in range(model.config["decoder_layers"]):
        for part, order in (("k", [1, 2, 0]), ("v", [1, 0, 2])):
            x = layers.linear("states", f"layers.{layer}.encoder_attn.{part}_proj")
            outputs[f"cross_{len(outputs)}"] = graph.op(
                "Transpose", graph.reshape(x, 0, heads, -1), perm=order
            )
    graph.save(["states"], outputs, outputs)


class _Step(Layers):
    """One step of the decoder. Rows are tokens of any number of hypotheses.

    ``mask`` [rows, past + rows] says which tokens each one follows.
    """

    def build(self) -> tuple[Sequence[str], Mapping[str, str], Sequence[str]]:
        """The inputs, the outputs, and which of them have three axes."""
        graph, config = self.graph, self.model.config
        x, mask = "embedded", graph.op("Unsqueeze", "mask", np.array([0, 1], np.int64))
        present, aligning = list[str](), list[str]()
        for layer in range(config["decoder_layers"]):
            name = f"layers.{layer}."
            queries, *new = self.projections(self.norm(x, name + "self_attn_layer_norm"), name + "self_attn")
            present += [graph.op("Concat", f"past_{2 * layer + i}", new[i], axis=0) for i in range(2)]
            x = graph.op("Add", x, self.attention([queries, *present[-2:]], name + "self_attn", mask))
            attended, attention = self.cross_attention(self.norm(x, name + "encoder_attn_layer_norm"), layer)
            x = self.feed_forward(graph.op("Add", x, attended), name)
            if heads := [head for at, head in config["alignment_heads"] if at == layer]:
                chosen = graph.op("Gather", attention, np.array(heads, np.int64))
                many = len(config["alignment_heads"]) > _MOST_HEADS
                aligning.append(graph.op("ReduceMean", chosen, axes=[0]) if many else chosen)
        table = self.model["proj_out.weight" if "proj_out.weight" in self.model else "embed_tokens.weight"]
        outputs = {
            "logits": graph.linear(self.norm(x, "layer_norm"), table.T, None, quantise=self.quantise),
            "attention": graph.op("Transpose", graph.op("Concat", *aligning, axis=0), perm=[1, 0, 2]),
        } | {f"present_{i}": part for i, part in enumerate(present)}
        past, cross = ([f"{kind}_{i}" for i in range(len(present))] for kind in ("past", "cross"))
        return ["embedded", "mask", "frame_bias", *past, *cross], outputs, ["attention", *cross]

    def cross_attention(self, x: str, layer: int) -> tuple[str, str]:
        """The module's output, and its weights [heads, rows, frames]."""
        graph, heads = self.graph, self.model.config["num_attention_heads"]
        name, scale = f"layers.{layer}.encoder_attn.", np.array([(self.width / heads) ** -0.5], np.float32)
        queries = graph.reshape(graph.op("Mul", self.linear(x, name + "q_proj"), scale), 0, heads, -1)
        scores = graph.op("MatMul", graph.op("Transpose", queries, perm=[1, 0, 2]), f"cross_{2 * layer}")
        weights = graph.op("Softmax", graph.op("Add", scores, "frame_bias"))
        mixed = graph.op("Transpose", graph.op("MatMul", weights, f"cross_{2 * layer + 1}"), perm=[1, 0, 2])
        return self.linear(graph.reshape(mixed, -1, self.width), name + "out_proj"), weights
