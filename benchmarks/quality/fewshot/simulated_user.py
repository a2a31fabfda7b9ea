"""A simulated user who labels every object of a photo, and counts the actions.

A click, a pick of another proposal, accepting and rejecting are one action each. On the window's
sheet, one action accepts all of a photo's drafts that need no fixing. In the first photo, a user
who has the help of examples asks for more like the first object, which is an action too.
"""

import numpy as np

from divseg_engine import Examples, Segmenter
from divseg_engine.imaging.arrays import BACKGROUND, OBJECT
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.jobs.sources import fewshot
from divseg_engine.project.labels.photo_labels import LabelObject, PhotoLabels
from evaluation.clicks import MAX_CLICKS, click
from evaluation.episodes import InstancePhoto, instance_ious
from evaluation.public_sets import Case

GOAL = 0.85  # An object is accepted at this IoU.

_MIN_FIXABLE_IOU = 0.5  # A draft with a lower IoU is rejected.
_MIN_PICK_GAIN = 0.02  # Another proposal must gain this much IoU, unless it reaches the goal.


def find_more(segmenter: Segmenter, mask: np.ndarray) -> list[np.ndarray]:
    """Return the masks that the window's Find more gives for a photo's only object."""
    item = LabelObject(1, 1, Mask.from_array(mask))
    labels = PhotoLabels(mask.shape[1], mask.shape[0], "", (item,))
    return [draft.mask.to_array() for draft in fewshot.find_more(segmenter, labels, item)]


class SimulatedUser:
    def __init__(self, sample: InstancePhoto, model: str, examples: Examples | None) -> None:
        self.actions = 0
        self.accepted: list[np.ndarray] = []
        # The number of objects that were still below the goal after the last click.
        self.below_goal = 0
        self._right_drafts = self._wrong_drafts = 0
        self._sample, self._examples = sample, examples
        self._segmenter = Segmenter(sample.case.photo, model)

    @property
    def actions_with_sheet(self) -> int:
        """The number of actions with the sheet, from which each wrong draft is first removed."""
        saved = self._right_drafts - 1 - self._wrong_drafts
        return self.actions - max(saved, 0)

    def label_photo(self) -> None:
        waiting = dict(enumerate(self._sample.masks))
        masks = [x.mask for x in self._segmenter.find(self._examples)] if self._examples else []
        if self._examples is not None and not len(self._examples) and len(waiting) > 2:
            self._finish(self._sample.case_of(waiting.pop(0)), None)
            masks = find_more(self._segmenter, self.accepted[0])
            self.actions += 1
        for mask, ious in zip(masks, instance_ious(masks, self._sample.instances), strict=True):
            self._right_drafts += bool(ious.max() >= GOAL)
            self._wrong_drafts += bool(ious.max() < GOAL)
            if ious.max() >= _MIN_FIXABLE_IOU and int(ious.argmax()) in waiting:
                self._finish(self._sample.case_of(waiting.pop(int(ious.argmax()))), mask)
            else:
                self.actions += 1
        for truth in waiting.values():
            self._finish(self._sample.case_of(truth), None)

    def _finish(self, case: Case, pick: np.ndarray | None) -> None:
        """Click until the mask reaches the goal or the clicks run out, and accept the best mask."""
        scribbles = np.zeros(case.truth.shape, np.uint8)
        seen = [] if pick is None else [pick]
        for _ in range(MAX_CLICKS):
            if pick is not None and case.iou(pick) >= GOAL:
                break
            click(scribbles, case, np.zeros_like(case.truth) if pick is None else pick)
            pick = self._pick(case, scribbles, pick)
            seen.append(pick)
        self.accepted.append(max(seen, key=case.iou))
        self.below_goal += case.iou(self.accepted[-1]) < GOAL
        self.actions += 1

    def _pick(self, case: Case, scribbles: np.ndarray, previous: np.ndarray | None) -> np.ndarray:
        """Return the first proposal, or another one that is enough better to be worth an action."""
        # As in the window, a new object excludes the accepted ones that no click has touched.
        constraints = np.zeros_like(scribbles)
        for mask in self.accepted:
            if not (scribbles[mask] == OBJECT).any():
                constraints[mask] = BACKGROUND
        found = self._segmenter.propose(
            scribbles, 5, previous, constraints=constraints, like=self._examples
        )
        ious = [case.iou(mask) for mask in found.masks]
        first, best = ious[found.default], max(ious)
        picks = first < GOAL and (best >= GOAL or best > first + _MIN_PICK_GAIN)
        self.actions += 1 + picks
        return found.masks[ious.index(best) if picks else found.default]
