"""One object's memory bank, and the sample of its tokens that a new frame attends to."""

from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from divseg_engine.core.regions import whole
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.imaging.masks.morphology import distance_to
from divseg_engine.imaging.views import View
from divseg_engine.models.sam.decoder import cells_of
from divseg_engine.models.sam.encoder import corner_of
from divseg_engine.models.sam.memory import ACCEPTED, POINTER_FRAMES, RECENT_FRAMES, MemoryTokens
from divseg_engine.tracking.trajectory import Trajectory

_DITHER = np.array([0.7548776662, 0.5698402910])  # steps of the R2 low-discrepancy sequence


@dataclass(frozen=True)
class MemoryBankParameters:
    """The tuned numbers for sampling the memory, which saves time in the attention.

    Where no reason is given, the value was chosen on the benchmark clips.
    """

    # This many accepted frames are kept.
    max_anchors: int = 2
    # The number of tokens that are sampled from an accepted frame.
    anchor_tokens: int = 700
    # The same for the recent frames, from the latest back.
    recent_tokens: tuple[int, ...] = (900, 450, 250, 200, 150, 150)
    # The sampling weight of a cell inside the object. A cell on the outline has 1.
    inside_importance: float = 0.5
    # The sampling weight of a cell far outside the object.
    far_importance: float = 0.15


_PARAMS = MemoryBankParameters()


@dataclass(frozen=True, eq=False)
class MemoryFrame:
    """The memory encoder's output for a window of one frame."""

    tokens: np.ndarray  # (cells, 64)
    inside: np.ndarray  # (H, W), the share of each cell that is object
    pointer: np.ndarray | None
    time: int
    # The object's centre: in the frame's pixels, and in the window's cells.
    centre: np.ndarray
    middle: np.ndarray

    def sample(self, view: View, count: int, age: int) -> MemoryTokens:
        """Return about `count` tokens, densest on the outline, with positions on another view.

        They keep their spacing, as if the camera had zoomed since. An object that was outside the
        view is moved to its edge.
        """
        cells = cells_of(whole(self.inside.shape))
        probabilities = _sampling_probabilities(self.inside, count)
        kept = (cells @ _DITHER + 0.618 * self.time) % 1 < probabilities
        middle = np.clip((self.centre - view.region[:2]) / view.cell, 0, view.shape[::-1])
        positions = cells[kept] - self.middle + middle + corner_of(view.shape)
        return MemoryTokens(self.tokens[kept], positions, 1 / probabilities[kept], age)


class MemoryBank:
    """An object's trajectory, its accepted and recent frames, and their object pointers."""

    def __init__(self) -> None:
        self._anchors: deque[MemoryFrame] = deque(maxlen=_PARAMS.max_anchors)
        self._recent: deque[MemoryFrame] = deque(maxlen=RECENT_FRAMES)
        self._pointers: deque[np.ndarray | None] = deque(maxlen=POINTER_FRAMES)

    def add(self, memory_frame: MemoryFrame, mask: Mask, accepted: bool) -> None:
        if accepted:
            self._anchors.append(memory_frame)
            self.trajectory = Trajectory(mask, memory_frame.time)
        else:
            self._recent.appendleft(memory_frame)
            self._pointers.appendleft(memory_frame.pointer)
            self.trajectory.add(mask, memory_frame.time)

    def frames(self, view: View, centre: np.ndarray | None = None) -> list[MemoryTokens]:
        """Return sampled tokens of each frame. A `centre` moves the object there on all frames."""
        # The accepted frames get part of the budget of the recent frames that do not exist yet.
        spare = sum(_PARAMS.recent_tokens[len(self._recent) :]) // (2 * len(self._anchors))
        recent = enumerate(zip(self._recent, _PARAMS.recent_tokens, strict=False), 1)
        budgets = [(each, _PARAMS.anchor_tokens + spare, ACCEPTED) for each in self._anchors]
        budgets += [(each, count, age) for age, (each, count) in recent]
        return [
            (each if centre is None else replace(each, centre=centre)).sample(view, count, age)
            for each, count, age in budgets
        ]

    def pointers(self, time: int) -> list[tuple[np.ndarray, int]]:
        """Return each pointer with its age. For recent ones, only frames with the object count."""
        aged = [
            *((each.pointer, min(abs(time - each.time), POINTER_FRAMES)) for each in self._anchors),
            *((pointer, age) for age, pointer in enumerate(self._pointers, 1)),
        ]
        return [(pointer, age) for pointer, age in aged if pointer is not None]


def _sampling_probabilities(inside: np.ndarray, count: int) -> np.ndarray:
    """Return each cell's probability of being sampled. They add up to about `count`."""
    if inside.size <= count:
        return np.ones(inside.size)
    outwards, inwards = distance_to(inside > 0.02).ravel(), distance_to(inside < 0.98).ravel()
    importance = np.where(
        inwards > 1.5,
        _PARAMS.inside_importance,
        np.clip(1.5 / (outwards + 0.1), _PARAMS.far_importance, 1),
    )
    for _ in range(4):
        importance = np.minimum(importance * count / importance.sum(), 1)
    return importance
