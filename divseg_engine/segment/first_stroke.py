"""Loads what the first stroke on a photo needs, as soon as possible after a start."""

import numpy as np

from divseg_engine.core.tasks import run_all
from divseg_engine.models import registry


def prepare_first_stroke() -> None:
    """Answer one stroke on a small photo with the lightest model.

    The kernels that only large photos or several regions need are left to `segmenter.warm_up`.
    """
    run_all([_import_segmenter, _start_libraries])

    from divseg_engine.segment.segmenter import Segmenter

    photo = np.zeros((48, 48, 3), np.uint8)
    photo[8:-8, 8:-8] = 255
    scribbles = np.pad([[1]], ((24, 23), (24, 23)))
    Segmenter(photo, registry.lightest().name).propose(scribbles)


def _import_segmenter() -> None:
    import divseg_engine.segment.segmenter  # noqa: F401


def _start_libraries() -> None:
    """Do the set-up that holds no GIL, so that it can run beside the imports."""
    import cv2

    from divseg_engine.models.runtime import load_network

    cv2.cvtColor(np.zeros((1, 1, 3), np.uint8), cv2.COLOR_RGB2Lab)  # This builds its tables.
    for name in "basic", "outline":
        load_network(name)
