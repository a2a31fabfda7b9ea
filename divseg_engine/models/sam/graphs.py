"""Binds a shipped ONNX graph, which holds no weights, to the tensors of the pretrained file."""

from pathlib import Path

import numpy as np
from safetensors import safe_open

from divseg_engine.models.runtime import OnnxNetwork

# A graph's input `@NAME` is the file's tensor NAME, and `@NAME#N` the Nth third of its rows.
STORED, THIRD = "@", "#"


class LoadedGraph:
    """A graph with its weights. It is thread-safe."""

    def __init__(self, network: OnnxNetwork, weights: Path, prefix: str = "") -> None:
        self._network = network
        self._tensors: dict[str, np.ndarray] = {}
        with safe_open(weights, "np") as file:
            for name in network.inputs:
                if name.startswith(STORED):
                    stored, _, third = name.removeprefix(STORED).partition(THIRD)
                    if third:
                        rows = file.get_slice(prefix + stored)
                        count = rows.get_shape()[0] // 3
                        self._tensors[name] = rows[int(third) * count : (int(third) + 1) * count]
                    else:
                        self._tensors[name] = file.get_tensor(prefix + stored)

    def __call__(self, **inputs: np.ndarray) -> dict[str, np.ndarray]:
        """Return the outputs by name. Inputs that the graph does not have are ignored."""
        return self._network.run(self._tensors | inputs)
