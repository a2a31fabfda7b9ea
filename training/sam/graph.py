"""A builder for ONNX graphs whose weights are inputs. Each value is identified by its name."""

from typing import Any

import numpy as np
from onnx import TensorProto, helper, numpy_helper

from divseg_engine.models.sam.graphs import STORED, THIRD

_RUNTIME_OPERATORS = {"Gelu", "MultiHeadAttention", "FusedMatMul"}
_RUNTIME_DOMAIN = "com.microsoft"
_IR_VERSION = 8


class GraphWriter:
    def __init__(self) -> None:
        self._inputs: dict[str, int] = {}
        self._constants: list[Any] = []
        self._nodes: list[Any] = []

    def input(self, name: str) -> str:
        self._inputs.setdefault(name, TensorProto.FLOAT)
        return name

    def half_input(self, name: str) -> str:
        self._inputs[name] = TensorProto.FLOAT16
        return self.op("Cast", name, to=TensorProto.FLOAT)

    def index_input(self, name: str) -> str:
        self._inputs[name] = TensorProto.INT64
        return name

    def stored(self, name: str, third: int | None = None) -> str:
        """Declare a tensor of the pretrained file, or a third of its rows, as an input."""
        return self.input(STORED + name + ("" if third is None else f"{THIRD}{third}"))

    def constant(self, values: Any) -> str:
        array = np.asarray(values)
        array = array.astype(np.float32 if array.dtype.kind == "f" else np.int64)
        self._constants.append(numpy_helper.from_array(array, f"c{len(self._constants)}"))
        return self._constants[-1].name

    def op(self, kind: str, *inputs: Any, **attributes: Any) -> str:
        """Add a node, and return its output. Inputs that are not names become constants."""
        names = [value if isinstance(value, str) else self.constant(value) for value in inputs]
        domain = _RUNTIME_DOMAIN if kind in _RUNTIME_OPERATORS else None
        output = f"v{len(self._nodes)}"
        self._nodes.append(helper.make_node(kind, names, [output], domain=domain, **attributes))
        return output

    def reshape(self, value: str, *shape: int) -> str:
        return self.op("Reshape", value, shape)

    def transpose(self, value: str, *axes: int) -> str:
        return self.op("Transpose", value, perm=axes or (1, 0))

    def gemm(self, rows: str, matrix: str, *added: str) -> str:
        """Return rows · matrixᵀ + added."""
        return self.op("Gemm", rows, matrix, *added, transB=1)

    def linear(self, rows: str, layer: str) -> str:
        return self.gemm(rows, self.stored(f"{layer}.weight"), self.stored(f"{layer}.bias"))

    def pointwise(self, layer: str) -> tuple[str, str]:
        """Return the matrix and the bias of a 1 × 1 convolution."""
        return self.op("Flatten", self.stored(f"{layer}.weight")), self.stored(f"{layer}.bias")

    def norm(self, rows: str, layer: str, epsilon: float) -> str:
        scale, bias = self.stored(f"{layer}.weight"), self.stored(f"{layer}.bias")
        return self.op("LayerNormalization", rows, scale, bias, epsilon=epsilon)

    def channel_norm(self, planes: str, layer: str, epsilon: float) -> str:
        centred = self.op("Sub", planes, self.op("ReduceMean", planes, axes=[1]))
        variance = self.op("ReduceMean", self.op("Mul", centred, centred), axes=[1])
        spread = self.op("Sqrt", self.op("Add", variance, epsilon))
        scale, bias = (
            self.reshape(self.stored(f"{layer}.{kind}"), -1, 1, 1) for kind in ("weight", "bias")
        )
        return self.op("Add", self.op("Mul", self.op("Div", centred, spread), scale), bias)

    def convolution(self, planes: str, layer: str, **attributes: Any) -> str:
        kernel = (self.stored(f"{layer}.{kind}") for kind in ("weight", "bias"))
        return self.op("Conv", planes, *kernel, **attributes)

    def serialised(self, name: str, outputs: dict[str, str]) -> bytes:
        naming = [helper.make_node("Identity", [value], [key]) for key, value in outputs.items()]
        graph = helper.make_graph(
            self._nodes + naming,
            name,
            [helper.make_tensor_value_info(key, kind, None) for key, kind in self._inputs.items()],
            [helper.make_tensor_value_info(key, TensorProto.FLOAT, None) for key in outputs],
            self._constants,
        )
        versions = [helper.make_opsetid("", 17), helper.make_opsetid(_RUNTIME_DOMAIN, 1)]
        model = helper.make_model(graph, opset_imports=versions, ir_version=_IR_VERSION)
        return model.SerializeToString()
