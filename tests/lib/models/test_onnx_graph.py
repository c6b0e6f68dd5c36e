import numpy as np
import onnxruntime
import pytest

from soundalike.models.onnx_graph import MappedGraph, OnnxGraph
from soundalike.models.runtime import open_graph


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


def test_mapped_weights_may_lie_beyond_2_gb(tmp_path):
    with (tmp_path / "graph.weights").open("wb") as earlier_weights:
        earlier_weights.truncate(2**31 + 1)  # sparse, so it takes no room
    graph, weight = MappedGraph(tmp_path / "graph.onnx"), np.arange(1024, dtype=np.float32).reshape(32, 32)
    graph.save(["x"], {"y": graph.linear("x", weight, None, quantise=False)})
    (y,) = open_graph(tmp_path / "graph.onnx", 1).run(None, {"x": np.eye(32, dtype=np.float32)})
    np.testing.assert_array_equal(y, weight)
    assert (tmp_path / "graph.onnx").stat().st_size < 1000
