"""The graphs of the image encoder, Hiera, which `divseg_engine.models.sam.encoder` runs.

Tokens are the rows of a matrix. Those of one window are adjacent, and so are each four that pool
into one.
"""

from typing import NamedTuple

from divseg_engine.models.graphs import PART
from divseg_engine.models.sam.encoder import WIDTH, WINDOW, nested_order
from training.common.graph import GraphWriter

_BACKBONE = "vision_encoder.backbone."
_NECK = "vision_encoder.neck.convs."
_HEAD_WIDTH = 96
_EPSILON = 1e-6
_STRIDE = 4  # of the patch embedding, in pixels
_QUERY, _KEY, _VALUE = range(3)


class Block(NamedTuple):
    prefix: str
    width: int  # of its output
    window: int = 0  # tokens in a whole window of its input
    pools: bool = False

    @property
    def is_exact(self) -> bool:
        """Whether it stays in float. With 8 bits, narrow blocks gain little and err the most."""
        return self.width < WIDTH

    @property
    def has_outliers(self) -> bool:
        """Whether a few hidden channels dwarf the others, so that their product stays in float."""
        return self.width > WIDTH


def stem(graph: GraphWriter) -> dict[str, str]:
    """Build the first four blocks, for one strip of pixels."""
    layer = f"{_BACKBONE}patch_embed.projection"
    planes = graph.convolution(graph.input("pixels"), layer, strides=(_STRIDE, _STRIDE))
    positions = graph.op("MatMul", graph.input("down"), graph.stored(f"{_BACKBONE}pos_embed"))
    positions = graph.op("MatMul", graph.reshape(positions, -1, 7), graph.input("across"))
    planes = graph.op("Add", graph.reshape(planes, 96, -1), graph.reshape(positions, 96, -1))
    rows = graph.op("Gather", graph.transpose(planes), graph.index_input("order"))
    in_window = graph.transpose(graph.reshape(graph.stored(f"{_BACKBONE}pos_embed_window"), 96, -1))
    in_window = graph.op("Gather", in_window, nested_order(3, windows=1))
    rows = graph.reshape(graph.op("Add", graph.reshape(rows, -1, 64, 96), in_window), -1, 96)

    def block(rows: str, number: int, width: int, window: int, pools: bool = False) -> str:
        return _windowed(graph, rows, Block(f"{_BACKBONE}blocks.{number}.", width, window, pools))

    fine = block(rows, 0, 96, 64)
    middle = block(block(fine, 1, 192, 64, pools=True), 2, 192, 16)
    cells = block(middle, 3, WIDTH, 16, pools=True)
    outputs = {
        "cells": cells,
        "middle": _projected(graph, middle, f"{_NECK}2", "mask_decoder.conv_s1"),
        "fine": _projected(graph, fine, f"{_NECK}3", "mask_decoder.conv_s0"),
    }
    return {
        name: graph.op("Gather", value, graph.index_input(f"{name}_order"))
        for name, value in outputs.items()
    }


def windows(graph: GraphWriter) -> dict[str, str]:
    """Build one block with window attention, for (windows, cells, WIDTH) tokens."""
    cells = graph.input("cells")
    rows = _windowed(graph, graph.reshape(cells, -1, WIDTH), Block("", WIDTH, WINDOW**2), cells)
    return {"output": graph.op("Reshape", rows, graph.op("Shape", cells))}


def keys(graph: GraphWriter) -> dict[str, str]:
    """Build the keys and values of all cells, for a block with global attention.

    For 8-bit products they are centred, and quantised head by head. A shift of the keys changes
    nothing, and weights too small for 8 bits then go to the mean of the values.
    """
    normed = graph.norm(graph.input("cells"), "layer_norm1", _EPSILON)
    outputs = {}
    for name, third in (("keys", _KEY), ("values", _VALUE)):
        rows = _part(graph, normed, Block("", WIDTH), third)
        if not graph.is_quantised:
            outputs[name] = graph.reshape(rows, 1, -1, WIDTH)
            continue
        outputs[f"mean_{name}"] = mean = graph.op("ReduceMean", rows, axes=[0])
        for number, head in enumerate(_heads(graph, graph.op("Sub", rows, mean))):
            # Without the reshape, onnxruntime drops the transpose and quantises ten times slower.
            by_channel = graph.reshape(graph.transpose(head), _HEAD_WIDTH, -1)
            matrix = graph.quantised(by_channel if third == _VALUE else head)
            outputs |= {
                f"{name}{number}{PART}{key}": part for key, part in matrix._asdict().items()
            }
    return outputs


def overall(graph: GraphWriter) -> dict[str, str]:
    """Build a block with global attention for some cells, given the outputs of `keys`."""
    cells, block = graph.input("cells"), Block("", WIDTH)
    queries = _part(graph, graph.norm(cells, "layer_norm1", _EPSILON), block, _QUERY)
    if graph.is_quantised:
        attended = _integer_attention(graph, queries)
    else:
        queries = graph.reshape(queries, 1, -1, WIDTH)
        attended = _attention(graph, block, queries, graph.input("keys"), graph.input("values"))
    return {"output": _after_attention(graph, cells, block, attended)}


def top(graph: GraphWriter) -> dict[str, str]:
    """Build the last two blocks and the neck, for (windows, cells, WIDTH) tokens."""
    cells = graph.input("cells")
    rows = graph.reshape(cells, -1, WIDTH)
    pooling = Block(f"{_BACKBONE}blocks.10.", 2 * WIDTH, WINDOW**2, pools=True)
    last = Block(f"{_BACKBONE}blocks.11.", 2 * WIDTH, WINDOW**2 // 4)
    above = _windowed(graph, _windowed(graph, rows, pooling, cells), last, cells)
    above = graph.reshape(graph.gemm(above, *graph.pointwise(f"{_NECK}0")), -1, 1, 256)
    beside = graph.reshape(graph.gemm(rows, *graph.pointwise(f"{_NECK}1")), -1, 4, 256)
    return {"output": _like_windows(graph, graph.op("Add", beside, above), cells, 256)}


def _projected(graph: GraphWriter, rows: str, first: str, second: str) -> str:
    """Apply two 1 × 1 convolutions as one."""
    (inner, inner_bias), (outer, outer_bias) = graph.pointwise(first), graph.pointwise(second)
    bias = graph.gemm(graph.reshape(inner_bias, 1, -1), outer, outer_bias)
    return graph.gemm(rows, graph.op("MatMul", outer, inner), bias)


def _part(graph: GraphWriter, normed: str, block: Block, third: int) -> str:
    """Project to queries, keys or values. The keys need no bias; that of the values comes later."""
    layer = f"{block.prefix}attn.qkv"
    bias = [graph.stored(f"{layer}.bias", third)] if third == _QUERY else []
    return graph.project(normed, f"{layer}.weight", *bias, third=third, exact=block.is_exact)


def _windowed(graph: GraphWriter, rows: str, block: Block, cut_like: str | None = None) -> str:
    """Apply one block with window attention.

    Where the photo's edge may cut windows short, `cut_like` is a value with one row per window.
    """
    normed = graph.norm(rows, f"{block.prefix}layer_norm1", _EPSILON)
    queries, *keys_and_values = (_part(graph, normed, block, third) for third in range(3))
    if block.pools:
        rows, queries = (
            graph.op("ReduceMax", graph.reshape(value, -1, 4, block.width), axes=[1], keepdims=0)
            for value in (graph.linear(normed, f"{block.prefix}proj"), queries)
        )
    if cut_like is None:
        queries = graph.reshape(queries, -1, block.window // (4 if block.pools else 1), block.width)
        keys_and_values = [
            graph.reshape(value, -1, block.window, block.width) for value in keys_and_values
        ]
    else:
        queries, *keys_and_values = (
            _like_windows(graph, value, cut_like, block.width)
            for value in (queries, *keys_and_values)
        )
        # Hiera pads such a window with zeros, which receive attention too.
        lacking = graph.op(
            "Sub", [block.window], graph.op("Shape", keys_and_values[0], start=1, end=2)
        )
        padding = graph.op("Concat", [0, 0, 0, 0], lacking, [0], axis=0)
        keys_and_values = [graph.op("Pad", value, padding) for value in keys_and_values]
    return _after_attention(graph, rows, block, _attention(graph, block, queries, *keys_and_values))


def _like_windows(graph: GraphWriter, rows: str, other: str, width: int) -> str:
    shape = graph.op("Concat", graph.op("Shape", other, end=1), [-1, width], axis=0)
    return graph.op("Reshape", rows, shape)


def _attention(graph: GraphWriter, block: Block, *parts: str) -> str:
    """Return the attended rows, given (windows, tokens, width) queries, keys and values."""
    attended = graph.op("MultiHeadAttention", *parts, num_heads=block.width // _HEAD_WIDTH)
    return graph.reshape(attended, -1, block.width)


def _integer_attention(graph: GraphWriter, queries: str) -> str:
    """Return the attended rows, by 8-bit products with the quantised keys and values."""
    attended = []
    for number, head in enumerate(_heads(graph, graph.op("Mul", queries, _HEAD_WIDTH**-0.5))):
        scores = graph.integer_product(head, graph.quantised_input(f"keys{number}{PART}"))
        values = graph.quantised_input(f"values{number}{PART}")
        attended.append(graph.integer_product(graph.op("Softmax", scores), values, signed=False))
    return graph.op("Add", graph.op("Concat", *attended, axis=1), graph.input("mean_values"))


def _heads(graph: GraphWriter, rows: str) -> list[str]:
    starts = range(0, WIDTH, _HEAD_WIDTH)
    return [graph.op("Slice", rows, [start], [start + _HEAD_WIDTH], [1]) for start in starts]


def _after_attention(graph: GraphWriter, rows: str, block: Block, attended: str) -> str:
    """Apply the rest of a block."""
    prefix, exact = block.prefix, block.is_exact
    attended = graph.op("Add", attended, graph.stored(f"{prefix}attn.qkv.bias", _VALUE))
    rows = graph.op("Add", rows, graph.linear(attended, f"{prefix}attn.proj", exact))
    normed = graph.norm(rows, f"{prefix}layer_norm2", _EPSILON)
    hidden = graph.op("Gelu", graph.linear(normed, f"{prefix}mlp.proj_in", exact))
    change = graph.linear(hidden, f"{prefix}mlp.proj_out", exact or block.has_outliers)
    return graph.op("Add", rows, change)


GRAPHS = {build.__name__: build for build in (stem, windows, keys, overall, top)}
