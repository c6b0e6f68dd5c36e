"""Build the graphs of a transducer from its checkpoint, whose tensors are named as in ``transformers``."""

import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter

from soundalike.models.runtime import open_graph
from soundalike.transducer.encoder import MOST_FRAMES
from soundalike.transducer.graph import AFTER_RELU, AFTER_SILU, RowGraph, floats, integers

_PROBE_FRAMES = 800  # of the made-up spectrogram on which the channels are measured
_EPSILON = 1e-5  # of layer norms and batch norms


class _Module:
    """The tensors under one prefix, as float32."""

    def __init__(self, tensors: Mapping[str, np.ndarray], prefix: str = "") -> None:
        self._tensors, self._prefix, self._names = tensors, prefix, set(tensors)

    def __getitem__(self, name: str) -> np.ndarray:
        return self._tensors[self._prefix + name].astype(np.float32, copy=False)

    def bias(self, name: str) -> np.ndarray | None:
        return self[name + ".bias"] if f"{self._prefix}{name}.bias" in self._names else None

    def linear(self, name: str, scale: float = 1.0) -> tuple[np.ndarray, np.ndarray | None]:
        """The weight [inputs, outputs] and bias of a linear layer, or of a convolution one frame wide."""
        weight, bias = self[name + ".weight"], self.bias(name)
        return scale * weight.reshape(len(weight), -1).T, None if bias is None else scale * bias


def write_graphs(
    folder: Path, config: Mapping[str, Any], tensors: Mapping[str, np.ndarray], quantise: bool
) -> None:
    model = _Module(tensors)
    _write_subsampling(folder / "subsampling.onnx", config["encoder_config"], model)
    _write_conformer(folder, config["encoder_config"], tensors, quantise)
    _write_predictor(folder / "predictor.onnx", config["num_decoder_layers"], model, quantise)
    _write_joint(folder / "joint.onnx", config["vocab_size"], model, quantise)
    np.save(folder / "embedding.npy", model["decoder.embedding.weight"])


def _write_subsampling(path: Path, config: Mapping[str, Any], model: _Module) -> None:
    """From a spectrogram [frames, bands] to an eighth as many frames. It is cheap, and stays in float."""
    graph = RowGraph(path, quantise=False)

    def convolution(x: str, layer: int, **attributes: Any) -> str:
        name = f"encoder.subsampling.layers.{layer}"
        return graph.op("Conv", x, model[name + ".weight"], model[name + ".bias"], **attributes)

    halving = {"strides": [2, 2], "pads": [1, 1, 1, 1]}
    x = graph.op("Relu", convolution(graph.reshape("mel", 1, 1, -1, config["num_mel_bins"]), 0, **halving))
    for layer in (2, 5):
        x = convolution(x, layer, group=config["subsampling_conv_channels"], **halving)
        x = graph.op("Relu", convolution(x, layer + 1))
    scale = config["hidden_size"] ** 0.5 if config["scale_input"] else 1.0
    weight, bias = model.linear("encoder.subsampling.linear", scale)
    x = graph.reshape(graph.op("Transpose", x, perm=[0, 2, 1, 3]), -1, len(weight))
    graph.save(["mel"], {"frames": graph.product(x, weight, bias)})


def _write_conformer(
    folder: Path, config: Mapping[str, Any], tensors: Mapping[str, np.ndarray], quantise: bool
) -> None:
    """From the subsampled frames of several segments, end to end, to what the joint network sees."""
    (probe,) = open_graph(folder / "subsampling.onnx", 1).run(None, {"mel": _probe(config["num_mel_bins"])})
    graph, x = RowGraph(folder / "conformer.onnx", quantise), "frames"
    lengths = graph.op("Cast", graph.reshape("lengths", -1), to=7)
    for layer in range(config["num_hidden_layers"]):
        module = _Module(tensors, f"encoder.layers.{layer}.")
        probe, samples = _run_in_float(module, probe, folder)
        x = _Block(graph, module, lengths, MOST_FRAMES, samples).add(x)
    weight, bias = _Module(tensors).linear("encoder_projector")
    graph.save(["frames", "lengths"], {"projected": graph.linear(x, weight, bias, quantise=False)})


def _probe(bands: int) -> np.ndarray:
    """Blurred noise. A channel that is large is so on any input, so this calibrates as well as speech does."""
    coarse, fine = np.random.default_rng(0).normal(size=(2, _PROBE_FRAMES, bands))
    blurred = gaussian_filter(coarse, (3, 4))
    return floats(blurred / blurred.std() + 0.3 * fine)


def _run_in_float(
    module: _Module, frames: np.ndarray, folder: Path
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """One block's output, and that of each of its layer norms by name."""
    with tempfile.TemporaryDirectory(dir=folder) as scratch:
        graph = RowGraph(path := Path(scratch) / "block.onnx", quantise=False)
        block = _Block(graph, module, graph.op("Identity", integers(len(frames))), len(frames), {})
        graph.save(["frames"], {"output": block.add("frames"), **block.normed})
        output, *samples = open_graph(path, 1).run(None, {"frames": frames})
    return output, dict(zip(block.normed, samples, strict=True))


class _Block:
    """One conformer block. ``samples`` of its layer norms' outputs say how to smooth them."""

    def __init__(
        self, graph: RowGraph, module: _Module, lengths: str, reach: int, samples: Mapping[str, np.ndarray]
    ) -> None:
        self._graph, self._module, self._lengths = graph, module, lengths
        self._reach, self._samples = reach, samples
        self.normed: dict[str, str] = {}

    def add(self, x: str) -> str:
        op, module = self._graph.op, self._module
        x = op("Add", x, self._feed_forward(x, "feed_forward1"))
        x = op("Add", x, self._attention(x))
        x = op("Add", x, self._convolution(x))
        x = op("Add", x, self._feed_forward(x, "feed_forward2"))
        return op(
            "LayerNormalization", x, module["norm_out.weight"], module["norm_out.bias"], epsilon=_EPSILON
        )

    def _normed_product(self, x: str, norm: str, weight: np.ndarray, bias: np.ndarray | None) -> str:
        """A layer norm and the product after it. A few of the norm's channels are far larger than the rest, and
        would take all 8 bits. So each channel's mean moves into the bias, and half of its size into the weight
        (SmoothQuant).
        """
        gain, shift = self._module[norm + ".weight"], self._module[norm + ".bias"]
        if norm in self._samples:
            mean = self._samples[norm].mean(axis=0)
            peaks = np.abs(self._samples[norm] - mean).max(axis=0)
            size = np.sqrt((peaks + np.median(peaks) + 1e-9) / (np.linalg.norm(weight, axis=1) + 1e-9))
            gain, shift = gain / size, (shift - mean) / size
            weight, bias = weight * size[:, None], mean @ weight + (0 if bias is None else bias)
        self.normed[norm] = self._graph.op("LayerNormalization", x, gain, shift, epsilon=_EPSILON)
        return self._graph.product(self.normed[norm], weight, bias)

    def _feed_forward(self, x: str, name: str) -> str:
        x = self._graph.silu(self._normed_product(x, "norm_" + name, *self._module.linear(name + ".linear1")))
        return self._graph.product(x, *self._module.linear(name + ".linear2", 0.5), AFTER_SILU)

    def _attention(self, x: str) -> str:
        graph, op, module = self._graph, self._graph.op, self._module
        heads, depth = module["self_attn.bias_u"].shape
        weights, biases = zip(*(module.linear(f"self_attn.{part}_proj") for part in "qkv"), strict=True)
        bias = None if biases[0] is None else np.hstack(biases)
        x = self._normed_product(x, "norm_self_att", np.hstack(weights), bias)
        distances = _sinusoids(self._reach, heads * depth) @ module.linear("self_attn.relative_k_proj")[0]
        distances = distances.reshape(-1, heads, depth).transpose(1, 0, 2)

        def attend(rows: str) -> str:
            parts = graph.reshape(rows, -1, 3 * heads, depth)
            parts = op("Transpose", parts, perm=[1, 0, 2])
            queries, keys, values = (graph.rows(parts, n * heads, (n + 1) * heads) for n in range(3))
            length, middle = op("Shape", rows, end=1), integers(self._reach)
            near = op("Slice", distances, op("Sub", middle, length), op("Add", middle, length), integers(1))
            by_content, by_distance = (
                op("FusedMatMul", op("Add", queries, module[name][:, None]), y, transB=1, alpha=depth**-0.5)
                for name, y in (("self_attn.bias_u", keys), ("self_attn.bias_v", near))
            )
            weights = op("Softmax", op("Add", by_content, self._skewed(by_distance, length, heads)))
            mixed = op("Transpose", op("MatMul", weights, values), perm=[1, 0, 2])
            return graph.reshape(mixed, -1, heads * depth)

        return graph.product(graph.each_segment(x, self._lengths, attend), *module.linear("self_attn.o_proj"))

    def _skewed(self, scores: str, length: str, heads: int) -> str:
        """From scores [heads, T, 2T] by distance, from T down, to [heads, T, T] by key. Rows that are read
        one place shorter than they were written each start one place further on.
        """
        op = self._graph.op
        flat = op("Slice", self._graph.reshape(scores, heads, -1), length, integers(2**62), integers(1))
        rows = op("Reshape", flat, op("Concat", integers(heads), length, integers(-1), axis=0))
        return op("Slice", rows, integers(0), length, integers(2))

    def _convolution(self, x: str) -> str:
        graph, op, module = self._graph, self._graph.op, self._module
        x = self._normed_product(x, "norm_conv", *module.linear("conv.pointwise_conv1"))
        taps, bias = module["conv.depthwise_conv.weight"], module.bias("conv.depthwise_conv")
        width, _, size = taps.shape
        x = op("Mul", graph.columns(x, 0, width), op("Sigmoid", graph.columns(x, width, 2 * width)))
        gain = module["conv.norm.weight"] / np.sqrt(module["conv.norm.running_var"] + _EPSILON)
        shift = module["conv.norm.bias"] + gain * (
            (0 if bias is None else bias) - module["conv.norm.running_mean"]
        )

        def convolve(rows: str) -> str:
            image = op("Transpose", graph.reshape(rows, 1, 1, -1, width), perm=[0, 3, 1, 2])
            kernel = (taps * gain[:, None, None])[:, None]
            image = op("Conv", image, kernel, shift, group=width, pads=[0, size // 2, 0, size // 2])
            return graph.reshape(op("Transpose", image, perm=[0, 2, 3, 1]), -1, width)

        x = graph.silu(graph.each_segment(x, self._lengths, convolve))
        return graph.product(x, *module.linear("conv.pointwise_conv2"), AFTER_SILU)


def _sinusoids(reach: int, width: int) -> np.ndarray:
    """The encodings [2 * reach, width] of the distances from ``reach`` down."""
    angles = np.arange(reach, -reach, -1)[:, None] / 10_000 ** (np.arange(0, width, 2) / width)
    return floats(np.stack([np.sin(angles), np.cos(angles)], axis=-1).reshape(-1, width))


def _write_predictor(path: Path, layers: int, model: _Module, quantise: bool) -> None:
    """One step of the LSTM. A row of ``state`` holds each layer's output and cell in turn."""
    graph, width = RowGraph(path, quantise), len(model["decoder.decoder_projector.bias"])
    op, x, state = graph.op, "embedding", []

    def part(whole: str, place: int) -> str:
        return graph.columns(whole, place * width, (place + 1) * width)

    def gates(x: str, name: str) -> str:
        return graph.product(x, model[f"decoder.lstm.weight_{name}"].T, model[f"decoder.lstm.bias_{name}"])

    for layer in range(layers):
        both = op("Add", gates(x, f"ih_l{layer}"), gates(part("state", 2 * layer), f"hh_l{layer}"))
        admit, keep, show = (op("Sigmoid", part(both, gate)) for gate in (0, 1, 3))
        cell = op("Mul", keep, part("state", 2 * layer + 1))
        cell = op("Add", cell, op("Mul", admit, op("Tanh", part(both, 2))))
        x = op("Mul", show, op("Tanh", cell))
        state += [x, cell]
    prediction = graph.product(x, *model.linear("decoder.decoder_projector"))
    graph.save(["embedding", "state"], {"prediction": prediction, "next": op("Concat", *state, axis=1)})


def _write_joint(path: Path, tokens: int, model: _Module, quantise: bool) -> None:
    """From the sum of a frame and a prediction to the log probabilities of tokens and of durations."""
    graph, (weight, bias) = RowGraph(path, quantise), model.linear("joint.head")
    logits = graph.product(graph.op("Relu", "sum"), weight, bias, AFTER_RELU)
    parts = {"tokens": graph.columns(logits, 0, tokens), "durations": graph.columns(logits, tokens, 2**62)}
    graph.save(["sum"], {name: graph.op("LogSoftmax", part) for name, part in parts.items()})
