"""The mapping between frames and the timeline's x coordinates."""

import math
from dataclasses import dataclass, replace

import numpy as np

_MIN_SHOWN = 10  # frames


@dataclass(frozen=True)
class TimeAxis:
    """`shown` frames of equal width, from `first` on, fill the pixels from `left` to `right`."""

    frame_count: int
    first: int
    shown: int
    left: int = 0
    right: int = 1

    @property
    def pitch(self) -> float:
        """The width of one frame, in pixels."""
        return max(self.right - self.left, 1) / self.shown

    def x(self, frame: float) -> float:
        """Return the frame's left edge."""
        return self.left + (frame - self.first) * self.pitch

    def frame(self, x: float) -> int:
        return min(
            max(self.first + math.floor((x - self.left) / self.pitch), 0), self.frame_count - 1
        )

    def zoomed(self, factor: float, x: float) -> "TimeAxis":
        shown = min(max(round(self.shown / factor), _MIN_SHOWN), self.frame_count)
        share = (x - self.left) / max(self.right - self.left, 1)
        return replace(self, shown=shown).moved(round((self.shown - shown) * share))

    def moved(self, offset: int) -> "TimeAxis":
        return replace(self, first=min(max(self.first + offset, 0), self.frame_count - self.shown))

    def holding(self, frame: int) -> "TimeAxis":
        """Return the axis, moved as little as is needed to show a frame."""
        beyond = frame - (self.first + self.shown - 1)
        return self.moved(min(frame - self.first, 0) + max(beyond, 0))

    def runs(self, marks: np.ndarray) -> list[tuple[int, int]]:
        """Return the (start, stop) pixel columns of marked frames. No run is empty."""
        marks = marks[self.first : self.first + self.shown]
        edges = np.flatnonzero(np.diff(marks, prepend=False, append=False)).reshape(-1, 2)
        starts, stops = np.rint(self.left + edges * self.pitch).astype(int).T
        stops = np.maximum(stops, starts + 1)
        apart = starts[1:] > stops[:-1]
        firsts, lasts = np.r_[True, apart][: len(starts)], np.r_[apart, True][: len(starts)]
        return list(zip(starts[firsts].tolist(), stops[lasts].tolist(), strict=True))
