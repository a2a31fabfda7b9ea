"""The size, shape and appearance of a mask, by which it is compared with the examples."""

import math
from typing import Generic, NamedTuple, TypeVar

import cv2
import numpy as np

from divseg_engine.fewshot.grids import inner_distance
from divseg_engine.fewshot.prepared_photo import PreparedPhoto
from divseg_engine.fewshot.texture import opponent_colours
from divseg_engine.imaging.views import View

Value = TypeVar("Value", float, np.ndarray)


class ObjectDescriptor(NamedTuple, Generic[Value]):
    """The description of one mask, or of N masks if each field has a first axis of length N."""

    # The logarithm of the mask's share of the photo.
    log_area: Value
    # The logarithm of its area over that of the ellipse with the same second moments.
    log_fill: Value
    # The logarithm of its height over its width.
    log_aspect: Value
    # The logarithm of its inscribed circle's radius over the square root of its area.
    log_thickness: Value
    # (3,): its two mean opponent colours, and how much lighter it is than its surroundings.
    colour: np.ndarray
    # (C,): the mean of its patch embeddings, of unit length. It is empty if the model has none.
    embedding: np.ndarray


def describe_object(
    photo: PreparedPhoto, view: View, inside: np.ndarray
) -> ObjectDescriptor[float]:
    """Describe the mask `inside`, a bool array on `view` with at least one true cell."""
    cells = np.argwhere(inside)
    # A cell's own variance is 1/12, which keeps the determinant of a line above zero.
    covariance = np.cov(cells.T, bias=True) + np.eye(2) / 12
    return ObjectDescriptor(
        log_area=math.log(len(cells) * math.prod(view.cell) / photo.pixel_count),
        log_fill=math.log(len(cells) / (4 * math.pi * math.sqrt(np.linalg.det(covariance)))),
        log_aspect=math.log(covariance[0, 0] / covariance[1, 1]) / 2,
        log_thickness=math.log(inner_distance(inside).max() / len(cells) ** 0.5),
        colour=_mean_colour(photo, view, inside),
        embedding=_mean_embedding(photo, view, inside),
    )


def _mean_colour(photo: PreparedPhoto, view: View, inside: np.ndarray) -> np.ndarray:
    colours = cv2.merge(opponent_colours(photo.pyramid.sample(view)))
    lightness, *chroma, _ = cv2.mean(colours, inside.view(np.uint8))
    around = lightness if inside.all() else cv2.mean(colours, (~inside).view(np.uint8))[0]
    return np.array([*chroma, np.tanh(lightness - around) / 2])


def _mean_embedding(photo: PreparedPhoto, view: View, inside: np.ndarray) -> np.ndarray:
    patches = photo.descriptors.patches
    if patches is None:
        return np.zeros(0, np.float32)
    ys, xs = np.nonzero(inside)
    rows = (view.region[1] + (ys + 0.5) * view.cell[1]) * patches.shape[0] / photo.shape[0]
    columns = (view.region[0] + (xs + 0.5) * view.cell[0]) * patches.shape[1] / photo.shape[1]
    indices = rows.astype(int) * patches.shape[1] + columns.astype(int)
    covered, counts = np.unique(indices, return_counts=True)
    embeddings = patches.reshape(-1, patches.shape[2])[covered].astype(np.float32)
    total = counts.astype(np.float32) @ embeddings
    return total / (np.linalg.norm(total) + np.float32(1e-6))
