"""Runs the shipped networks in onnxruntime."""

import threading
from collections.abc import Mapping
from functools import cache

import numpy as np
import onnxruntime

from divseg_engine.resources import asset_path
from divseg_engine.tasks import core_count

_MAX_THREADS = 4  # the networks are too small to gain from more
_loading = threading.Lock()


class Network:
    """The graph `assets/models/NAME.onnx`. Threads may share it."""

    def __init__(self, name: str, threads: int) -> None:
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = threads
        options.log_severity_level = 3
        # Threads that spin would take the cores from the solver and the window.
        options.add_session_config_entry("session.intra_op.allow_spinning", "0")
        graph = asset_path("models", f"{name}.onnx").read_bytes()
        self._session = onnxruntime.InferenceSession(
            graph, options, providers=["CPUExecutionProvider"]
        )
        self.inputs = [argument.name for argument in self._session.get_inputs()]
        self.outputs = [argument.name for argument in self._session.get_outputs()]

    def run(self, arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        """The outputs by name. `arrays` has every input, and may have more."""
        results = self._session.run(None, {name: arrays[name] for name in self.inputs})
        return dict(zip(self.outputs, results, strict=True))


def run_network(name: str, *inputs: np.ndarray) -> np.ndarray:
    """The output of `assets/models/NAME.onnx`, for its inputs in order."""
    with _loading:
        network = _kept(name)
    return network.run(dict(zip(network.inputs, inputs, strict=True)))[network.outputs[0]]


@cache
def _kept(name: str) -> Network:
    return Network(name, min(core_count(), _MAX_THREADS))
