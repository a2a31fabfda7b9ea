"""The mask decoder, in the pieces that `divseg_engine.models.sam.decoder` runs.

Cells are (CELLS, 256) and tokens (tokens, 256). What attention projects from the cells is kept
the other way round, (128, CELLS), so that each head's rows are adjacent.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from divseg_engine.models.sam.decoder import MASKS
from training.sam.graph import GraphWriter

_WIDTH = 256
_HEADS = 8
_HEAD_WIDTH = 16  # between tokens and cells
_EPSILON, _CONVOLUTION_EPSILON = 1e-5, 1e-6
_DECODER = "mask_decoder."
_LAYERS = [f"{_DECODER}transformer.layers.{number}." for number in range(2)]
# The attentions in which the tokens read the cells, and those in which they write to them.
_READS = [
    *(f"{layer}cross_attn_token_to_image." for layer in _LAYERS),
    f"{_DECODER}transformer.final_attn_token_to_image.",
]
_WRITES = [f"{layer}cross_attn_image_to_token." for layer in _LAYERS]
# The first layer's projections of the cells, which no point changes.
_FIRST = {
    "keys": f"{_READS[0]}k_proj",
    "values": f"{_READS[0]}v_proj",
    "queries": f"{_WRITES[0]}q_proj",
}
# The projections that also see where each cell is, and the name of that term.
_PLACED = {
    **{f"{read}k_proj": f"key_places_{number}" for number, read in enumerate(_READS)},
    **{f"{write}q_proj": f"query_places_{number}" for number, write in enumerate(_WRITES)},
}


def places(graph: GraphWriter) -> dict[str, str]:
    """The terms that depend on neither photo nor prompt, with their projections' biases."""
    return {
        name: graph.transpose(graph.linear(graph.input("places"), layer))
        for layer, name in _PLACED.items()
    }


def photo(graph: GraphWriter) -> dict[str, str]:
    """The terms that depend on the photo alone. The finer maps come with each cell's rows apart."""
    marks = graph.op("Add", graph.stored("no_memory_embedding"), _no_mask(graph))
    cells = graph.reshape(graph.op("Add", graph.half_input("coarse"), marks), -1, _WIDTH)
    middle = graph.transpose(graph.half_input("middle"), 0, 2, 1, 3)
    fine = graph.transpose(graph.half_input("fine"), 0, 3, 1, 4, 2, 5)

    def with_bias(value: str, layer: str, width: int) -> str:
        rows = graph.reshape(value, -1, width)
        return graph.op("Add", rows, graph.stored(f"{_DECODER}{layer}.bias"))

    return {
        "cells": cells,
        **{name: _projection(graph, cells, layer) for name, layer in _FIRST.items()},
        "middle_by_cell": with_bias(middle, "upscale_conv1", 64),
        "fine_by_cell": with_bias(fine, "upscale_conv2", 32),
    }


def mask(graph: GraphWriter) -> dict[str, str]:
    """The photo's terms with a mask prompt, which adds only 17 directions to them."""
    planes, prefix = graph.input("mask"), "prompt_encoder.mask_embed."
    for number in (1, 2):
        planes = graph.convolution(planes, f"{prefix}conv{number}", strides=(2, 2))
        planes = graph.norm_of_planes(planes, f"{prefix}layer_norm{number}", _CONVOLUTION_EPSILON)
        planes = graph.op("Gelu", planes)
    amounts = graph.op("Pad", _stacked(graph, planes), [0, 0, 1, 0], 1.0)
    matrix, bias = graph.pointwise(f"{prefix}conv3")
    shift = graph.transpose(graph.op("Sub", bias, _no_mask(graph)))
    directions = graph.op("Concat", matrix, shift, axis=1)
    cells = graph.op("Gemm", amounts, directions, graph.input("cells"), transA=1, transB=1)
    outputs = {"masked_cells": cells}
    for name, layer in _FIRST.items():
        projected = graph.op("MatMul", graph.stored(f"{layer}.weight"), directions)
        outputs[f"masked_{name}"] = graph.op("Gemm", projected, amounts, graph.input(name))
    return outputs


def transformer(graph: GraphWriter, folded: bool) -> dict[str, str]:
    """`folded` applies the cells' projections to the tokens, once for each head, instead."""
    tokens = prompt = graph.input("tokens")
    cells = graph.input("cells")

    def placed() -> str:
        return graph.op("Add", tokens, prompt)

    def plus(change: str, norm: str) -> str:
        return graph.norm(graph.op("Add", tokens, change), norm, _EPSILON)

    for number, layer in enumerate(_LAYERS):
        if number == 0:
            heeded = _among_tokens(graph, tokens, tokens, layer)
            tokens = graph.norm(heeded, f"{layer}layer_norm1", _EPSILON)
        else:
            tokens = plus(_among_tokens(graph, placed(), tokens, layer), f"{layer}layer_norm1")
        tokens = plus(_read(graph, placed(), cells, _READS[number], folded), f"{layer}layer_norm2")
        tokens = plus(_perceptron(graph, tokens, f"{layer}mlp", hidden=0), f"{layer}layer_norm3")
        cells = _written(graph, placed(), tokens, cells, _WRITES[number], folded)
        cells = graph.norm(cells, f"{layer}layer_norm4", _EPSILON)
    read = _read(graph, placed(), cells, _READS[-1], folded)
    tokens = plus(read, f"{_DECODER}transformer.layer_norm_final_attn")

    def head(token: int, name: str) -> str:
        return _perceptron(graph, graph.op("Gather", tokens, [token]), _DECODER + name)

    filters = [head(2 + number, f"output_hypernetworks_mlps.{number}") for number in range(MASKS)]
    return {
        "output": cells,
        "filters": graph.op("Concat", *filters, axis=0),
        "object_score": head(0, "pred_obj_score_head"),
        "ious": graph.op("Sigmoid", head(1, "iou_prediction_head")),
        "mask_tokens": graph.op("Gather", tokens, 2 + np.arange(MASKS)),
    }


def upscale(graph: GraphWriter) -> dict[str, str]:
    """(MASKS, 16 a cell) logits of some cells: each by quarters, and those by quarters."""

    def doubled(rows: str, layer: str, skip: str, width: int) -> str:
        kernel = graph.transpose(graph.stored(f"{_DECODER}{layer}.weight"), 0, 2, 3, 1)
        beside = graph.reshape(graph.input(skip), -1, 4 * width)
        return graph.reshape(graph.op("Gemm", rows, graph.op("Flatten", kernel), beside), -1, width)

    rows = doubled(graph.reshape(graph.input("cells"), -1, _WIDTH), "upscale_conv1", "middle", 64)
    rows = graph.op("Gelu", graph.norm(rows, f"{_DECODER}upscale_layer_norm", _CONVOLUTION_EPSILON))
    rows = graph.op("Gelu", doubled(rows, "upscale_conv2", "fine", 32))
    return {"logits": graph.times(graph.input("filters"), rows)}


def _no_mask(graph: GraphWriter) -> str:
    return graph.stored("prompt_encoder.no_mask_embed.weight")


def _stacked(graph: GraphWriter, value: str) -> str:
    """The first two axes as one, and the cells as the other."""
    return graph.op("Flatten", value, axis=2)


def _of_tokens(graph: GraphWriter, tokens: str, layer: str) -> str:
    """A linear layer. The runtime repacks a product's right side, so the few tokens go there."""
    product = graph.transpose(graph.times(graph.stored(f"{layer}.weight"), tokens))
    return graph.op("Add", product, graph.stored(f"{layer}.bias"))


def _perceptron(graph: GraphWriter, tokens: str, name: str, hidden: int = 1) -> str:
    for layer in ("proj_in", *(f"layers.{number}" for number in range(hidden))):
        tokens = graph.op("Relu", _of_tokens(graph, tokens, f"{name}.{layer}"))
    return _of_tokens(graph, tokens, f"{name}.proj_out")


def _among_tokens(graph: GraphWriter, placed: str, tokens: str, layer: str) -> str:
    parts = (
        graph.reshape(_of_tokens(graph, source, f"{layer}self_attn.{kind}_proj"), 1, -1, _WIDTH)
        for source, kind in zip((placed, placed, tokens), "qkv", strict=True)
    )
    heeded = graph.reshape(graph.op("MultiHeadAttention", *parts, num_heads=_HEADS), -1, _WIDTH)
    return _of_tokens(graph, heeded, f"{layer}self_attn.o_proj")


def _by_head(graph: GraphWriter, tokens: str, layer: str) -> str:
    """(heads, tokens, head width)."""
    projected = graph.reshape(_of_tokens(graph, tokens, layer), -1, _HEADS, _HEAD_WIDTH)
    return graph.transpose(projected, 1, 0, 2)


def _split(graph: GraphWriter, matrix: str) -> str:
    """(128, N) as (heads, head width, N)."""
    return graph.reshape(matrix, _HEADS, _HEAD_WIDTH, -1)


def _projection(graph: GraphWriter, cells: str, layer: str) -> str:
    """(128, CELLS). Values go without their bias."""
    added = [graph.input(_PLACED[layer])] if layer in _PLACED else []
    return graph.times(graph.stored(f"{layer}.weight"), cells, *added)


def _known(graph: GraphWriter, layer: str) -> str | None:
    return next((graph.input(name) for name, first in _FIRST.items() if first == layer), None)


def _scores(graph: GraphWriter, probes: str, cells: str, layer: str, folded: bool) -> str:
    """(heads, tokens, CELLS): the tokens' probes against one projection of the cells."""
    probes = graph.op("Mul", probes, _HEAD_WIDTH**-0.5)
    if (known := _known(graph, layer)) or not folded:
        return graph.op("MatMul", probes, _split(graph, known or _projection(graph, cells, layer)))
    of_places = graph.op("MatMul", probes, _split(graph, graph.input(_PLACED[layer])))
    wide = graph.op("MatMul", probes, _split(graph, graph.stored(f"{layer}.weight")))
    scores = graph.times(graph.reshape(wide, -1, _WIDTH), cells, _stacked(graph, of_places))
    return graph.op("Reshape", scores, graph.op("Shape", of_places))


def _read(graph: GraphWriter, placed: str, cells: str, prefix: str, folded: bool) -> str:
    """What the tokens gather from the cells."""
    queries, layer = _by_head(graph, placed, f"{prefix}q_proj"), f"{prefix}v_proj"
    heed = graph.op("Softmax", _scores(graph, queries, cells, f"{prefix}k_proj", folded))
    if (known := _known(graph, layer)) or not folded:
        left, right = heed, known or _projection(graph, cells, layer)
    else:
        means = graph.op("MatMul", _stacked(graph, heed), cells)
        left, right = graph.reshape(means, _HEADS, -1, _WIDTH), graph.stored(f"{layer}.weight")
    heeded = graph.op("FusedMatMul", left, _split(graph, right), transB=1)
    heeded = graph.reshape(graph.transpose(heeded, 1, 0, 2), -1, _HEADS * _HEAD_WIDTH)
    heeded = graph.op("Add", heeded, graph.stored(f"{layer}.bias"))
    return _of_tokens(graph, heeded, f"{prefix}o_proj")


def _written(
    graph: GraphWriter, placed: str, tokens: str, cells: str, prefix: str, folded: bool
) -> str:
    """The cells, plus what they gather from the tokens."""
    keys = _by_head(graph, placed, f"{prefix}k_proj")
    values = _by_head(graph, tokens, f"{prefix}v_proj")
    scores = _scores(graph, keys, cells, f"{prefix}q_proj", folded)
    # The runtime's own softmax is slow along so short an axis.
    heed = graph.op("Exp", graph.op("Sub", scores, graph.op("ReduceMax", scores, axes=[1])))
    heed = graph.op("Div", heed, graph.op("ReduceSum", heed, [1]))
    merge, bias = graph.stored(f"{prefix}o_proj.weight"), graph.stored(f"{prefix}o_proj.bias")
    if not folded:
        heeded = _stacked(graph, graph.op("FusedMatMul", values, heed, transA=1))
        return graph.op("Add", cells, graph.op("Gemm", heeded, merge, bias, transA=1, transB=1))
    wide = graph.op("MatMul", values, _split(graph, graph.transpose(merge)))
    # Each head's weights add up to one, so each can carry its share of the bias.
    wide = graph.op("Add", graph.reshape(wide, -1, _WIDTH), graph.op("Mul", bias, 1 / _HEADS))
    return graph.op("Gemm", _stacked(graph, heed), wide, cells, transA=1)


GRAPHS: dict[str, Callable[[GraphWriter], dict[str, str]]] = {
    **{build.__name__: build for build in (places, photo, mask, upscale)},
    "few-tokens": partial(transformer, folded=True),
    "many-tokens": partial(transformer, folded=False),
}
