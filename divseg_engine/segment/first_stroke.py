"""Loads what the first stroke on a photo needs, as soon as possible after a start."""

from collections.abc import Callable
from functools import partial

import cv2
import numpy as np

from divseg_engine.core.tasks import run_all
from divseg_engine.models import registry
from divseg_engine.segment.segmenter import Segmenter


def prepare_first_stroke() -> None:
    """Answer one stroke on a small photo with the lightest model.

    The kernels that only large photos or several regions need are left to `segmenter.warm_up`.
    """
    photo = np.zeros((48, 48, 3), np.uint8)
    photo[8:-8, 8:-8] = 255
    scribbles = np.pad([[1]], ((24, 23), (24, 23)))
    propose = partial(Segmenter(photo, registry.lightest().name).propose, scribbles)
    # OpenCV's first conversion to Lab fills large tables, which another core can do meanwhile.
    tasks: list[Callable[[], object]] = [propose, partial(cv2.cvtColor, photo, cv2.COLOR_RGB2Lab)]
    run_all(tasks)
