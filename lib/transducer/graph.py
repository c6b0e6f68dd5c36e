"""An ONNX graph whose rows are frames of several segments, and in which no segment affects another."""

from collections.abc import Callable
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import onnx
from onnx import helper

from soundalike.models.onnx_graph import MappedGraph, Operand

_CONTRIBUTED = {"FusedMatMul", "MatMulIntegerToFloat", "QuickGelu"}


class Range(NamedTuple):
    """How a product's input is laid over the codes from 0 to 255."""

    zero: int  # the code of zero
    least_step: float


SIGNED = Range(128, 1e-9)
AFTER_RELU = Range(0, 1e-9)
AFTER_SILU = Range(32, 0.2785 / 32)  # SiLU is never below -0.2785


def floats(value: Any) -> np.ndarray:
    return np.array(value, np.float32)


def integers(*values: int) -> np.ndarray:
    return np.array(values, np.int64)


class RowGraph(MappedGraph):
    def __init__(self, path: Path, quantise: bool) -> None:
        super().__init__(path)
        self.quantise, self._numbers = quantise, count()

    def op(self, kind: str, *operands: Operand, **attributes: Any) -> str:
        result = f"{kind}_{next(self._numbers)}"
        domain = "com.microsoft" if kind in _CONTRIBUTED else ""
        inputs = [self._name(operand) for operand in operands]
        self._nodes.append(helper.make_node(kind, inputs, [result], result, domain=domain, **attributes))
        return result

    def silu(self, x: str) -> str:
        return self.op("QuickGelu", x, alpha=1.0)

    def product(self, x: str, weight: np.ndarray, bias: np.ndarray | None, span: Range = SIGNED) -> str:
        """``x @ weight + bias``, for a weight of shape [inputs, outputs]."""
        y = self._quantised(x, weight, span) if self.quantise else self.op("MatMul", x, weight)
        return y if bias is None else self.op("Add", y, floats(bias))

    def _quantised(self, x: str, weight: np.ndarray, span: Range) -> str:
        """Each row has a step of its own, so a loud frame costs the others no precision."""
        peak = self.op("ReduceMax", self.op("Abs", x) if span == SIGNED else x, axes=[1])
        step = self.op("Max", self.op("Div", peak, floats(255 - span.zero)), floats(span.least_step))
        steps, zero = self.reshape(step, -1), np.array([span.zero], np.uint8)
        codes = self.op("QuantizeLinear", x, steps, self.op("Expand", zero, self.op("Shape", steps)), axis=0)
        # Without VNNI, x86 adds the products of two adjacent inputs in 16 bits, so each pair must fit a code.
        pairs = weight[: len(weight) - 1 : 2] + weight[1::2]
        weight_steps = np.maximum(np.abs(weight).max(axis=0), np.abs(pairs).max(axis=0)) / 127 + 1e-20
        weight_codes = np.round(weight / weight_steps).astype(np.int8)
        y = self.op("MatMulIntegerToFloat", codes, weight_codes, floats([1]), floats(weight_steps), zero)
        return self.op("Mul", y, step)

    def each_segment(self, x: str, lengths: str, body: Callable[[str], str]) -> str:
        """Apply ``body`` to each segment's rows alone. Padding to one length would change the rounding."""
        segments = self.op("SplitToSequence", x, lengths)
        outer, self._nodes = self._nodes, []
        ends = [f"{segments}_rows", body(f"{segments}_rows")]
        rows, result = (
            helper.make_tensor_value_info(end, onnx.TensorProto.FLOAT, [None] * 2) for end in ends
        )
        inner, self._nodes = helper.make_graph(self._nodes, segments, [rows], [result]), outer
        return self.op("ConcatFromSequence", self.op("SequenceMap", segments, body=inner), axis=0)
