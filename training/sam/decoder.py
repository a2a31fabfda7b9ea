"""The graphs of the mask decoder, which `divseg_engine.models.sam.decoder` runs.

Cells are (CELLS, 256), and tokens are (tokens, 256). The attention's projections of the cells are
transposed, (128, CELLS), so that each head's rows are adjacent.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from divseg_engine.models.sam.decoder import MASKS
from training.common.graph import GraphWriter

_WIDTH = 256
_HEADS = 8
_HEAD_WIDTH = 16  # in the attention between tokens and cells
_EPSILON, _CONVOLUTION_EPSILON = 1e-5, 1e-6
_DECODER = "mask_decoder."
_LAYERS = [f"{_DECODER}transformer.layers.{number}." for number in range(2)]
_TOKEN_TO_IMAGE = [
    *(f"{layer}cross_attn_token_to_image." for layer in _LAYERS),
    f"{_DECODER}transformer.final_attn_token_to_image.",
]
_IMAGE_TO_TOKEN = [f"{layer}cross_attn_image_to_token." for layer in _LAYERS]
# The first layer's projections of the cells, which no point changes.
_FIRST = {
    "keys": f"{_TOKEN_TO_IMAGE[0]}k_proj",
    "values": f"{_TOKEN_TO_IMAGE[0]}v_proj",
    "queries": f"{_IMAGE_TO_TOKEN[0]}q_proj",
}
# The projections that include the positional encoding, and the name of that term.
_POSITION_TERMS = {
    **{f"{read}k_proj": f"key_places_{number}" for number, read in enumerate(_TOKEN_TO_IMAGE)},
    **{f"{write}q_proj": f"query_places_{number}" for number, write in enumerate(_IMAGE_TO_TOKEN)},
}


def places(graph: GraphWriter) -> dict[str, str]:
    """Build the positional terms, which depend on neither photo nor prompt, with their biases."""
    return {
        name: graph.transpose(graph.linear(graph.input("places"), layer))
        for layer, name in _POSITION_TERMS.items()
    }


def photo(graph: GraphWriter) -> dict[str, str]:
    """Build the terms that depend only on the photo. The finer maps are grouped by cell."""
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
    """Build the photo's terms for a mask prompt, which changes them by a matrix of rank 17."""
    planes, prefix = graph.input("mask"), "prompt_encoder.mask_embed."
    for number in (1, 2):
        planes = graph.convolution(planes, f"{prefix}conv{number}", strides=(2, 2))
        planes = graph.channel_norm(planes, f"{prefix}layer_norm{number}", _CONVOLUTION_EPSILON)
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
    """Build the two-way transformer and its output heads.

    With `folded`, the cells' projections are applied to the tokens instead, once per head. That is
    faster for few tokens.
    """
    tokens = prompt = graph.input("tokens")
    cells = graph.input("cells")

    def with_positions() -> str:
        return graph.op("Add", tokens, prompt)

    def plus(change: str, norm: str) -> str:
        return graph.norm(graph.op("Add", tokens, change), norm, _EPSILON)

    for number, layer in enumerate(_LAYERS):
        if number == 0:
            attended = _self_attention(graph, tokens, tokens, layer)
            tokens = graph.norm(attended, f"{layer}layer_norm1", _EPSILON)
        else:
            tokens = plus(
                _self_attention(graph, with_positions(), tokens, layer), f"{layer}layer_norm1"
            )
        tokens = plus(
            _token_to_image(graph, with_positions(), cells, _TOKEN_TO_IMAGE[number], folded),
            f"{layer}layer_norm2",
        )
        tokens = plus(_perceptron(graph, tokens, f"{layer}mlp", hidden=0), f"{layer}layer_norm3")
        cells = _image_to_token(
            graph, with_positions(), tokens, cells, _IMAGE_TO_TOKEN[number], folded
        )
        cells = graph.norm(cells, f"{layer}layer_norm4", _EPSILON)
    read = _token_to_image(graph, with_positions(), cells, _TOKEN_TO_IMAGE[-1], folded)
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
    """Build the (MASKS, 16 × cells) logits of some cells, in Z-order within each cell."""

    def upsample(rows: str, layer: str, skip: str, width: int) -> str:
        kernel = graph.transpose(graph.stored(f"{_DECODER}{layer}.weight"), 0, 2, 3, 1)
        beside = graph.reshape(graph.input(skip), -1, 4 * width)
        return graph.reshape(graph.op("Gemm", rows, graph.op("Flatten", kernel), beside), -1, width)

    rows = upsample(graph.reshape(graph.input("cells"), -1, _WIDTH), "upscale_conv1", "middle", 64)
    rows = graph.op("Gelu", graph.norm(rows, f"{_DECODER}upscale_layer_norm", _CONVOLUTION_EPSILON))
    rows = graph.op("Gelu", upsample(rows, "upscale_conv2", "fine", 32))
    return {"logits": graph.gemm(graph.input("filters"), rows)}


def _no_mask(graph: GraphWriter) -> str:
    return graph.stored("prompt_encoder.no_mask_embed.weight")


def _stacked(graph: GraphWriter, value: str) -> str:
    """Merge the first two axes into rows, and the others into columns."""
    return graph.op("Flatten", value, axis=2)


def _token_linear(graph: GraphWriter, tokens: str, layer: str) -> str:
    """Apply a linear layer. The runtime repacks a product's right side, so the tokens go there.

    The bias is added before the transpose, or the runtime would swap the sides back.
    """
    product = graph.gemm(graph.stored(f"{layer}.weight"), tokens)
    bias = graph.reshape(graph.stored(f"{layer}.bias"), -1, 1)
    return graph.transpose(graph.op("Add", product, bias))


def _perceptron(graph: GraphWriter, tokens: str, name: str, hidden: int = 1) -> str:
    for layer in ("proj_in", *(f"layers.{number}" for number in range(hidden))):
        tokens = graph.op("Relu", _token_linear(graph, tokens, f"{name}.{layer}"))
    return _token_linear(graph, tokens, f"{name}.proj_out")


def _self_attention(graph: GraphWriter, with_positions: str, tokens: str, layer: str) -> str:
    parts = (
        graph.reshape(_token_linear(graph, source, f"{layer}self_attn.{kind}_proj"), 1, -1, _WIDTH)
        for source, kind in zip((with_positions, with_positions, tokens), "qkv", strict=True)
    )
    attended = graph.reshape(graph.op("MultiHeadAttention", *parts, num_heads=_HEADS), -1, _WIDTH)
    return _token_linear(graph, attended, f"{layer}self_attn.o_proj")


def _by_head(graph: GraphWriter, tokens: str, layer: str) -> str:
    """Project the tokens to (heads, tokens, head width)."""
    projected = graph.reshape(_token_linear(graph, tokens, layer), -1, _HEADS, _HEAD_WIDTH)
    return graph.transpose(projected, 1, 0, 2)


def _split(graph: GraphWriter, matrix: str) -> str:
    """Reshape (128, N) to (heads, head width, N)."""
    return graph.reshape(matrix, _HEADS, _HEAD_WIDTH, -1)


def _projection(graph: GraphWriter, cells: str, layer: str) -> str:
    """Project the cells to (128, CELLS). The bias of the values is left out."""
    added = [graph.input(_POSITION_TERMS[layer])] if layer in _POSITION_TERMS else []
    return graph.gemm(graph.stored(f"{layer}.weight"), cells, *added)


def _precomputed(graph: GraphWriter, layer: str) -> str | None:
    return next((graph.input(name) for name, first in _FIRST.items() if first == layer), None)


def _scores(
    graph: GraphWriter, token_projections: str, cells: str, layer: str, folded: bool
) -> str:
    """Return the (heads, tokens, CELLS) attention logits between the tokens and the cells."""
    token_projections = graph.op("Mul", token_projections, _HEAD_WIDTH**-0.5)
    if (known := _precomputed(graph, layer)) or not folded:
        return graph.op(
            "MatMul", token_projections, _split(graph, known or _projection(graph, cells, layer))
        )
    of_positions = graph.op(
        "MatMul", token_projections, _split(graph, graph.input(_POSITION_TERMS[layer]))
    )
    wide = graph.op("MatMul", token_projections, _split(graph, graph.stored(f"{layer}.weight")))
    scores = graph.gemm(graph.reshape(wide, -1, _WIDTH), cells, _stacked(graph, of_positions))
    return graph.op("Reshape", scores, graph.op("Shape", of_positions))


def _token_to_image(
    graph: GraphWriter, with_positions: str, cells: str, prefix: str, folded: bool
) -> str:
    """Return the output of the attention from the tokens to the cells."""
    queries, layer = _by_head(graph, with_positions, f"{prefix}q_proj"), f"{prefix}v_proj"
    attention = graph.op("Softmax", _scores(graph, queries, cells, f"{prefix}k_proj", folded))
    if (known := _precomputed(graph, layer)) or not folded:
        left, right = attention, known or _projection(graph, cells, layer)
    else:
        # Untransposed, the runtime would sum in an order that depends on its number of threads.
        means = graph.op("Gemm", cells, _stacked(graph, attention), transA=1, transB=1)
        means = graph.transpose(graph.reshape(means, _WIDTH, -1))
        left, right = graph.reshape(means, _HEADS, -1, _WIDTH), graph.stored(f"{layer}.weight")
    attended = graph.op("FusedMatMul", left, _split(graph, right), transB=1)
    attended = graph.reshape(graph.transpose(attended, 1, 0, 2), -1, _HEADS * _HEAD_WIDTH)
    attended = graph.op("Add", attended, graph.stored(f"{layer}.bias"))
    return _token_linear(graph, attended, f"{prefix}o_proj")


def _image_to_token(
    graph: GraphWriter, with_positions: str, tokens: str, cells: str, prefix: str, folded: bool
) -> str:
    """Return the cells plus the output of their attention to the tokens."""
    keys = _by_head(graph, with_positions, f"{prefix}k_proj")
    values = _by_head(graph, tokens, f"{prefix}v_proj")
    scores = _scores(graph, keys, cells, f"{prefix}q_proj", folded)
    # The runtime's own softmax is slow along so short an axis.
    attention = graph.op("Exp", graph.op("Sub", scores, graph.op("ReduceMax", scores, axes=[1])))
    attention = graph.op("Div", attention, graph.op("ReduceSum", attention, [1]))
    merge, bias = graph.stored(f"{prefix}o_proj.weight"), graph.stored(f"{prefix}o_proj.bias")
    if not folded:
        attended = _stacked(graph, graph.op("FusedMatMul", values, attention, transA=1))
        return graph.op("Add", cells, graph.op("Gemm", attended, merge, bias, transA=1, transB=1))
    wide = graph.op("MatMul", values, _split(graph, graph.transpose(merge)))
    # Each head's weights add up to one, so each can carry its share of the bias.
    wide = graph.op("Add", graph.reshape(wide, -1, _WIDTH), graph.op("Mul", bias, 1 / _HEADS))
    return graph.op("Gemm", _stacked(graph, attention), wide, cells, transA=1)


GRAPHS: dict[str, Callable[[GraphWriter], dict[str, str]]] = {
    **{build.__name__: build for build in (places, photo, mask, upscale)},
    "few-tokens": partial(transformer, folded=True),
    "many-tokens": partial(transformer, folded=False),
}
