"""Computes the patch features of DINOv2-small in onnxruntime.

The shipped graph is one transformer block without weights. It runs once for each layer, with that
layer's weights from the downloaded file, so the work can be cancelled between layers.
"""

from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np
from safetensors import safe_open

from divseg_engine.core.regions import fit_shape
from divseg_engine.core.tasks import CancelToken, check_cancelled
from divseg_engine.imaging.views import resize
from divseg_engine.models.runtime import run_network

LAYERS = (6, 9, 12)  # the layers whose outputs are the features, counted from 1
PATCH = 14  # the side of a patch, in pixels
PATCHES = 1400  # per photo
WIDTH = 384  # channels per token
EPSILON = 1e-6  # of the layer norms
# The block's inputs after the tokens, as the file names them within a layer.
BLOCK_WEIGHTS = (
    *(
        f"{part}.{kind}"
        for part in (
            "norm1",
            "attention.attention.query",
            "attention.attention.key",
            "attention.attention.value",
            "attention.output.dense",
            "norm2",
            "mlp.fc1",
            "mlp.fc2",
        )
        for kind in ("weight", "bias")
    ),
    "layer_scale1.lambda1",
    "layer_scale2.lambda1",
)

_MAX_PATCHES_PER_SIDE = 128
_TRAINED_SIDE = 37  # the side of the stored position embeddings, in patches
_MEAN = np.array([0.485, 0.456, 0.406], np.float32)
_STD = np.array([0.229, 0.224, 0.225], np.float32)


class Tokens(NamedTuple):
    """The backbone's output tokens, after the final layer norm."""

    patches: np.ndarray  # (rows, columns, layers, WIDTH)
    class_token: np.ndarray  # (WIDTH,), from the last layer


def network_input(photo: np.ndarray, patches: int = PATCHES) -> np.ndarray:
    """Return the photo as (H, W, 3) normalised values, resized to about this many whole patches."""
    rows, columns = np.minimum(fit_shape(photo.shape[:2], patches), _MAX_PATCHES_PER_SIDE)
    pixels = resize(photo, (rows * PATCH, columns * PATCH)).astype(np.float32) / 255
    return (pixels - _MEAN) / _STD


def compute_tokens(pixels: np.ndarray, weights: Path, cancel: CancelToken | None = None) -> Tokens:
    """Run the backbone in a safetensors file on a `network_input`."""
    rows, columns = pixels.shape[0] // PATCH, pixels.shape[1] // PATCH
    outputs = []
    with safe_open(weights, "np") as file:
        tokens = _embed_patches(pixels, file)
        for layer in range(max(LAYERS)):
            check_cancelled(cancel)
            block = [file.get_tensor(f"encoder.layer.{layer}.{name}") for name in BLOCK_WEIGHTS]
            tokens = run_network("dinov2-block", tokens, *block, big=True)
            if layer + 1 in LAYERS:
                outputs.append(tokens)
        stack = np.stack(outputs, axis=1)
        stack -= stack.mean(-1, keepdims=True)
        stack *= file.get_tensor("layernorm.weight") / np.sqrt(stack.var(-1)[..., None] + EPSILON)
        stack += file.get_tensor("layernorm.bias")
    return Tokens(stack[1:].reshape(rows, columns, len(LAYERS), WIDTH), stack[0, -1])


def _embed_patches(pixels: np.ndarray, file: safe_open) -> np.ndarray:
    """Return the (1 + patches, WIDTH) tokens: the class token, then the patches row by row."""
    rows, columns = pixels.shape[0] // PATCH, pixels.shape[1] // PATCH
    squares = pixels.reshape(rows, PATCH, columns, PATCH, 3).transpose(0, 2, 4, 1, 3)
    projection = file.get_tensor("embeddings.patch_embeddings.projection.weight")
    patches = squares.reshape(rows * columns, -1) @ projection.reshape(WIDTH, -1).T
    patches += file.get_tensor("embeddings.patch_embeddings.projection.bias")
    positions = file.get_tensor("embeddings.position_embeddings")[0]
    planes = np.ascontiguousarray(positions[1:].T).reshape(WIDTH, _TRAINED_SIDE, _TRAINED_SIDE)
    resized = [cv2.resize(one, (columns, rows), interpolation=cv2.INTER_CUBIC) for one in planes]
    patches += np.reshape(resized, (WIDTH, -1)).T
    return np.vstack([file.get_tensor("embeddings.cls_token")[0] + positions[0], patches])
