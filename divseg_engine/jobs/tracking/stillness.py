"""Keeping a track through a volume from jumping to a similar object.

Many time-lapses are saved as if their planes were depths, so the file cannot be trusted to tell
the two apart. The track's own masks can: an object in a volume stays in place.
"""

from collections.abc import Mapping

from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.imaging.masks.overlap import intersection_over_smaller

# An object has stayed in place if this share of the smaller of its two masks lies in the larger.
# It was set by hand: a disc that moves by a quarter of its width shares about that much.
_MIN_SHARED = 0.7


class StillObjects:
    """Follows the masks of one pass, and knows which objects have never moved."""

    def __init__(self) -> None:
        self._last: dict[int, Mask] = {}
        # A track has an entry from its second mask on.
        self._is_still: dict[int, bool] = {}

    def add(self, masks: Mapping[int, Mask]) -> None:
        for track, mask in masks.items():
            if last := self._last.get(track):
                stays = intersection_over_smaller(last, mask) >= _MIN_SHARED
                self._is_still[track] = stays and self._is_still.get(track, True)
            self._last[track] = mask

    def is_jump(self, track: int, mask: Mask) -> bool:
        """Return whether the mask lies apart from an object that has never moved."""
        return self._is_still.get(track, False) and not mask.touches(self._last[track])
