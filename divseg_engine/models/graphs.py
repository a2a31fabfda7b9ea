"""Binds a shipped ONNX graph, which holds no weights, to the tensors of the pretrained file.

The image encoders' graphs are shipped in three precisions. In the two with 8-bit matrix products,
weights are quantised per output channel as they are read, and activations per token.
"""

from copy import copy
from functools import cache
from pathlib import Path
from typing import Literal

import numpy as np
from safetensors import safe_open

from divseg_engine.models.runtime import OnnxNetwork, usable_gpus

# The type of the weights. The two integer types give the same results.
Precision = Literal["float32", "int8", "uint8"]

# A graph's input `@NAME` is the file's tensor NAME, and `@NAME#N` the Nth third of its rows.
# Of a quantised matrix, `@NAME:codes` is the transposed integers and `@NAME:scales` their units.
STORED, THIRD, PART = "@", "#", ":"


class LoadedGraph:
    """A graph with its weights. It is thread-safe."""

    def __init__(self, network: OnnxNetwork, weights: Path, prefix: str = "") -> None:
        self._network = network
        self._tensors: dict[str, np.ndarray] = {}
        with safe_open(weights, "np") as file:
            for name, (kind, _) in network.input_types.items():
                stored, _, part = name.partition(PART)
                if not name.startswith(STORED) or part == "scales":
                    continue
                tensor = _read(file, prefix + stored.removeprefix(STORED))
                if part == "codes":
                    parts = _quantiser(kind.removeprefix("tensor(")[:-1]).run({"matrix": tensor})
                    self._tensors |= {stored + PART + key: value for key, value in parts.items()}
                else:
                    self._tensors[name] = tensor

    def with_network(self, network: OnnxNetwork) -> "LoadedGraph":
        """Return another graph that takes the same weights, without copying them."""
        other = copy(self)
        other._network = network
        return other

    def __call__(self, **inputs: np.ndarray) -> dict[str, np.ndarray]:
        """Return the outputs by name. Inputs that the graph does not have are ignored."""
        return self._network.run(self._tensors | inputs)


def fastest_precision() -> Precision:
    """Return the fastest precision that gives right results on this machine."""
    if usable_gpus():
        return "float32"  # GPU providers have no kernels for the 8-bit operators.
    return "uint8" if _signed_products_saturate() else "int8"


def encoder_network(name: str, precision: Precision, threads: int = 1) -> OnnxNetwork:
    """Open an encoder's graph. Only those in float can use a GPU."""
    return OnnxNetwork(f"encoders/{precision}/{name}", threads, big=precision == "float32")


@cache
def _signed_products_saturate() -> bool:
    """Return whether int8 weights overflow a 16-bit sum, as on x86 processors without VNNI."""
    ones = np.ones((64, 64), np.float32)
    inputs = {"rows": ones, **_quantiser("int8").run({"matrix": ones})}
    return not np.allclose(encoder_network("product", "int8").run(inputs)["output"], ones.sum(1))


@cache
def _quantiser(precision: Precision) -> OnnxNetwork:
    return encoder_network("quantise", precision)


def _read(file: safe_open, name: str) -> np.ndarray:
    stored, _, third = name.partition(THIRD)
    if not third:
        return file.get_tensor(stored)
    rows = file.get_slice(stored)
    count = rows.get_shape()[0] // 3
    return rows[int(third) * count : (int(third) + 1) * count]
