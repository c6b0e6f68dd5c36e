"""ONNX Runtime, set up for inputs of varying length."""

from pathlib import Path

import onnxruntime

onnxruntime.disable_telemetry_events()  # the calling program may have imported it before this package


def open_graph(graph: Path | bytes, threads: int) -> onnxruntime.InferenceSession:
    """Safe to share between threads."""
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = threads
    options.log_severity_level = 3
    options.enable_mem_pattern = False  # every input has another length
    options.add_session_config_entry("session.intra_op.allow_spinning", "0")
    return onnxruntime.InferenceSession(graph, options, providers=["CPUExecutionProvider"])
