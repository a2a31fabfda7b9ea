"""Writes one transformer block of DINOv2 as an ONNX graph whose weights are inputs."""

from pathlib import Path

import onnx
import torch
from torch import Tensor, nn
from torch.nn import functional

from divseg_engine.models.dinov2.backbone import BLOCK_WEIGHTS, EPSILON, WIDTH
from training.common.export import trace

_HEADS = 6


def export_block(folder: Path) -> None:
    shapes: dict[str, tuple[int, ...]] = {
        "mlp.fc1.weight": (4 * WIDTH, WIDTH),
        "mlp.fc2.weight": (WIDTH, 4 * WIDTH),
    }
    shapes |= {"mlp.fc1.bias": (4 * WIDTH,)}
    inputs = {"tokens": torch.zeros(8, WIDTH)}
    for name in BLOCK_WEIGHTS:
        square = name.startswith("attention") and name.endswith("weight")
        inputs[name] = torch.zeros(shapes.get(name, (WIDTH,) * (1 + square)))
    onnx.save(trace(_Block(), inputs, {"tokens": [0]}), folder / "dinov2-block.onnx")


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
        attention = (queries * (WIDTH // _HEADS) ** -0.5 @ keys.transpose(1, 2)).softmax(-1)
        attended = (attention @ values).transpose(0, 1).reshape(-1, WIDTH)
        tokens = tokens + scale1 * functional.linear(attended, *merge)
        normed = functional.layer_norm(tokens, (WIDTH,), *norm2, EPSILON)
        hidden = functional.gelu(functional.linear(normed, *widen))
        return tokens + scale2 * functional.linear(hidden, *narrow)
