"""Runs the shipped networks in onnxruntime."""

import threading
from functools import cache

import numpy as np
import onnxruntime

from divseg_engine.resources import asset_path
from divseg_engine.tasks import core_count

_MAX_THREADS = 4  # the networks are too small to gain from more
_loading = threading.Lock()


def run_network(name: str, *inputs: np.ndarray) -> np.ndarray:
    """The output of `assets/models/NAME.onnx`, for its inputs in order."""
    with _loading:
        session = _session(name)
    names = [argument.name for argument in session.get_inputs()]
    return session.run(None, dict(zip(names, inputs, strict=True)))[0]


@cache
def _session(name: str) -> onnxruntime.InferenceSession:
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = min(core_count(), _MAX_THREADS)
    options.log_severity_level = 3
    # Threads that spin would take the cores from the solver and the window.
    options.add_session_config_entry("session.intra_op.allow_spinning", "0")
    graph = asset_path("models", f"{name}.onnx").read_bytes()
    return onnxruntime.InferenceSession(graph, options, providers=["CPUExecutionProvider"])
