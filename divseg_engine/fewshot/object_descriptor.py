"""The size, shape and appearance of a mask, by which it is compared with the examples."""

import math
from typing import Generic, NamedTuple, TypeVar

import cv2
import numpy as np

from divseg_engine.core.regions import Shape
from divseg_engine.fewshot.prepared_photo import PreparedPhoto
from divseg_engine.imaging.views import View
from divseg_engine.models.dinov2.patches import l2_normalise

Value = TypeVar("Value", float, np.ndarray)


class ObjectDescriptor(NamedTuple, Generic[Value]):
    """The description of one mask, or of N masks if each field has a first axis of length N."""

    # The logarithm of the mask's share of the photo.
    log_area: Value
    # The logarithm of its area over that of its convex hull.
    log_solidity: Value
    # (C,): the mean of its semantic patch embeddings, of unit length.
    embedding: np.ndarray


def describe_object(
    photo: PreparedPhoto, view: View, inside: np.ndarray
) -> ObjectDescriptor[float]:
    """Describe the mask `inside`, a bool array on `view` with at least one true cell."""
    cells = np.argwhere(inside)
    hull = cv2.convexHull(cells.astype(np.int32))
    # The hull runs through the cells' centres, so half of a cell is added all around.
    hull_area = cv2.contourArea(hull) + cv2.arcLength(hull, True) / 2 + 1
    return ObjectDescriptor(
        log_area=math.log(len(cells) * math.prod(view.cell) / photo.pixel_count),
        log_solidity=math.log(len(cells) / hull_area),
        embedding=mean_embedding(photo.embeddings, photo.shape, view, inside),
    )


def mean_embedding(patches: np.ndarray, shape: Shape, view: View, inside: np.ndarray) -> np.ndarray:
    """Return the unit mean under a mask of the patches that span a photo of this shape."""
    ys, xs = np.nonzero(inside)
    rows = (view.region[1] + (ys + 0.5) * view.cell[1]) * patches.shape[0] / shape[0]
    columns = (view.region[0] + (xs + 0.5) * view.cell[0]) * patches.shape[1] / shape[1]
    indices = rows.astype(int) * patches.shape[1] + columns.astype(int)
    covered, counts = np.unique(indices, return_counts=True)
    return l2_normalise(counts.astype(np.float32) @ patches.reshape(-1, patches.shape[2])[covered])
