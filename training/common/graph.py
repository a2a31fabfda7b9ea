"""A builder for ONNX graphs whose weights are inputs. Each value is identified by its name."""

from typing import Any, NamedTuple

import numpy as np
from onnx import TensorProto, helper, numpy_helper

from divseg_engine.models.graphs import PART, STORED, THIRD, Precision

_RUNTIME_OPERATORS = {"Gelu", "MultiHeadAttention", "FusedMatMul", "MatMulIntegerToFloat"}
_RUNTIME_DOMAIN = "com.microsoft"
_IR_VERSION = 8
_MIN_SCALE = 1e-20  # keeps a row of zeros from being divided by zero


class QuantisedMatrix(NamedTuple):
    codes: str  # (inputs, outputs) 8-bit integers
    scales: str  # (outputs,), the value of a code's step


class GraphWriter:
    """With an integer `precision`, the linear layers use 8-bit products."""

    def __init__(self, precision: Precision = "float32") -> None:
        self.is_quantised = precision != "float32"
        self._weight_zero = np.array(128 if precision == "uint8" else 0, precision)
        self._inputs: dict[str, int] = {}
        self._constants: list[Any] = []
        self._nodes: list[Any] = []
        self._codes_and_scales: dict[str, tuple[str, str]] = {}

    def input(self, name: str) -> str:
        self._inputs.setdefault(name, TensorProto.FLOAT)
        return name

    def half_input(self, name: str) -> str:
        self._inputs[name] = TensorProto.FLOAT16
        return self.op("Cast", name, to=TensorProto.FLOAT)

    def index_input(self, name: str) -> str:
        self._inputs[name] = TensorProto.INT64
        return name

    def quantised_input(self, prefix: str) -> QuantisedMatrix:
        self._inputs[f"{prefix}codes"] = helper.np_dtype_to_tensor_dtype(self._weight_zero.dtype)
        return QuantisedMatrix(f"{prefix}codes", self.input(f"{prefix}scales"))

    def stored(self, name: str, third: int | None = None) -> str:
        """Declare a tensor of the pretrained file, or a third of its rows, as an input."""
        return self.input(_stored_name(name, third))

    def constant(self, values: Any) -> str:
        array = np.asarray(values)
        if array.itemsize > 1:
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

    def linear(self, rows: str, layer: str, exact: bool = False) -> str:
        return self.project(rows, f"{layer}.weight", self.stored(f"{layer}.bias"), exact=exact)

    def project(
        self, rows: str, weight: str, *bias: str, third: int | None = None, exact: bool = False
    ) -> str:
        """Apply a stored matrix, or a third of it. An `exact` one is never quantised."""
        if exact or not self.is_quantised:
            return self.gemm(rows, self.stored(weight, third), *bias)
        matrix = self.quantised_input(_stored_name(weight, third) + PART)
        product = self.integer_product(rows, matrix)
        return self.op("Add", product, *bias) if bias else product

    def quantised(self, matrix: str) -> QuantisedMatrix:
        """Quantise an (outputs, inputs) matrix, with one scale for each output."""
        codes, scales = self._quantised_rows(matrix, self._weight_zero)
        return QuantisedMatrix(self.transpose(codes), scales)

    def integer_product(self, rows: str, matrix: QuantisedMatrix, signed: bool = True) -> str:
        """Return rows · matrix. Each row has its own scale, so no row affects another's result."""
        zero = np.uint8(128 if signed else 0)
        if rows not in self._codes_and_scales:
            self._codes_and_scales[rows] = self._quantised_rows(rows, zero, signed)
        codes, scales = self._codes_and_scales[rows]
        operands = codes, matrix.codes, 1.0, matrix.scales, zero, self._weight_zero
        product = self.op("MatMulIntegerToFloat", *operands)
        return self.op("Mul", product, self.reshape(scales, -1, 1))

    def _quantised_rows(self, rows: str, zero: Any, signed: bool = True) -> tuple[str, str]:
        sizes = self.op("Abs", rows) if signed else rows
        largest = self.op("ReduceMax", sizes, axes=[1], keepdims=0)
        scales = self.op("Max", self.op("Div", largest, 127.0 if signed else 255.0), _MIN_SCALE)
        zeros = self.op("Expand", zero, self.op("Shape", scales))
        return self.op("QuantizeLinear", rows, scales, zeros, axis=0), scales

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
        # An Identity node would copy each output.
        renamed = {value: key for key, value in outputs.items()}
        for node in self._nodes:
            for values in (node.input, node.output):
                values[:] = [renamed.get(value, value) for value in values]
        graph = helper.make_graph(
            self._nodes,
            name,
            [helper.make_tensor_value_info(key, kind, None) for key, kind in self._inputs.items()],
            [helper.make_empty_tensor_value_info(key) for key in outputs],
            self._constants,
        )
        versions = [helper.make_opsetid("", 17), helper.make_opsetid(_RUNTIME_DOMAIN, 1)]
        model = helper.make_model(graph, opset_imports=versions, ir_version=_IR_VERSION)
        return model.SerializeToString()


def _stored_name(name: str, third: int | None) -> str:
    return STORED + name + ("" if third is None else f"{THIRD}{third}")
