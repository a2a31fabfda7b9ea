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
from divseg_engine.models.graphs import LoadedGraph, Precision, encoder_network, fastest_precision
from divseg_engine.models.runtime import network_threads

LAYERS = (6, 9, 12)  # the layers whose outputs are the features, counted from 1
PATCH = 14  # the side of a patch, in pixels
PATCHES = 1400  # per photo
WIDTH = 384  # channels per token
EPSILON = 1e-6  # of the layer norms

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


def compute_tokens(
    pixels: np.ndarray,
    weights: Path,
    cancel: CancelToken | None = None,
    precision: Precision | None = None,
) -> Tokens:
    """Run the backbone in a safetensors file on a `network_input`."""
    rows, columns = pixels.shape[0] // PATCH, pixels.shape[1] // PATCH
    with safe_open(weights, "np") as file:
        tokens = _embed_patches(pixels, file)
        scale, bias = (file.get_tensor(f"layernorm.{kind}") for kind in ("weight", "bias"))
    outputs = []
    for layer in range(max(LAYERS)):
        check_cancelled(cancel)
        if layer == 0:  # It stays in float, since 8 bits give it three times the others' error.
            network = encoder_network("dinov2", "float32", network_threads())
        elif layer == 1:
            network = encoder_network("dinov2", precision or fastest_precision(), network_threads())
        tokens = LoadedGraph(network, weights, f"encoder.layer.{layer}.")(tokens=tokens)["output"]
        if layer + 1 in LAYERS:
            outputs.append(tokens)
    stack = np.stack(outputs, axis=1)
    stack -= stack.mean(-1, keepdims=True)
    stack *= scale / np.sqrt(stack.var(-1)[..., None] + EPSILON)
    stack += bias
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
