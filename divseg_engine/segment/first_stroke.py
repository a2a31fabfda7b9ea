"""Loads what the first stroke on a photo needs, as soon as possible after a start."""

import cv2
import numpy as np

from divseg_engine.core.tasks import run_all
from divseg_engine.models import registry
from divseg_engine.models.runtime import shipped_network


def prepare_first_stroke() -> None:
    """Answer one stroke on a small photo with the lightest model.

    The kernels that only large photos or several regions need are left to `segmenter.warm_up`.
    """
    run_all([_answer_stroke, _prepare_libraries])


def _answer_stroke() -> None:
    # This import is slow, so it runs beside `_prepare_libraries`.
    from divseg_engine.segment.segmenter import Segmenter

    photo = np.zeros((48, 48, 3), np.uint8)
    photo[8:-8, 8:-8] = 255
    Segmenter(photo, registry.lightest().name).propose(np.pad([[1]], ((24, 23), (24, 23))))


def _prepare_libraries() -> None:
    """Do the steps that mostly release the GIL, so that another core can take them."""
    # OpenCV's first conversion to Lab fills large lookup tables.
    cv2.cvtColor(np.zeros((1, 1, 3), np.uint8), cv2.COLOR_RGB2Lab)
    for name in "basic", "outline":  # the lightest model's networks
        shipped_network(name)
