"""The scribble methods that a Python user already has. Each gives one mask."""

import warnings

import cv2
import numpy as np

from divseg_engine.imaging.arrays import BACKGROUND, OBJECT

_ROUNDS = 5


def grabcut(photo: np.ndarray, scribbles: np.ndarray) -> np.ndarray:
    labels = np.array([cv2.GC_PR_BGD, cv2.GC_FGD, cv2.GC_BGD], np.uint8)[scribbles]
    cv2.setRNGSeed(0)
    models = np.zeros((1, 65)), np.zeros((1, 65))
    cv2.grabCut(photo, labels, (0, 0, 0, 0), *models, _ROUNDS, cv2.GC_INIT_WITH_MASK)
    return (labels == cv2.GC_FGD) | (labels == cv2.GC_PR_FGD)


def random_walker(photo: np.ndarray, scribbles: np.ndarray) -> np.ndarray:
    """With no background stroke, the photo's border stands in."""
    from skimage import segmentation

    seeds = scribbles.astype(np.int32)
    if not (seeds == BACKGROUND).any():
        border = np.pad(np.zeros(np.subtract(seeds.shape, 2), bool), 1, constant_values=True)
        seeds[border & (seeds == 0)] = BACKGROUND
    with warnings.catch_warnings(action="ignore"):
        # The direct solver is exact, and faster here than the default iterative one.
        return segmentation.random_walker(photo, seeds, mode="bf", channel_axis=-1) == OBJECT


RIVALS = {"grabcut": grabcut, "random-walker": random_walker}
