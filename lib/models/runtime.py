"""ONNX Runtime, set up for inputs of varying length."""

from pathlib import Path

import onnxruntime

onnxruntime.disable_telemetry_events()  # the calling program may have imported it before this package


_PACKED = ".packed"


def open_graph(graph: Path | bytes, threads: int) -> onnxruntime.InferenceSession:
    """Safe to share between threads."""
    options = _options(threads)
    if isinstance(graph, Path) and graph.with_suffix(_PACKED).exists():
        options.graph_optimization_level = onnxruntime.GraphOptimizationLevel.ORT_DISABLE_ALL
    return onnxruntime.InferenceSession(graph, options, providers=["CPUExecutionProvider"])


def pack_graph(graph: Path) -> None:
    """Rewrite it optimised, with its weights also in the layout that this processor multiplies.

    Workers then map that one copy. Otherwise each makes its own, as another kind of processor still does.
    """
    options = _options(1)
    options.graph_optimization_level = onnxruntime.GraphOptimizationLevel.ORT_ENABLE_EXTENDED
    options.optimized_model_filepath = str(optimised := graph.with_suffix(".optimised"))
    options.add_session_config_entry(
        "session.optimized_model_external_initializers_file_name", graph.stem + _PACKED
    )
    options.add_session_config_entry("session.save_external_prepacked_constant_initializers", "1")
    onnxruntime.InferenceSession(graph, options, providers=["CPUExecutionProvider"])
    optimised.replace(graph)
    graph.with_suffix(".weights").unlink()


def _options(threads: int) -> onnxruntime.SessionOptions:
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = threads
    options.log_severity_level = 3
    options.enable_mem_pattern = False  # every input has another length
    options.add_session_config_entry("session.intra_op.allow_spinning", "0")
    return options
