"""A photo's display pyramid and segmenters, which are made once per photo."""

import threading
from typing import TYPE_CHECKING

import numpy as np

from divseg_engine.core.tasks import CancelToken
from divseg_gui.core.screen_pyramid import ScreenPyramid

if TYPE_CHECKING:
    from divseg_engine.models.registry import Choice
    from divseg_engine.segment.segmenter import Segmenter


class PrecomputedPhoto:
    """Create it, and call `segmenter`, on a worker."""

    def __init__(self, photo: np.ndarray, cancel: CancelToken | None = None) -> None:
        self.pyramid = ScreenPyramid(photo, cancel)
        # The models whose per-photo work is done. Only the GUI thread touches it.
        self.ready: set[Choice] = set()
        self._segmenters: dict[str, Segmenter] = {}
        self._lock = threading.Lock()

    def segmenter(self, model: str) -> "Segmenter":
        # Imported here, so that the window and the first photo do not wait for numba.
        from divseg_engine.segment.segmenter import Segmenter

        with self._lock:
            known = self._segmenters  # read once, because `keep_only` replaces it
            if model not in known:
                known[model] = Segmenter(self.pyramid.photo, model)
            return known[model]

    def keep_only(self, model: "Choice") -> None:
        """Free the features of all other models. Call it on the GUI thread."""
        self._segmenters = {model.name: self._segmenters[model.name]}
        self.ready = {model}
