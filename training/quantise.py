"""Quantises the convolutions of `basic` and `outline` to 8 bits, which about halves their time."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import onnx
import onnxruntime
from onnx import helper, numpy_helper
from onnxruntime.quantization import CalibrationDataReader, QuantType, quantize_static

from divseg_engine.core.regions import whole
from divseg_engine.imaging.views import Pyramid, View
from divseg_engine.models.basic.cues import PromptMaps
from divseg_engine.models.basic.inference import zoom_in
from divseg_engine.models.basic.outline import outline_cues
from divseg_engine.models.prediction import OUTSIDE_LOGIT, outline_view
from divseg_engine.models.prompt import Prompt
from training.data.sampling import PhotoExamples
from training.data.simulated_user import corrected, first_prompt

_SESSIONS = 48  # simulated sessions that calibrate each layer's range
_OUTLINE_CELLS = 160 * 160
_CHANNEL_GROUP = 4  # onnxruntime's fast convolution needs a multiple of this many channels


def quantise_networks(source: Path, out: Path, examples: PhotoExamples, seed: int) -> None:
    """Quantise the float graphs in `source`, calibrated on simulated sessions."""
    cues = _session_cues(source / "basic.onnx", examples, np.random.default_rng(seed))
    for name, samples in cues.items():
        quantise_network(source / f"{name}.onnx", out / f"{name}.onnx", samples)


def quantise_network(source: Path, out: Path, samples: list[np.ndarray]) -> None:
    model = _folded(source)
    _pad_input(model)
    quantize_static(
        model,
        out,
        _CalibrationSamples(samples),
        nodes_to_quantize=_convolution_nodes(model),
        per_channel=True,
        # The weights have 7 bits, because sums would overflow on x86 processors without VNNI.
        reduce_range=True,
        activation_type=QuantType.QUInt8,
    )
    model = onnx.load(out)
    _upsample_by_copying(model)
    used = {name for node in model.graph.node for name in node.input}
    for tensor in [each for each in model.graph.initializer if each.name not in used]:
        model.graph.initializer.remove(tensor)
    del model.graph.value_info[:]
    onnx.save(model, out)


class _CalibrationSamples(CalibrationDataReader):
    def __init__(self, samples: list[np.ndarray]) -> None:
        self._feeds: Iterator[dict] = ({"cues": cues[None]} for cues in samples)

    def get_next(self) -> dict | None:
        return next(self._feeds, None)


def _session_cues(
    basic: Path, examples: PhotoExamples, rng: np.random.Generator
) -> dict[str, list[np.ndarray]]:
    network = onnxruntime.InferenceSession(basic)
    seen: dict[str, list[np.ndarray]] = {"basic": [], "outline": []}

    def run_shape_network(view: View, marks: PromptMaps, cues: np.ndarray) -> np.ndarray:
        seen["basic"].append(cues)
        return network.run(None, {"cues": cues[None]})[0][0]

    def predict_mask(pyramid: Pyramid, prompt: Prompt) -> np.ndarray:
        prediction = zoom_in(pyramid, prompt, run_shape_network)
        finer = prediction.on(outline_view(prediction.view.region, _OUTLINE_CELLS))
        seen["outline"].append(outline_cues(pyramid, prompt, finer))
        full = View(whole(prompt.shape), prompt.shape)
        return full.resample(prediction.logit, prediction.view, OUTSIDE_LOGIT) > 0

    for _ in range(_SESSIONS):
        example = examples.draw(rng)
        pyramid, prompt = Pyramid(example.photo), first_prompt(example.truth, rng)
        if following := corrected(prompt, predict_mask(pyramid, prompt), example.truth, rng):
            predict_mask(pyramid, following)
    return seen


def _folded(source: Path) -> onnx.ModelProto:
    """Return the graph after constant folding, so that each weight is a plain float32 tensor."""
    options = onnxruntime.SessionOptions()
    options.graph_optimization_level = onnxruntime.GraphOptimizationLevel.ORT_ENABLE_BASIC
    with tempfile.TemporaryDirectory() as folder:
        options.optimized_model_filepath = str(Path(folder, "folded.onnx"))
        onnxruntime.InferenceSession(source, options)
        model = onnx.load(options.optimized_model_filepath)
    # It lists every operator set that it knows, which an older runtime would refuse.
    (standard,) = (each.version for each in model.opset_import if not each.domain)
    del model.opset_import[:]
    model.opset_import.append(helper.make_opsetid("", standard))
    return model


def _pad_input(model: onnx.ModelProto) -> None:
    first = next(node for node in model.graph.node if node.op_type == "Conv")
    tensor = next(each for each in model.graph.initializer if each.name == first.input[1])
    weights = numpy_helper.to_array(tensor)
    more = -weights.shape[1] % _CHANNEL_GROUP
    wider = np.pad(weights, ((0, 0), (0, more), (0, 0), (0, 0)))
    tensor.CopyFrom(numpy_helper.from_array(wider, tensor.name))
    margins = np.array([0, 0, 0, 0, 0, more, 0, 0], np.int64)
    model.graph.initializer.append(numpy_helper.from_array(margins, "margins"))
    pad = helper.make_node("Pad", [first.input[0], "margins"], ["padded"], "pad")
    first.input[0] = "padded"
    model.graph.node.insert(0, pad)


def _convolution_nodes(model: onnx.ModelProto) -> list[str]:
    """Return the nodes to quantise: all convolutions but the last, and the nodes that join them."""
    last = [node for node in model.graph.node if node.op_type == "Conv"][-1]
    names: list[str] = []
    quantised: set[str] = set()
    for node in model.graph.node:
        joins = node.op_type in ("Relu", "Add", "Resize") and not quantised.isdisjoint(node.input)
        if joins or (node.op_type == "Conv" and node is not last):
            names.append(node.name)
            quantised.update(node.output)
    return names


def _upsample_by_copying(model: onnx.ModelProto) -> None:
    """Replace each Resize by copies of whole cells, since onnxruntime resizes byte by byte."""
    graph = model.graph
    for resize in [node for node in graph.node if node.op_type == "Resize"]:
        before = next(node for node in graph.node if resize.input[0] in node.output)
        after = next(node for node in graph.node if resize.output[0] in node.input)
        text = """doubled (uint8[n, c, h, w] x) => (uint8[n, c, hh, ww] y) {
            cells = Transpose <perm = [0, 2, 3, 1]> (x)
            shape = Shape (cells)
            wider = Constant <value_ints = [1, 1, 2, 1]> ()
            larger = Constant <value_ints = [1, 2, 2, 1]> ()
            row_shape = Mul (shape, wider)
            whole_shape = Mul (shape, larger)
            pairs = Concat <axis = 3> (cells, cells)
            rows = Reshape (pairs, row_shape)
            row_pairs = Concat <axis = 2> (rows, rows)
            all = Reshape (row_pairs, whole_shape)
            y = Transpose <perm = [0, 3, 1, 2]> (all)
        }"""
        ends, place = {"x": before.input[0], "y": after.output[0]}, list(graph.node).index(after)
        for offset, node in enumerate(onnx.parser.parse_graph(text).node):
            for names in node.input, node.output:
                names[:] = [ends.get(name, f"{resize.name}/{name}") for name in names]
            graph.node.insert(place + offset, node)
        graph.node.remove(resize)
        graph.node.remove(after)
        if not any(before.output[0] in node.input for node in graph.node):
            graph.node.remove(before)
