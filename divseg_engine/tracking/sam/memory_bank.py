"""What is remembered of one object, and the part of that which a new frame attends to."""

from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from divseg_engine.images.views import View
from divseg_engine.masks.mask import Mask
from divseg_engine.masks.morphology import distance_to
from divseg_engine.models.sam.decoder import cells_of
from divseg_engine.models.sam.encoder import corner_of
from divseg_engine.models.sam.memory import ACCEPTED, POINTER_FRAMES, RECENT_FRAMES, Recollection
from divseg_engine.regions import whole
from divseg_engine.tracking.geometry import Trajectory

_MAX_ANCHORS = 2
# The tokens that are read of an accepted frame, and of the recent ones from the latest back.
_ANCHOR_TOKENS = 700
_RECENT_TOKENS = (900, 450, 250, 200, 150, 150)
_INSIDE_NEED, _FAR_NEED = 0.5, 0.15  # of a cell's token, where one on the outline has 1
_DITHER = np.array([0.7548776662, 0.5698402910])  # steps of a sequence that covers a plane evenly


@dataclass(frozen=True, eq=False)
class Imprint:
    """A window of one frame, as the memory encoder saw it."""

    tokens: np.ndarray  # (cells, 64)
    inside: np.ndarray  # (H, W): each cell's share of object
    pointer: np.ndarray | None
    time: int
    # The object's centre: in the frame's pixels, and in the window's cells.
    centre: np.ndarray
    middle: np.ndarray

    def sample(self, view: View, count: int, age: int) -> Recollection:
        """About `count` tokens, densest on the outline, with their places on another view.

        They keep their spacing, as if the camera had zoomed since. An object that was beyond the
        view is put on its edge.
        """
        cells = cells_of(whole(self.inside.shape))
        chances = _chances(self.inside, count)
        kept = (cells @ _DITHER + 0.618 * self.time) % 1 < chances
        middle = np.clip((self.centre - view.region[:2]) / view.cell, 0, view.shape[::-1])
        places = cells[kept] - self.middle + middle + corner_of(view.shape)
        return Recollection(self.tokens[kept], places, 1 / chances[kept], age)


class Remembered:
    def __init__(self) -> None:
        self._anchors: deque[Imprint] = deque(maxlen=_MAX_ANCHORS)
        self._recent: deque[Imprint] = deque(maxlen=RECENT_FRAMES)
        self._pointers: deque[np.ndarray | None] = deque(maxlen=POINTER_FRAMES)

    def add(self, imprint: Imprint, mask: Mask, accepted: bool) -> None:
        if accepted:
            self._anchors.append(imprint)
            self.trajectory = Trajectory(mask, imprint.time)
        else:
            self._recent.appendleft(imprint)
            self._pointers.appendleft(imprint.pointer)
            self.trajectory.add(mask, imprint.time)

    def frames(self, view: View, centre: np.ndarray | None = None) -> list[Recollection]:
        """With a `centre`, the object seems to have been there on all of them."""
        # What the recent frames have not claimed yet goes to the accepted ones.
        spare = sum(_RECENT_TOKENS[len(self._recent) :]) // (2 * len(self._anchors))
        recent = enumerate(zip(self._recent, _RECENT_TOKENS, strict=False), 1)
        read = [(each, _ANCHOR_TOKENS + spare, ACCEPTED) for each in self._anchors]
        read += [(each, count, age) for age, (each, count) in recent]
        return [
            (each if centre is None else replace(each, centre=centre)).sample(view, count, age)
            for each, count, age in read
        ]

    def pointers(self, time: int) -> list[tuple[np.ndarray, int]]:
        """Frames on which the object was hidden do not age the others."""
        aged = [
            *((each.pointer, min(abs(time - each.time), POINTER_FRAMES)) for each in self._anchors),
            *((pointer, age) for age, pointer in enumerate(self._pointers, 1)),
        ]
        return [(pointer, age) for pointer, age in aged if pointer is not None]


def _chances(inside: np.ndarray, count: int) -> np.ndarray:
    """Each cell's chance of being read. They add up to about `count`."""
    if inside.size <= count:
        return np.ones(inside.size)
    outwards, inwards = distance_to(inside > 0.02).ravel(), distance_to(inside < 0.98).ravel()
    need = np.where(inwards > 1.5, _INSIDE_NEED, np.clip(1.5 / (outwards + 0.1), _FAR_NEED, 1))
    for _ in range(4):
        need = np.minimum(need * count / need.sum(), 1)
    return need
