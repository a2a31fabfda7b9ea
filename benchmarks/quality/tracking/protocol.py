"""The DAVIS clips, and DAVIS's region measure J and boundary measure F."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np
from PIL import Image

from divseg_engine import load_image
from divseg_engine.imaging.masks.overlap import array_iou

STEP = 3  # every third frame is kept
_TOLERANCE = 0.008  # of the frame's diagonal, within which two outlines agree


@dataclass(frozen=True, eq=False)
class DavisClip:
    """Frames with the true mask of one object."""

    name: str
    frames: list[np.ndarray]
    truths: list[np.ndarray]

    def scores(self, masks: Sequence[np.ndarray]) -> tuple[float, float]:
        """Return the mean J and F of the frames after the first."""
        pairs = list(zip(masks, self.truths, strict=True))[1:]
        region, outline = np.mean([(jaccard(*pair), boundary_f(*pair)) for pair in pairs], axis=0)
        return float(region), float(outline)


def clip_names(data: Path) -> list[str]:
    return sorted(path.name for path in (data / "video").iterdir() if path.is_dir())


def load_davis_clip(data: Path, name: str, step: int = STEP) -> DavisClip:
    paths = sorted((data / "video" / name / "images").iterdir())[::step]
    truths = []
    for path in paths:
        with Image.open(path.parents[1] / "truth" / f"{path.stem}.png") as image:
            truths.append(np.atleast_3d(np.array(image)).max(axis=2) > 0)
    return DavisClip(name, [load_image(path) for path in paths], truths)


def jaccard(mask: np.ndarray, truth: np.ndarray) -> float:
    """Return DAVIS's measure J, in which an absent object that is not found scores 1."""
    return array_iou(mask, truth, if_empty=1.0)


def boundary_f(mask: np.ndarray, truth: np.ndarray) -> float:
    """Return DAVIS's measure F: the F-score of the outlines' pixels, within a tolerance."""
    ours, theirs = _outline(mask), _outline(truth)
    if not (ours.any() and theirs.any()):
        return float(ours.any() == theirs.any())
    reach = math.ceil(_TOLERANCE * math.hypot(*mask.shape))
    disc = (np.hypot(*(np.indices((2 * reach + 1,) * 2) - reach)) <= reach).view(np.uint8)
    precision, recall = (
        float(cv2.dilate(other.view(np.uint8), disc)[one].mean())
        for one, other in ((ours, theirs), (theirs, ours))
    )
    return 2 * precision * recall / (precision + recall) if precision + recall else 0.0


def _outline(mask: np.ndarray) -> np.ndarray:
    """Return the pixels that differ from their neighbour to the right, below, or diagonally."""
    wider = np.pad(mask, ((0, 1), (0, 1)), mode="edge")
    return (mask != wider[:-1, 1:]) | (mask != wider[1:, :-1]) | (mask != wider[1:, 1:])
