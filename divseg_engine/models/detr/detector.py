"""Runs DETR in onnxruntime.

The shipped graph holds no weights. They are bound as constants when it is loaded, so that
onnxruntime can fold the batch norms and pack the kernels.
"""

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from safetensors.numpy import load_file

from divseg_engine.core.regions import Shape
from divseg_engine.core.tasks import CancelToken, check_cancelled, core_count
from divseg_engine.imaging.views import resize
from divseg_engine.models import cache
from divseg_engine.models.boxes import corners, duplicate_groups, to_pixels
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
    # A draft needs this score. It gave the best F1 on COCO's classes other than the everyday ten.
    min_score: float = 0.85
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

    def detect(
        self,
        photo: np.ndarray,
        min_score: float,
        names: Collection[str] | None = None,
        cancel: CancelToken | None = None,
    ) -> list[Detection]:
        """Average the photo's detections with those of its mirror image, which drops flukes."""
        shape, wanted = (photo.shape[0], photo.shape[1]), self.numbers_of(names)
        views = [self._queries(photo)]
        # The mirror image is not needed if even a score of 1 there would lift no mean far enough.
        if not any((x.score + 1) / 2 >= min_score for x in self._merged(views, wanted, shape)):
            return []
        check_cancelled(cancel)
        probabilities, boxes = self._queries(photo[:, ::-1])
        views.append((probabilities, boxes * (-1, 1, 1, 1) + (1, 0, 0, 0)))
        found = (x for x in self._merged(views, wanted, shape) if x.score >= min_score)
        return sorted(found, key=lambda x: -x.score)

    def run(self, pixels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each query's class probabilities, and its box's centre and size as fractions."""
        grid = math.ceil(pixels.shape[2] / _STRIDE), math.ceil(pixels.shape[3] / _STRIDE)
        positions, objects = _position_embedding(grid), np.zeros((_QUERIES, WIDTH), np.float32)
        outputs = self._network.run({"pixels": pixels, "positions": positions, "objects": objects})
        return outputs["probabilities"], outputs["boxes"]

    def _queries(self, photo: np.ndarray) -> Sequence[np.ndarray]:
        return cache.get_or_compute(self.stamp, photo, lambda: self.run(network_input(photo)))

    def _merged(
        self, views: Sequence[Sequence[np.ndarray]], wanted: list[int], shape: Shape
    ) -> Iterator[Detection]:
        """Yield one detection for each group of queries that have found the same object."""
        probabilities, boxes = (np.vstack(parts) for parts in zip(*views, strict=True))
        queries, columns = np.nonzero(probabilities[:, wanted] >= _PARAMS.min_query_probability)
        classes, boxes = np.array(wanted, int)[columns], corners(boxes)[queries]
        scores = probabilities[queries, classes]
        for _, rows in duplicate_groups(
            boxes, scores, classes, shape, min_score=0, max_iou=_PARAMS.duplicate_iou
        ):
            # Within a view, such queries share the object's probability, so their chances add up.
            by_view = (rows[queries[rows] // _QUERIES == view] for view in range(len(views)))
            score = np.mean([1 - np.prod(1 - scores[each]) for each in by_view])
            x0, y0, x1, y1 = to_pixels(np.average(boxes[rows], 0, scores[rows]), shape).tolist()
            yield Detection(self.names[classes[rows[0]]], float(score), (x0, y0, x1, y1))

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
