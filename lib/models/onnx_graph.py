"""A small builder of ONNX graphs over [rows, channels] matrices, with float and 8-bit products."""

from collections.abc import Container, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import onnx
from onnx import helper, numpy_helper

Operand = str | np.ndarray
_CONTRIBUTED = {"DynamicQuantizeMatMul", "Gelu", "MultiHeadAttention"}  # ONNX Runtime's own operators
_FLOAT = onnx.TensorProto.FLOAT
_END = np.iinfo(np.int64).max
_MAPPED = 1024  # bytes; smaller constants stay in the graph


class OnnxGraph:
    """Nodes are added in order; each call gives the name of its result."""

    def __init__(self) -> None:
        self._nodes: list[onnx.NodeProto] = []
        self._constants: list[onnx.TensorProto] = []

    def op(self, kind: str, *operands: Operand, **attributes: Any) -> str:
        result = f"{kind}_{len(self._nodes)}"
        domain = "com.microsoft" if kind in _CONTRIBUTED else ""
        inputs = [self._name(operand) for operand in operands]
        self._nodes.append(helper.make_node(kind, inputs, [result], domain=domain, **attributes))
        return result

    def reshape(self, x: str, *shape: int) -> str:
        return self.op("Reshape", x, np.array(shape, np.int64))

    def rows(self, x: str, start: int, stop: int, step: int = 1) -> str:
        """``x[start:stop:step]``; a ``stop`` of 0 means the end."""
        return self.op("Slice", x, *(np.array([n], np.int64) for n in (start, stop or _END, 0, step)))

    def columns(self, x: str, start: int, stop: int) -> str:
        return self.op("Slice", x, *(np.array([n], np.int64) for n in (start, stop, 1)))

    def linear(self, x: str, weight: np.ndarray, bias: np.ndarray | None, *, quantise: bool) -> str:
        """``x @ weight + bias``, for a weight of shape [inputs, outputs]."""
        product = self._quantised_product(x, weight) if quantise else self.op("MatMul", x, weight)
        return product if bias is None else self.op("Add", product, bias)

    def _quantised_product(self, x: str, weight: np.ndarray) -> str:
        # The runtime picks one 8-bit range for the whole input, which would round quiet frames to
        # nothing. So every row is brought to the same peak first, and scaled back afterwards.
        step = _steps(weight)
        peak = self.op("ReduceMax", self.op("Abs", x), axes=[-1])
        peak = self.op("Max", peak, np.array([1e-9], np.float32))
        codes = np.round(weight / step).astype(np.int8)
        product = self.op("DynamicQuantizeMatMul", self.op("Div", x, peak), codes, step.astype(np.float32))
        return self.op("Mul", product, peak)

    def serialise(
        self, inputs: Sequence[str], outputs: Mapping[str, str], cubes: Container[str] = ()
    ) -> bytes:
        """The model's bytes. ``outputs`` maps each public name to a result.

        All are float matrices, but for the names in ``cubes``, which have three axes.
        """
        nodes = self._nodes + [helper.make_node("Identity", [x], [name]) for name, x in outputs.items()]

        def declare(names: Iterable[str]) -> list[onnx.ValueInfoProto]:
            shapes = {name: [None] * (3 if name in cubes else 2) for name in names}
            return [helper.make_tensor_value_info(name, _FLOAT, shape) for name, shape in shapes.items()]

        graph = helper.make_graph(nodes, "encoder", declare(inputs), declare(outputs), self._constants)
        opsets = [helper.make_opsetid("", 17), helper.make_opsetid("com.microsoft", 1)]
        return helper.make_model(graph, opset_imports=opsets, ir_version=8).SerializeToString()

    def _name(self, operand: Operand) -> str:
        if isinstance(operand, str):
            return operand
        name = f"constant_{len(self._constants)}"
        self._constants.append(self._constant(np.ascontiguousarray(operand), name))
        return name

    def _constant(self, value: np.ndarray, name: str) -> onnx.TensorProto:
        return numpy_helper.from_array(value, name)


class MappedGraph(OnnxGraph):
    """Writes its weights to a file beside ``path`` as they come, so they may pass protobuf's limit of 2 GB."""

    def __init__(self, path: Path) -> None:
        super().__init__()
        self._path, self._weights = path, path.with_suffix(".weights")

    def save(self, inputs: Sequence[str], outputs: Mapping[str, str], cubes: Container[str] = ()) -> None:
        self._path.write_bytes(self.serialise(inputs, outputs, cubes))

    def _constant(self, value: np.ndarray, name: str) -> onnx.TensorProto:
        if value.nbytes < _MAPPED:
            return super()._constant(value, name)
        with self._weights.open("ab") as file:
            file.write(bytes(-file.tell() % 64))
            place = {"location": self._weights.name, "offset": file.tell(), "length": value.nbytes}
            file.write(value.data)
        return onnx.TensorProto(
            name=name,
            dims=value.shape,
            data_type=helper.np_dtype_to_tensor_dtype(value.dtype),
            data_location=onnx.TensorProto.EXTERNAL,
            external_data=[{"key": key, "value": str(entry)} for key, entry in place.items()],
        )


def _steps(weight: np.ndarray) -> np.ndarray:
    """The size of one 8-bit step, for each output.

    Without VNNI, an x86 processor adds the products of each two adjacent inputs in 16 bits. That cannot
    overflow if their codes together stay within 128, so every processor gets the same sums at full speed.
    """
    pairs = weight[: len(weight) - 1 : 2] + weight[1::2]
    return np.maximum(np.abs(np.vstack([weight, pairs])).max(axis=0), 1e-12) / 127
