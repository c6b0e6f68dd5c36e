import numpy as np
import onnxruntime
import pytest

from soundalike.models.onnx_graph import OnnxGraph


@pytest.mark.parametrize("rows", [1, 7])
@pytest.mark.parametrize("inputs", [64, 65])
def test_the_largest_8_bit_products_do_not_overflow(rows, inputs):
    """Every weight and every input is near its peak, where 16-bit sums of two would be cut to half."""
    random = np.random.default_rng(0)
    weight = (random.uniform(0.9, 1, (inputs, 16)) * random.choice([-1, 1], 16)).astype(np.float32)
    x = random.uniform(0.9, 1, (rows, inputs)).astype(np.float32)
    graph = OnnxGraph()
    model = graph.serialise(["x"], {"y": graph.linear("x", weight, None, quantise=True)})
    (y,) = onnxruntime.InferenceSession(model).run(None, {"x": x})
    np.testing.assert_allclose(y, x @ weight, rtol=0.005)
