"""Runs DETR in onnxruntime.

The shipped graph holds no weights. They are bound as constants when it is loaded, so that
onnxruntime can fold the batch norms and pack the kernels.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from safetensors.numpy import load_file

from divseg_engine.core.regions import Shape
from divseg_engine.core.tasks import core_count
from divseg_engine.imaging.views import resize
from divseg_engine.models import cache
from divseg_engine.models.boxes import corners, duplicate_groups
from divseg_engine.models.coco_classes import COCO_CLASSES
from divseg_engine.models.detr.weights import DETR
from divseg_engine.models.interfaces import Detection, Detector
from divseg_engine.models.runtime import OnnxNetwork

WIDTH = 256  # channels per token

# The photo is resized to this shorter side, unless its longer side would then exceed the limit.
_SHORTER_SIDE, _MAX_SIDE = 800, 1333
_QUERIES = 100  # and so at most this many objects per photo
_STRIDE = 32  # pixels per token
_TEMPERATURE = 10_000  # of the sine position embedding
_MEAN = np.array([0.485, 0.456, 0.406], np.float32)
_STD = np.array([0.229, 0.224, 0.225], np.float32)


@dataclass(frozen=True)
class DetrParameters:
    # A draft needs this score. DETR's are high, since training weighs "no object" by a tenth.
    min_score: float = 0.9
    # Boxes of one class with a higher IoU are one object. It did better than 0.6 and 0.7.
    duplicate_iou: float = 0.5
    # A query below this probability of a class adds nothing to an object's score.
    min_query_probability: float = 0.05


_PARAMS = DetrParameters()


class Detr(Detector):
    names, min_score = COCO_CLASSES, _PARAMS.min_score
    stamp = f"detr 1 {DETR.sha256}"

    def __init__(self, weights: Path) -> None:
        self._weights = weights

    def detect(self, photo: np.ndarray, min_score: float) -> list[Detection]:
        probabilities, boxes = cache.get_or_compute(
            self.stamp, photo, lambda: self.run(network_input(photo))
        )
        queries, classes = np.indices(probabilities.shape).reshape(2, -1)
        scores = np.where(np.isin(classes, list(self.names)), probabilities.ravel(), 0)
        groups = duplicate_groups(
            corners(boxes)[queries],
            scores,
            classes,
            (photo.shape[0], photo.shape[1]),
            min_score=_PARAMS.min_query_probability,
            max_iou=_PARAMS.duplicate_iou,
        )
        # Queries that find one object share its probability, so any of them may be the right one.
        detections = [
            Detection(self.names[classes[rows[0]]], float(1 - np.prod(1 - scores[rows])), region)
            for region, rows in groups
        ]
        return sorted((x for x in detections if x.score >= min_score), key=lambda x: -x.score)

    def run(self, pixels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each query's class probabilities, and its box's centre and size as fractions."""
        grid = math.ceil(pixels.shape[2] / _STRIDE), math.ceil(pixels.shape[3] / _STRIDE)
        positions, objects = _position_embedding(grid), np.zeros((_QUERIES, WIDTH), np.float32)
        outputs = self._network.run({"pixels": pixels, "positions": positions, "objects": objects})
        return outputs["probabilities"], outputs["boxes"]

    @cached_property
    def _network(self) -> OnnxNetwork:
        tensors = load_file(self._weights)
        constants = {name: each for name, each in tensors.items() if each.dtype == np.float32}
        return OnnxNetwork("detr", core_count(), big=True, constants=constants)


def network_input(photo: np.ndarray) -> np.ndarray:
    """Return the photo as (1, 3, H, W) normalised values, at the size that DETR was trained for."""
    sides = photo.shape[:2]
    scale = min(_SHORTER_SIDE / min(sides), _MAX_SIDE / max(sides))
    height, width = (max(1, round(side * scale)) for side in sides)
    pixels = (resize(photo, (height, width)).astype(np.float32) / 255 - _MEAN) / _STD
    return np.ascontiguousarray(pixels.transpose(2, 0, 1)[None])


def _position_embedding(grid: Shape) -> np.ndarray:
    """Return (tokens, WIDTH) sines and cosines: of the token's row, and then of its column."""
    frequencies = _TEMPERATURE ** -np.linspace(0, 1, WIDTH // 4, endpoint=False)
    places = (np.indices(grid).reshape(2, -1).T + 1) / grid
    angles = 2 * np.pi * places[..., None] * frequencies
    return np.stack([np.sin(angles), np.cos(angles)], -1).reshape(-1, WIDTH).astype(np.float32)
