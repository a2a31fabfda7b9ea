"""Writes networks as the ONNX files that the engine runs."""

import io
import warnings
from pathlib import Path

import numpy as np
import onnx
import torch
from onnx import helper, numpy_helper
from torch import Tensor, nn
from torch.nn import functional

from divseg_engine.models.basic.cues import SHAPE_CUES
from divseg_engine.models.basic.outline import OUTLINE_CUES
from divseg_engine.models.basic.zoom import SIDE
from divseg_engine.models.dinov2.backbone import BLOCK_WEIGHTS, EPSILON, WIDTH
from divseg_engine.models.dinov2.patches import PATCH_CUES

_HEADS = 6
_LEAST_HALVED = 256  # numbers in a tensor that is worth storing as float16


def export_network(name: str, network: nn.Module, folder: Path) -> None:
    """`name` is basic, deep or outline."""
    if name == "outline":
        inputs, free = {"cues": torch.zeros(1, OUTLINE_CUES, 64, 64)}, {"cues": [2, 3]}
    else:
        inputs, free = {"cues": torch.zeros(1, SHAPE_CUES, SIDE, SIDE)}, {}
    if name == "deep":
        inputs["patch_cues"] = torch.zeros(1, PATCH_CUES, SIDE // 4, SIDE // 4)
    onnx.save(_halved(_traced(network, inputs, free)), folder / f"{name}.onnx")


def export_small(network: nn.Module, cues: Tensor, path: Path) -> None:
    """A network of one input, whose shape is fixed."""
    onnx.save(_halved(_traced(network, {"cues": cues}, {})), path)


def export_block(folder: Path) -> None:
    """One block of the backbone, whose weights are inputs."""
    shapes: dict[str, tuple[int, ...]] = {
        "mlp.fc1.weight": (4 * WIDTH, WIDTH),
        "mlp.fc2.weight": (WIDTH, 4 * WIDTH),
    }
    shapes |= {"mlp.fc1.bias": (4 * WIDTH,)}
    inputs = {"tokens": torch.zeros(8, WIDTH)}
    for name in BLOCK_WEIGHTS:
        square = name.startswith("attention") and name.endswith("weight")
        inputs[name] = torch.zeros(shapes.get(name, (WIDTH,) * (1 + square)))
    onnx.save(_traced(_Block(), inputs, {"tokens": [0]}), folder / "dinov2-block.onnx")


class _Block(nn.Module):
    def forward(self, tokens: Tensor, *weights: Tensor) -> Tensor:
        *pairs, scale1, scale2 = weights
        norm1, query, key, value, merge, norm2, widen, narrow = zip(
            pairs[::2], pairs[1::2], strict=True
        )
        normed = functional.layer_norm(tokens, (WIDTH,), *norm1, EPSILON)
        queries, keys, values = (
            functional.linear(normed, *part).reshape(-1, _HEADS, WIDTH // _HEADS).transpose(0, 1)
            for part in (query, key, value)
        )
        heed = (queries * (WIDTH // _HEADS) ** -0.5 @ keys.transpose(1, 2)).softmax(-1)
        heeded = (heed @ values).transpose(0, 1).reshape(-1, WIDTH)
        tokens = tokens + scale1 * functional.linear(heeded, *merge)
        normed = functional.layer_norm(tokens, (WIDTH,), *norm2, EPSILON)
        hidden = functional.gelu(functional.linear(normed, *widen))
        return tokens + scale2 * functional.linear(hidden, *narrow)


def _traced(
    network: nn.Module, inputs: dict[str, Tensor], free_axes: dict[str, list[int]]
) -> onnx.ModelProto:
    file = io.BytesIO()
    with warnings.catch_warnings(action="ignore"):
        # The tracing exporter, since the other stores each node's source path in the file.
        torch.onnx.export(
            network.eval(),
            tuple(inputs.values()),
            file,
            input_names=list(inputs),
            dynamic_axes=free_axes,
            opset_version=17,
            dynamo=False,
        )
    return onnx.load_from_string(file.getvalue())


def _halved(model: onnx.ModelProto) -> onnx.ModelProto:
    """Store the weights as float16. The runtime widens them once, as it loads the graph."""
    for tensor in model.graph.initializer:
        values, name = numpy_helper.to_array(tensor), tensor.name
        if values.dtype == np.float32 and values.size >= _LEAST_HALVED:
            tensor.CopyFrom(numpy_helper.from_array(values.astype(np.float16), f"{name}.half"))
            widen = helper.make_node("Cast", [tensor.name], [name], to=onnx.TensorProto.FLOAT)
            model.graph.node.insert(0, widen)
    return model
