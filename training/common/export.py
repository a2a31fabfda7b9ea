"""Writes networks as the ONNX files that the engine runs."""

import io
import warnings
from pathlib import Path

import numpy as np
import onnx
import torch
from onnx import helper, numpy_helper
from torch import Tensor, nn

from divseg_engine.core.files.atomic import write_atomic
from divseg_engine.models.basic.cues import SHAPE_CUES
from divseg_engine.models.basic.outline import OUTLINE_CUES
from divseg_engine.models.basic.zoom import SIDE
from divseg_engine.models.dinov2.patches import PATCH_CUES

_MIN_FLOAT16_SIZE = 256  # a smaller tensor is not worth storing as float16


def export_network(name: str, network: nn.Module, folder: Path) -> None:
    """Write the network as `NAME.onnx`, where the name is basic, deep or outline."""
    if name == "outline":
        inputs, free = {"cues": torch.zeros(1, OUTLINE_CUES, 64, 64)}, {"cues": [2, 3]}
    else:
        inputs, free = {"cues": torch.zeros(1, SHAPE_CUES, SIDE, SIDE)}, {}
    if name == "deep":
        inputs["patch_cues"] = torch.zeros(1, PATCH_CUES, SIDE // 4, SIDE // 4)
    onnx.save(_with_float16_weights(trace(network, inputs, free)), folder / f"{name}.onnx")


def export_small(
    network: nn.Module, path: Path, inputs: dict[str, np.ndarray], free_axes: dict[str, list[int]]
) -> None:
    """Write a network, given an example of each of its inputs."""
    tensors = {name: torch.from_numpy(example).float() for name, example in inputs.items()}
    model = _with_float16_weights(trace(network, tensors, free_axes))
    write_atomic(path, model.SerializeToString())


def trace(
    network: nn.Module, inputs: dict[str, Tensor], free_axes: dict[str, list[int]]
) -> onnx.ModelProto:
    file = io.BytesIO()
    with warnings.catch_warnings(action="ignore"):
        # This selects the tracing exporter. The other one stores source paths in the file.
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


def _with_float16_weights(model: onnx.ModelProto) -> onnx.ModelProto:
    """Store the weights as float16. The runtime converts them once, when it loads the graph."""
    for tensor in model.graph.initializer:
        values, name = numpy_helper.to_array(tensor), tensor.name
        if values.dtype == np.float32 and values.size >= _MIN_FLOAT16_SIZE:
            tensor.CopyFrom(numpy_helper.from_array(values.astype(np.float16), f"{name}.half"))
            widen = helper.make_node("Cast", [tensor.name], [name], to=onnx.TensorProto.FLOAT)
            model.graph.node.insert(0, widen)
    return model
