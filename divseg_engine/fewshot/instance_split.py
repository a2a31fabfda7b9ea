"""Splitting the heatmap's foreground into objects, for a class that the heatmap outlines best.

The heatmap cannot tell an object from a neighbour of its class. The segmentation model can, but it
blunts thin parts and fills gaps, as in leaves. So the heatmap draws the outline, and the model and
the strokes only decide which object each foreground cell belongs to.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from divseg_engine.fewshot.heatmap import ClassHeatmap
from divseg_engine.fewshot.outline import LOGIT_GAIN
from divseg_engine.imaging.geodesic import geodesic_distances
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.imaging.masks.morphology import connected_to, dilate, distance_to
from divseg_engine.imaging.views import View
from divseg_engine.models.mask_candidates import MAX_LOGIT, MaskCandidate
from divseg_engine.models.prompt import Prompt


@dataclass(frozen=True)
class InstanceSplitParameters:
    """The values were chosen on the benchmark sets."""

    # A mask with no more than this share of foreground is a thing that the heatmap does not know.
    min_foreground_share: float = 0.6
    # The heatmap's soft edge, and the model's error at an outline, are taken as this many cells.
    rim: int = 2
    # A foreground fragment that touches a mask joins it, if it is smaller than this share of it.
    max_fragment_share: float = 0.12
    # The geodesic cost of a step through background. One through foreground costs at most 1.
    background_cost: float = 12.0
    # A colour change of this many 8-bit levels costs 1, as does a step through the thinnest neck.
    colour_unit: float = 12.0
    # Without object strokes, the cells from this share of the greatest depth on anchor the object.
    anchor_depth: float = 0.8
    # No cell counts as further from the background strokes than this factor times the addition's
    # distance from the object, plus this offset. That limits an addition which no stroke opposes.
    addition_factor: float = 4
    addition_offset: float = 4
    # The model may add cells that are up to this many times as far from the correction as from the
    # background strokes.
    model_distance_ratio: float = 2
    # A correction's reach is a share of the geodesic path to the strokes that oppose it. This is
    # the first proposal's reach, and then come the other reaches, each with its probability.
    first_reach: float = 0.3
    other_reaches: tuple[tuple[float, float], ...] = (
        (0.2, 0.15),
        (0.5, 0.25),
        (0.7, 0.2),
        (1.0, 0.15),
    )
    # The probability that the model's own answer to the correction is right.
    model_probability: float = 0.2


_PARAMS = InstanceSplitParameters()


class InstanceSplitter:
    """Assigns the heatmap's foreground on one view to an object. All arrays lie on that view.

    The foreground is the cells with a positive logit, apart from the `excluded` ones.
    """

    def __init__(self, heatmap: ClassHeatmap, view: View, excluded: Mask) -> None:
        self._heatmap, self._view = heatmap, view
        self._logit = (LOGIT_GAIN * heatmap.on(view)).clip(-MAX_LOGIT, MAX_LOGIT)
        self._foreground = self._logit > 0
        if excluded:
            self._foreground &= view.coverage(excluded) <= 0.5

    def redraw(self, logit: np.ndarray) -> np.ndarray:
        """Return the same object's logit with the heatmap's outline and its missing thin parts."""
        inside = logit > 0
        if not self._is_of_class(inside):
            return logit
        return self._instance_logit(self._attach_fragments(inside & self._foreground))

    def correction_candidates(self, prompt: Prompt, logit: np.ndarray) -> list[MaskCandidate]:
        """Return the masks that the prompt's corrections may mean, the likeliest first.

        A correction adds or removes the foreground cells that are geodesically nearer to it than to
        the opposite strokes. The candidates differ in how far it reaches. The first also takes
        the change that the model made, whose answer to the prompt is `logit`.

        The list is empty if the corrections are about the heatmap's errors and not about which
        object a cell belongs to: that is, if they or the previous mask lie mostly on background.
        """
        assert prompt.previous is not None
        view, foreground, rim = self._view, self._foreground, _PARAMS.rim
        previous = view.coverage(prompt.previous) >= 0.5
        added, removed = prompt.contradictions.on(view)
        marks = added | removed
        if not (self._is_of_class(previous) and marks.any() and foreground[marks].mean() > 0.5):
            return []
        objects, backgrounds = prompt.strokes.on(view)
        predicted, before = (logit > 0) & foreground, previous & foreground
        anchors = objects if objects.any() else _innermost_cells(before & predicted)
        seeds = [added, removed, anchors, backgrounds & foreground]
        to_added, to_removed, to_anchors, to_background = geodesic_distances(
            seeds, *self._step_costs()
        )
        if added.any():
            gap = to_added[before].min(initial=1e4)
            limit = _PARAMS.addition_factor * gap + _PARAMS.addition_offset
            to_background = np.minimum(to_background, limit)
        addable = connected_to(foreground & ~before, added)
        removable = connected_to(before, removed)

        def change_within(reach: float) -> tuple[np.ndarray, np.ndarray]:
            return (
                addable & (to_added <= reach * (to_added + to_background)),
                removable & (to_removed <= reach * (to_removed + to_anchors)) & ~anchors,
            )

        def candidate(gain: np.ndarray, loss: np.ndarray, probability: float) -> MaskCandidate:
            instance = _drop_detached((before | gain) & ~loss, loss, anchors)
            instance = self._attach_fragments(instance, dilate(loss, rim) | backgrounds, gain)
            return MaskCandidate(view, self._instance_logit(instance), probability)

        near_predicted = dilate(predicted, rim)
        model_gain = connected_to(addable & near_predicted, added)
        model_gain &= to_added < to_background * _PARAMS.model_distance_ratio
        model_loss = dilate(connected_to(removable & ~near_predicted, removed), rim) & ~predicted
        gain, loss = change_within(_PARAMS.first_reach)
        return [
            candidate(model_gain | gain, model_loss | loss, 0),
            MaskCandidate(view, self.redraw(logit), _PARAMS.model_probability),
            *(candidate(*change_within(reach), p) for reach, p in _PARAMS.other_reaches),
        ]

    def _is_of_class(self, inside: np.ndarray) -> bool:
        return bool((self._logit[inside] > 0).sum() > _PARAMS.min_foreground_share * inside.sum())

    def _instance_logit(self, instance: np.ndarray) -> np.ndarray:
        """Return the heatmap's logit on the instance and its rim, and the lowest one elsewhere."""
        allowed = instance | (dilate(instance, _PARAMS.rim) & (self._logit <= 0))
        ceiling = np.where(allowed, np.float32(MAX_LOGIT), np.float32(-MAX_LOGIT))
        return np.minimum(self._logit, ceiling)

    def _attach_fragments(
        self,
        instance: np.ndarray,
        barred: np.ndarray | None = None,
        touching: np.ndarray | None = None,
    ) -> np.ndarray:
        """Add the small foreground components that touch the instance, or `touching` if given.

        A component with a `barred` cell is not added.
        """
        rest = (self._foreground & ~instance).view(np.uint8)
        count, labels, stats, _ = cv2.connectedComponentsWithStats(rest)
        joins = np.zeros(count, bool)
        joins[labels[dilate(instance if touching is None else touching, 1)]] = True
        max_area = _PARAMS.max_fragment_share * np.count_nonzero(instance)
        joins &= stats[:, cv2.CC_STAT_AREA] < max_area
        if barred is not None:
            joins[labels[barred]] = False
        joins[0] = False
        return instance | joins[labels]

    def _step_costs(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the costs of steps to the right, (H, W - 1), and of steps down, (H - 1, W).

        Objects meet at narrow necks and at colour edges, so a path through either is long.
        """
        depth = np.maximum(distance_to(~self._foreground), 1)
        cost = np.where(self._foreground, 1 / depth**0.5, _PARAMS.background_cost)
        rgb = self._heatmap.photo.pyramid.sample(self._view).astype(np.float32)
        right, down = (np.abs(np.diff(rgb, axis=a)).max(2) / _PARAMS.colour_unit for a in (1, 0))
        return right + (cost[:, 1:] + cost[:, :-1]) / 2, down + (cost[1:] + cost[:-1]) / 2


def _innermost_cells(cells: np.ndarray) -> np.ndarray:
    depth = distance_to(~cells)
    return cells & (depth >= _PARAMS.anchor_depth * depth.max())


def _drop_detached(instance: np.ndarray, loss: np.ndarray, anchors: np.ndarray) -> np.ndarray:
    """Remove the parts that were joined to the anchors only through the lost cells."""
    return instance & ~(connected_to(instance, dilate(loss, 1)) & ~connected_to(instance, anchors))
