"""Small ONNX files in the layouts of Ultralytics and RF-DETR.

Each network gives the box of the red pixels in its input, so that a test also covers how the photo
is placed there. Its mask is the red channel, at a quarter of the size.
"""

import json

import numpy as np
import onnx
from onnx import TensorProto, helper, numpy_helper

NAMES = {0: "square", 1: "disc"}
COEFFICIENTS = 32


class _Graph:
    def __init__(self, input_name, shape, size, half=False):
        self.nodes, self.constants, self.batch = [], [], shape[0] if shape[0] != "batch" else 1
        kind = TensorProto.FLOAT16 if half else TensorProto.FLOAT
        self.input = helper.make_tensor_value_info(input_name, kind, shape)
        self.size = size
        pixels = self.op("Gather", self.op("Cast", input_name, to=1), np.int64(0))
        red, green = (self.op("Gather", pixels, np.int64(channel)) for channel in (0, 1))
        self.redness = self.op("Sub", self.op("Sub", red, green), 0.2)

    def op(self, kind, *inputs, **attributes):
        names = []
        for value in inputs:
            if not isinstance(value, str):
                array = np.asarray(value)
                array = array.astype(np.float32) if array.dtype == np.float64 else array
                self.constants.append(numpy_helper.from_array(array, f"c{len(self.constants)}"))
            names.append(value if isinstance(value, str) else self.constants[-1].name)
        self.nodes.append(helper.make_node(kind, names, [f"v{len(self.nodes)}"], **attributes))
        return self.nodes[-1].output[0]

    def box(self, *, centred, fractions):
        """The (4,) box of the red pixels. It is empty or inverted without any."""
        inside = self.op("Cast", self.op("Greater", self.redness, 0.0), to=1)
        (height, width), (y, x) = self.size, np.indices(self.size).astype(float)
        spans = np.stack([width - x, height - y, x + 1, y + 1])
        far = self.op("ReduceMax", self.op("Mul", inside, spans), axes=[1, 2], keepdims=0)
        box = self.op("Add", self.op("Mul", far, [-1.0, -1, 1, 1]), [float(width), height, 0, 0])
        if centred:
            box = self.op("MatMul", box, np.kron([[0.5, -1], [0.5, 1]], np.eye(2)))
        return self.op("Div", box, [float(width), height] * 2) if fractions else box

    def rows(self, box, fields):
        """A table in which each row of `fields` follows the same box."""
        boxes = self.op("Mul", np.ones((len(fields), 1)), box)
        return self.op("Concat", boxes, np.array(fields, float), axis=1)

    def masks(self, count):
        planes = self.op("Reshape", self.redness, [1, 1, *self.size])
        planes = self.op("AveragePool", planes, kernel_shape=[4, 4], strides=[4, 4])
        return self.op("Mul", self.op("Squeeze", planes, [0]), np.ones((count, 1, 1)))

    def save(self, path, outputs, metadata):
        for name, value in outputs.items():
            batch = self.op("Concat", *[self.op("Unsqueeze", value, [0])] * self.batch, axis=0)
            self.nodes.append(helper.make_node("Identity", [batch], [name]))
        declared = [helper.make_tensor_value_info(name, 1, None) for name in outputs]
        graph = helper.make_graph(self.nodes, "test", [self.input], declared, self.constants)
        model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 17)], ir_version=8)
        helper.set_model_props(model, {k: str(v) for k, v in metadata.items() if v is not None})
        onnx.save(model, path)
        return path


def ultralytics(
    path, layout="raw", masks=False, size=(96, 128), shape=None, half=False, **metadata
):
    """It finds a disc with 0.9, and has a square with 0.1. The raw layout has the disc twice."""
    graph = _Graph("images", shape or [1, 3, *size], size, half)
    fields = [[0, 0.8], [0.05, 0.9], [0.1, 0]] if layout == "raw" else [[0.9, 1], [0.1, 0], [0, 0]]
    fields = [[*row, *[0.5] * COEFFICIENTS * masks] for row in fields]
    box = graph.box(centred=layout in ("raw", "rtdetr"), fractions=layout == "rtdetr")
    table = graph.rows(box, fields)
    outputs = {"output0": graph.op("Transpose", table) if layout == "raw" else table}
    if masks:
        outputs["output1"] = graph.masks(COEFFICIENTS)
    stored = {
        "task": "segment" if masks else "detect",
        "head": "RTDETRDecoder" if layout == "rtdetr" else "Detect",
        "names": NAMES,
        "imgsz": list(size),
        "end2end": layout == "end2end",
        "args": {"nms": layout == "nms" or None},
    }
    return graph.save(path, outputs, stored | metadata)


def final_rows(path, rows, loops=0):
    """It gives these end-to-end rows for any photo, after so many rounds of an idle loop."""
    graph = _Graph("images", [1, 3, 96, 128], (96, 128))
    kinds = {
        "round": (TensorProto.INT64, [1]),
        "go": (TensorProto.BOOL, [1]),
        "rows": (TensorProto.FLOAT, None),
    }
    given, passed = (
        [helper.make_tensor_value_info(name + end, *kind) for name, kind in kinds.items()]
        for end in ("", " next")
    )
    steps = [helper.make_node("Identity", [name], [f"{name} next"]) for name in ("go", "rows")]
    body = helper.make_graph(steps, "idle", given, passed[1:])
    table = graph.op("Loop", np.array([loops]), [True], np.array(rows, float), body=body)
    return graph.save(path, {"output0": table}, {"names": NAMES, "end2end": True})


def greedy(path, size):
    """It sums a tensor of so many bytes, which depends on its input."""
    graph = _Graph("images", [1, 3, 96, 128], (96, 128))
    large = graph.op("Expand", graph.op("ReduceMax", graph.redness), [1, size // 4])
    table = graph.op("Mul", np.zeros((1, 6)), graph.op("ReduceSum", large))
    return graph.save(path, {"output0": table}, {"names": NAMES, "end2end": True})


def rfdetr(path, masks=False, size=(96, 96), slots=3, stored=None, outputs=("dets", "labels")):
    """Its first query finds a disc with 0.9, and its second fires in the last slot."""
    graph = _Graph("input", [1, 3, *size], size)
    logits = np.full((2, slots), -9.0)
    logits[0, 1], logits[1, -1] = np.log(9), 5
    boxes = graph.op("Mul", np.ones((2, 1)), graph.box(centred=True, fractions=True))
    values = dict(zip(outputs, (boxes, graph.op("Identity", logits)), strict=True))
    if masks:
        values["masks"] = graph.masks(2)
    if stored is None:
        # Without normalisation, the red pixels are those of the Ultralytics files.
        stored = json.dumps({"class_id_to_name": NAMES, "means": [0] * 3, "stds": [1] * 3})
    return graph.save(path, values, {"rfdetr_inference": stored or None})
