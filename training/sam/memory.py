"""The graphs of the memory modules, which `divseg_engine.models.sam.memory` runs.

Any number of cells may attend to any number of memory tokens, so their positions are inputs.
"""

import numpy as np

from training.common.graph import GraphWriter

_WIDTH = 256
_EPSILON, _CONVOLUTION_EPSILON = 1e-5, 1e-6
_ENCODER = "memory_encoder."


def memorise(graph: GraphWriter) -> dict[str, str]:
    """Build the memory encoder.

    It maps (H, W, 256) features and a (16 H, 16 W) mask to (cells, 64) tokens.
    """
    planes = graph.input("mask")
    for number in range(4):
        layer = f"{_ENCODER}mask_downsampler.layers.{number}."
        planes = graph.convolution(planes, f"{layer}conv", strides=(2, 2), pads=(1,) * 4)
        planes = graph.channel_norm(planes, f"{layer}layer_norm", _CONVOLUTION_EPSILON)
        planes = graph.op("Gelu", planes)
    shape = graph.op("Shape", planes)

    def rows_of(planes: str) -> str:
        return graph.transpose(graph.op("Flatten", planes, axis=2))

    features = graph.reshape(graph.half_input("coarse"), -1, _WIDTH)
    rows = graph.op(
        "Add",
        graph.gemm(rows_of(planes), *graph.pointwise(f"{_ENCODER}mask_downsampler.final_conv")),
        graph.gemm(features, *graph.pointwise(f"{_ENCODER}feature_projection")),
    )
    for number in range(2):
        layer = f"{_ENCODER}memory_fuser.layers.{number}."
        planes = graph.op("Reshape", graph.transpose(rows), shape)
        planes = graph.convolution(planes, f"{layer}depthwise_conv", pads=(3,) * 4, group=_WIDTH)
        normed = graph.norm(rows_of(planes), f"{layer}layer_norm", _CONVOLUTION_EPSILON)
        hidden = graph.op("Gelu", graph.linear(normed, f"{layer}pointwise_conv1"))
        change = graph.linear(hidden, f"{layer}pointwise_conv2")
        rows = graph.op("Add", rows, graph.op("Mul", change, graph.stored(f"{layer}scale")))
    return {"tokens": graph.gemm(rows, *graph.pointwise(f"{_ENCODER}projection"))}


def recall(graph: GraphWriter) -> dict[str, str]:
    """Build one layer of the memory attention. `log_weights` lets a token stand for several."""
    cells = graph.input("cells")
    normed = graph.norm(cells, "layer_norm1", _EPSILON)
    queries, keys = (_rotated(graph, normed, f"self_attn.{kind}_proj", "cell") for kind in "qk")
    attention = _attention(graph, queries, keys)
    attended = graph.op("MatMul", attention, graph.linear(normed, "self_attn.v_proj"))
    cells = graph.op("Add", cells, graph.linear(attended, "self_attn.o_proj"))

    normed, layer = graph.norm(cells, "layer_norm2", _EPSILON), "cross_attn_image."
    queries = _rotated(graph, normed, f"{layer}q_proj", "cell")
    keys = _rotated(graph, graph.input("placed_tokens"), f"{layer}k_proj", "token")
    attention = _attention(graph, queries, keys, graph.input("log_weights"))
    # The tokens are a quarter as wide as their values, so they are averaged first.
    attended = graph.linear(graph.op("MatMul", attention, graph.input("tokens")), f"{layer}v_proj")
    cells = graph.op("Add", cells, graph.linear(attended, f"{layer}o_proj"))

    hidden = graph.op("Relu", graph.linear(graph.norm(cells, "layer_norm3", _EPSILON), "linear1"))
    return {"output": graph.op("Add", cells, graph.linear(hidden, "linear2"))}


def recalled(graph: GraphWriter) -> dict[str, str]:
    """Build the final norm. It subtracts `no_memory_embedding`, which the decoder adds again."""
    normed = graph.norm(graph.input("cells"), "memory_attention.layer_norm", _EPSILON)
    embedding = graph.reshape(graph.stored("no_memory_embedding"), _WIDTH)
    return {"output": graph.op("Sub", normed, embedding)}


def pointer(graph: GraphWriter) -> dict[str, str]:
    """Build the projection of a (1, 256) mask token to an object pointer."""
    rows = graph.input("token")
    for layer in ("proj_in", "layers.0"):
        rows = graph.op("Relu", graph.linear(rows, f"object_pointer_proj.{layer}"))
    return {"pointer": graph.linear(rows, "object_pointer_proj.proj_out")}


def hint(graph: GraphWriter) -> dict[str, str]:
    """Build the downsampling of a given mask to a mask prompt."""
    return {"hint": graph.convolution(graph.input("mask"), "mask_downsample", strides=(4, 4))}


def _attention(graph: GraphWriter, queries: str, keys: str, *added: str) -> str:
    scores = graph.op("Gemm", queries, keys, *added, transB=1, alpha=_WIDTH**-0.5)
    return graph.op("Softmax", scores)


def _rotated(graph: GraphWriter, rows: str, layer: str, prefix: str) -> str:
    """Apply a projection and the rotary encoding. All real parts come before the imaginary ones."""

    def half(first: int) -> str:
        every_other = np.arange(first, _WIDTH, 2)
        matrix, bias = (
            graph.op("Gather", graph.stored(f"{layer}.{kind}"), every_other)
            for kind in ("weight", "bias")
        )
        return graph.gemm(rows, matrix, bias)

    real, imaginary = half(0), half(1)
    cosines, sines = graph.input(f"{prefix}_cosines"), graph.input(f"{prefix}_sines")
    return graph.op(
        "Concat",
        graph.op("Sub", graph.op("Mul", real, cosines), graph.op("Mul", imaginary, sines)),
        graph.op("Add", graph.op("Mul", real, sines), graph.op("Mul", imaginary, cosines)),
        axis=1,
    )


GRAPHS = {build.__name__: build for build in (memorise, recall, recalled, pointer, hint)}
