"""Make lib/audio/data/silero_vad.onnx from silero_vad_16k_sequence.onnx of the package silero-vad 6.3.

The weights and the result are the same. The original convolves each frame alone, and most of its time goes
on that; here each layer is one matrix product over all frames.

    python tools/make_vad_model.py path/to/silero_vad_16k_sequence.onnx
"""

import sys
from pathlib import Path

import numpy as np
import onnx
from onnx import helper, numpy_helper

STEPS, WINDOW, HOP, BINS = 4, 256, 128, 129  # of the spectra within a frame
STRIDES = (1, 2, 2, 1)  # of the encoder's layers


def rebuilt(model: onnx.ModelProto) -> onnx.ModelProto:
    weights = {tensor.name: numpy_helper.to_array(tensor) for tensor in model.graph.initializer}
    nodes: list[onnx.NodeProto] = []
    constants: list[onnx.TensorProto] = []

    def constant(value: object) -> str:
        constants.append(numpy_helper.from_array(np.asarray(value), f"constant{len(constants)}"))
        return constants[-1].name

    def node(kind: str, *inputs: str, **attributes: object) -> str:
        nodes.append(helper.make_node(kind, inputs, [f"value{len(nodes)}"], **attributes))
        return nodes[-1].output[0]

    def shaped(value: str, *shape: int) -> str:
        return node("Reshape", value, constant(shape))

    def windows(value: str, width: int, starts: range) -> str:
        """A row for each window of each row."""
        cuts = (node("Slice", value, constant([at]), constant([at + width]), constant([1])) for at in starts)
        return shaped(node("Concat", *cuts, axis=1), -1, width)

    value = windows(
        node("Pad", "input", constant([0, 0, 0, 64]), mode="reflect"), WINDOW, range(0, STEPS * HOP, HOP)
    )
    basis = weights["stft.forward_basis_buffer"][:, 0].T
    real, imaginary = (node("MatMul", value, constant(half)) for half in (basis[:, :BINS], basis[:, BINS:]))
    value = node("Sqrt", node("Add", node("Mul", real, real), node("Mul", imaginary, imaginary)))
    steps = STEPS
    for n, stride in enumerate(STRIDES):
        kernel, bias = weights[f"encoder.{n}.weight"], weights[f"encoder.{n}.bias"]
        size = kernel.shape[1]
        value = node("Pad", shaped(value, -1, steps * size), constant([0, size, 0, size]))
        value = windows(value, 3 * size, range(0, steps * size, stride * size))
        value = node("Relu", node("Gemm", value, constant(kernel.T.reshape(3 * size, -1)), constant(bias)))
        steps = -(-steps // stride)
    [lstm] = (one for one in model.graph.node if one.op_type == "LSTM")
    lstm.input[:4] = [shaped(value, -1, 1, 128), *(constant(weights[name]) for name in lstm.input[1:4])]
    nodes.append(lstm)
    value = node("Relu", shaped(lstm.output[0], -1, 128))
    value = node("Gemm", value, constant(weights["output.weight"][0]), constant(weights["output.bias"]))
    shaped(node("Sigmoid", value), -1)
    nodes[-1].output[0] = "speech_probs"
    graph = helper.make_graph(nodes, "silero_vad", model.graph.input, model.graph.output, constants)
    return helper.make_model(graph, opset_imports=model.opset_import, ir_version=model.ir_version)


if __name__ == "__main__":
    onnx.save(rebuilt(onnx.load(sys.argv[1])), Path(__file__).parents[1] / "lib/audio/data/silero_vad.onnx")
