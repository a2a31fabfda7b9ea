"""For a class whose heat draws the better outline: which warm cells are one object's.

The heat cannot tell an object from a neighbour of its class. The model can, but it blunts thin
parts and fills gaps. So the model and the marks only share the warm cells out.
"""

import cv2
import numpy as np

from divseg_engine.images.geodesic import geodesics_from
from divseg_engine.images.views import View
from divseg_engine.learning.blend import HEAT_GAIN
from divseg_engine.learning.heat import Heat
from divseg_engine.masks.morphology import connected_to, distance_to, near
from divseg_engine.models.mask_candidates import MAX_LOGIT, MaskCandidate
from divseg_engine.models.prompt import Prompt

_LEAST_WARM = 0.6  # share of a mask, below which it is a thing that the heat does not know
_RIM = 2  # cells
_LEFTOVER = 0.12  # of a mask, that a warm part beside it may be and still be its own
_COLD_STEP = 12.0  # cost, where a warm cell's is 1 at most
_STEP_COLOUR = 12.0  # 8-bit levels of change that cost as much as the narrowest neck
# Shares of the way from a correction to the strokes that it opposes, each with its chance.
_REACHES = {0.2: 0.15, 0.5: 0.25, 0.7: 0.2, 1.0: 0.15}
_FIRST_REACH = 0.3
_MODEL_CHANCE = 0.2


class WarmCells:
    """Those of a view, apart from the objects that are to be kept off."""

    def __init__(self, heat: Heat, view: View, taken: np.ndarray) -> None:
        self._heat, self._view = heat, view
        self._logit = (HEAT_GAIN * heat.finest_on(view)).clip(-MAX_LOGIT, MAX_LOGIT)
        self.warm = (self._logit > 0) & ~taken

    def knows(self, inside: np.ndarray) -> bool:
        return bool((self._logit[inside] > 0).sum() > _LEAST_WARM * inside.sum())

    def outlined(self, logit: np.ndarray) -> np.ndarray:
        """The same object with the heat's outline, and with the thin parts that it lacked."""
        if not self.knows(inside := logit > 0):
            return logit
        return self.logit_of(self._with_leftovers(inside & self.warm))

    def logit_of(self, own: np.ndarray) -> np.ndarray:
        allowed = own | (near(own, _RIM) & (self._logit <= 0))
        return np.minimum(
            self._logit, np.where(allowed, np.float32(MAX_LOGIT), np.float32(-MAX_LOGIT))
        )

    def corrected(self, prompt: Prompt, logit: np.ndarray) -> list[MaskCandidate]:
        """What the corrections may mean, the likeliest first. `logit` is the model's answer.

        There is none if a mark speaks against the heat itself, and not of a neighbour.
        """
        view, warm = self._view, self.warm
        previous = view.coverage(prompt.previous_runs) >= 0.5
        added, removed = prompt.contradictions.on(view)
        marks = added | removed
        if not (self.knows(previous) and marks.any() and warm[marks].mean() > 0.5):
            return []
        objects, backgrounds = prompt.strokes.on(view)
        believed, was = (logit > 0) & warm, previous & warm
        anchors = objects if objects.any() else _core(was & believed)
        seeds = [added, removed, anchors, backgrounds & warm]
        to_added, to_removed, to_own, to_other = geodesics_from(seeds, *self._step_costs())
        # Without a stroke against it, an addition is measured by its way back to the object.
        if added.any():
            to_other = np.minimum(to_other, 4 * to_added[was].min(initial=1e4) + 4)
        gained, lost = connected_to(warm & ~was, added), connected_to(was, removed)

        def within(reach: float) -> tuple[np.ndarray, np.ndarray]:
            return (
                gained & (to_added <= reach * (to_added + to_other)),
                lost & (to_removed <= reach * (to_removed + to_own)) & ~anchors,
            )

        def mask_candidate(gain: np.ndarray, loss: np.ndarray, chance: float) -> MaskCandidate:
            own = _without_strays((was | gain) & ~loss, loss, anchors)
            own = self._with_leftovers(own, near(loss, _RIM) | backgrounds, gain)
            return MaskCandidate(view, self.logit_of(own), chance)

        modelled = (
            connected_to(gained & near(believed, _RIM), added) & (to_added < to_other * 2),
            near(connected_to(lost & ~near(believed, _RIM), removed), _RIM) & ~believed,
        )
        gain, loss = (
            one | other for one, other in zip(modelled, within(_FIRST_REACH), strict=True)
        )
        return [
            mask_candidate(gain, loss, 0),
            MaskCandidate(view, self.outlined(logit), _MODEL_CHANCE),
            *(mask_candidate(*within(reach), chance) for reach, chance in _REACHES.items()),
        ]

    def _with_leftovers(
        self, own: np.ndarray, barred: np.ndarray | None = None, beside: np.ndarray | None = None
    ) -> np.ndarray:
        count, parts, stats, _ = cv2.connectedComponentsWithStats((self.warm & ~own).view(np.uint8))
        joins = np.zeros(count, bool)
        joins[parts[near(own if beside is None else beside, 1)]] = True
        joins &= stats[:, cv2.CC_STAT_AREA] < _LEFTOVER * np.count_nonzero(own)
        if barred is not None:
            joins[parts[barred]] = False
        joins[0] = False
        return own | joins[parts]

    def _step_costs(self) -> tuple[np.ndarray, np.ndarray]:
        """Objects part at necks and at edges, so a way through either is long."""
        cost = np.where(self.warm, 1 / np.maximum(distance_to(~self.warm), 1) ** 0.5, _COLD_STEP)
        rgb = self._heat.scene.pyramid.sample(self._view).astype(np.float32)
        right, down = (np.abs(np.diff(rgb, axis=axis)).max(2) / _STEP_COLOUR for axis in (1, 0))
        return right + (cost[:, 1:] + cost[:, :-1]) / 2, down + (cost[1:] + cost[:-1]) / 2


def _core(cells: np.ndarray) -> np.ndarray:
    depth = distance_to(~cells)
    return cells & (depth >= 0.8 * depth.max())


def _without_strays(own: np.ndarray, loss: np.ndarray, anchors: np.ndarray) -> np.ndarray:
    """What hung on the object only by the lost cells goes with them."""
    return own & ~(connected_to(own, near(loss, 1)) & ~connected_to(own, anchors))
