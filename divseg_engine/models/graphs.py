"""Binds a shipped ONNX graph, which holds no weights, to the tensors of the pretrained file.

The image encoders' graphs are shipped in three precisions. In the two with 8-bit matrix products,
weights are quantised per output channel as they are read, and activations per token.
"""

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
        for name, (kind, _) in network.input_types.items():
            stored, _, part = name.partition(PART)
            if name.startswith(STORED) and part != "scales":
                tensor = _read(weights, prefix + stored.removeprefix(STORED))
                if part:
                    parts = _quantiser(kind.removeprefix("tensor(")[:-1]).run({"matrix": tensor})
                    self._tensors |= {stored + PART + key: value for key, value in parts.items()}
                else:
                    self._tensors[name] = tensor

    def __call__(self, **inputs: np.ndarray) -> dict[str, np.ndarray]:
        """Return the outputs by name. Inputs that the graph does not have are ignored."""
        return self._network.run(self._tensors | inputs)


def fastest_precision() -> Precision:
    """Return the fastest precision that gives right results on this machine."""
    if usable_gpus():
        return "float32"  # GPU providers have no kernels for the 8-bit operators.
    return "uint8" if _signed_products_saturate() else "int8"


def encoder_network(name: str, precision: Precision, threads: int = 1) -> OnnxNetwork:
    """Open an encoder's graph. Do so for each photo, so that its working memory is freed after."""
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


def _read(weights: Path, name: str) -> np.ndarray:
    """Return one tensor. The file is mapped anew, so that the pages read do not stay in memory."""
    stored, _, third = name.partition(THIRD)
    with safe_open(weights, "np") as file:
        tensor = file.get_slice(stored)
        if not third:
            return tensor[:]
        count = tensor.get_shape()[0] // 3
        return tensor[int(third) * count : (int(third) + 1) * count]
