"""Recognises masks that a prompt cannot mean, so that no proposal is one of them."""

import math
from dataclasses import astuple, dataclass

import cv2
import numpy as np

from divseg_engine.core.regions import area, whole
from divseg_engine.imaging.masks.morphology import box_of, dilate
from divseg_engine.imaging.views import View
from divseg_engine.models.prompt import Prompt
from divseg_engine.segment.energy import hard_constraints


@dataclass(frozen=True)
class JunkParameters:
    """The limit for each sign of junk. They were chosen by looking at galleries.

    A mask is junk if a sign exceeds its limit, and also exceeds that of the default mask.
    """

    # The share of the object strokes, or of the background strokes, that the mask contradicts.
    contradicted: float = 0.06
    # The same for the pixels next to the strokes. Beyond it, the bare stroke shows in the mask.
    bare_stroke: float = 0.22
    # The share of the mask that lies outside its two largest pieces.
    scattered: float = 0.15
    # The share of its bounding box that it fills, as a mask does that only a box or a view ends.
    rectangular: float = 0.92
    # The share of the photo that it covers.
    background: float = 0.6


_LIMITS = np.array(astuple(JunkParameters()))  # in the order of `JunkTest._signs`
_NEXT_TO_STROKE = 2  # pixels


class JunkTest:
    """Tests (H, W) boolean masks on one view, against the prompt and the default mask."""

    def __init__(self, prompt: Prompt, view: View, default: np.ndarray) -> None:
        self._cell_share = area(view.region) / area(whole(prompt.shape)) / default.size
        self._fixed = hard_constraints(view, prompt)
        reach = math.ceil(_NEXT_TO_STROKE / max(view.cell))
        # For each label that has strokes: the flat indices of the cells on them, and next to them.
        self._strokes = [
            (label, np.flatnonzero(cells), np.flatnonzero(dilate(cells, reach)))
            for label, cells in zip((True, False), prompt.strokes.on(view), strict=True)
            if cells.any()
        ]
        self._limits = np.maximum(_LIMITS, self._signs(default))

    def is_junk(self, mask: np.ndarray) -> bool:
        return bool((self._signs(mask) > self._limits).any())

    def is_contradicted(self, mask: np.ndarray) -> bool:
        """Return whether the mask shows the first sign, which is much quicker to test."""
        return bool(self._contradicted(mask) > self._limits[0])

    def _contradicted(self, mask: np.ndarray) -> float:
        shares = (np.mean(mask.take(on) != label) for label, on, _ in self._strokes)
        return float(max(shares, default=0))

    def _signs(self, mask: np.ndarray) -> list[float]:
        """Return the mask's value for each field of `JunkParameters`."""
        shown = mask & (self._fixed == 0) | (self._fixed > 0)
        box, size = box_of(shown, 1, 1), np.count_nonzero(shown)
        if box is None:
            return [1.0] * len(_LIMITS)
        shares = (np.mean(shown.take(near) != label) for label, _, near in self._strokes)
        contradicted, bare = self._contradicted(mask), float(max(shares, default=0))
        count, pieces = cv2.connectedComponents(shown.view(np.uint8))
        # The count includes the background, so up to 3 means at most two pieces.
        scattered = np.sort(np.bincount(pieces[shown]))[:-2].sum() / size if count > 3 else 0.0
        return [contradicted, bare, scattered, size / area(box), size * self._cell_share]
