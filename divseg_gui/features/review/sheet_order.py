"""The orders of the contact sheet."""

import math
from collections.abc import Mapping, Sequence
from enum import Enum

import numpy as np

from divseg_engine.core.regions import region_shape
from divseg_gui.features.review.sheet_list import SheetEntry

# The least spread of a shape's logarithms, and the z-score that has an oddness of one half.
_MIN_SPREAD, _ODD_Z_SCORE = 0.2, 4.0


class SheetOrder(Enum):
    BEST_SCORE = "Best score first"
    UNCERTAIN = "Most uncertain first"
    ODD = "Odd ones first"
    SMALLEST = "Smallest first"
    LARGEST = "Largest first"
    PHOTO = "By photo"


DRAFT_ORDERS = SheetOrder.BEST_SCORE, SheetOrder.UNCERTAIN, SheetOrder.PHOTO
OBJECT_ORDERS = SheetOrder.ODD, SheetOrder.SMALLEST, SheetOrder.LARGEST, SheetOrder.PHOTO


def ordered(
    entries: Sequence[SheetEntry], order: SheetOrder, oddness: Mapping[str, Mapping[int, float]]
) -> list[SheetEntry]:
    """Return the entries in order. One that has no measured `oddness` is judged by its shape."""

    def rank(entry: SheetEntry, odd_shape: float) -> tuple[float, ...]:
        item, odd = entry.item, oddness.get(entry.name, {}).get(entry.item.id, odd_shape)
        return {
            SheetOrder.BEST_SCORE: (-(item.score or 0), odd),
            SheetOrder.UNCERTAIN: (-item.review_priority, -odd),
            SheetOrder.ODD: (-odd,),
            SheetOrder.SMALLEST: (item.mask.area,),
            SheetOrder.LARGEST: (-item.mask.area,),
        }.get(order, ())

    pairs = zip(entries, _odd_shapes(entries) if entries else (), strict=True)
    return [entry for entry, _ in sorted(pairs, key=lambda pair: rank(*pair))]


def _odd_shapes(entries: Sequence[SheetEntry]) -> list[float]:
    """Return how unusual each mask's area, aspect ratio or share of its box is, from 0 to 1."""
    sizes = [(entry.item.mask.area, *region_shape(entry.item.mask.box)) for entry in entries]
    area, height, width = np.log(np.maximum(sizes, 1)).T
    shapes = np.column_stack([area, abs(height - width), area - height - width])
    distances = abs(shapes - np.median(shapes, 0))
    z_scores = distances / np.maximum(1.5 * np.median(distances, 0), _MIN_SPREAD)
    return [1 / (1 + math.exp(_ODD_Z_SCORE - z_score)) for z_score in z_scores.max(1)]
