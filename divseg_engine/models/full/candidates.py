"""The full model's mask candidates for a prompt: four from SAM, and one from the deep model."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import cv2
import numpy as np

from divseg_engine.core.regions import Region, grow, region_shape, whole
from divseg_engine.core.tasks import CancelToken, run_all
from divseg_engine.imaging.masks.overlap import iou_from_areas
from divseg_engine.imaging.views import Pyramid, View
from divseg_engine.models.basic.islands import suppress_islands
from divseg_engine.models.dinov2.inference import coarse_prediction
from divseg_engine.models.dinov2.patches import PatchFeatures, l2_normalise
from divseg_engine.models.full.sam_prompt import MASK_SIDE, decoder_arguments, mask_view
from divseg_engine.models.interfaces import Descriptors
from divseg_engine.models.mask_candidates import MAX_LOGIT, MaskCandidate
from divseg_engine.models.prediction import Prediction, outline_view
from divseg_engine.models.prompt import Point, Prompt
from divseg_engine.models.sam.decoder import Decoder
from divseg_engine.models.sam.encoder import Embedding

SAM_MASKS = 4
DEEP = SAM_MASKS  # the index of the deep model's candidate

_LARGEST = 1  # the index of the mask that is usually SAM's largest
_RESIZE_CHANNELS = 64  # the number of channels that OpenCV is given at a time


@dataclass(frozen=True)
class CandidateParameters:
    """The tuned numbers for making the full model's candidates and descriptors.

    Where no reason is given, the value was chosen on the benchmark sets.
    """

    # DINOv2's share of a descriptor's squared length. The rest is SAM's.
    dino_share: float = 0.6
    # SAM's mask refines the deep model's mask if they have this IoU.
    same_object_iou: float = 0.8
    # The weight of SAM's logits in that refinement.
    sam_outline_weight: float = 0.62
    # The margin of the box that asks SAM for a group, as a share of the object's size.
    group_margin: float = 0.4
    # A mask that covers more of the photo is background, not a group.
    max_group_share: float = 0.85
    # The score of a group whose predicted IoU and stability score are 1.
    group_score: float = 0.12
    # The share of a group's mask that must remain when the threshold rises from -1 to 1.
    min_stability_score: float = 0.6
    # An unmarked component is removed below this share of the largest one.
    min_component_share: float = 0.04
    # The logit of removed cells, and the highest outside the box.
    removed_logit: float = -2.0


_PARAMS = CandidateParameters()


class PhotoFeatures(NamedTuple):
    patches: PatchFeatures
    decoder: Decoder
    embedding: Embedding


@dataclass(frozen=True, eq=False)
class CandidateSet:
    """The outputs of SAM and of the deep model for one prompt."""

    # (SAM_MASKS, H, W) logits on `sam_view`, and SAM's predicted IoU for each mask.
    sam_logits: np.ndarray
    sam_scores: np.ndarray
    sam_view: View
    deep: Prediction

    @cached_property
    def candidates(self) -> list[MaskCandidate]:
        """All five candidates, with equal scores."""
        planes = [(self.sam_view, logit) for logit in self.sam_logits]
        planes.append((self.deep.view, self.deep.logit))
        return [MaskCandidate(view, logit, 1 / len(planes)) for view, logit in planes]

    def scored(self, scores: Iterable[float]) -> list[MaskCandidate]:
        pairs = zip(self.candidates, scores, strict=True)
        return [candidate._replace(score=score) for candidate, score in pairs]

    @cached_property
    def regions(self) -> list[Region | None]:
        return [candidate.region for candidate in self.candidates]


def predict_candidates(
    pyramid: Pyramid, features: PhotoFeatures, prompt: Prompt, cancel: CancelToken | None
) -> CandidateSet:
    """Run the deep model and SAM's decoder in parallel."""
    both: list[Any] = run_all(
        [
            partial(coarse_prediction, pyramid, prompt, features.patches, cancel, is_quick=True),
            partial(_run_sam, features.decoder, prompt),
        ]
    )
    deep, (logits, scores) = both
    return CandidateSet(logits, scores, mask_view(prompt), suppress_islands(deep, prompt))


def refine_deep_with_sam(
    decoder: Decoder, prompt: Prompt, candidate_set: CandidateSet
) -> CandidateSet:
    """Give the deep model's mask SAM's finer outline, if SAM finds the same object in its box."""
    if candidate_set.regions[DEEP] is None:
        return candidate_set
    deep = candidate_set.deep.on(outline_view(candidate_set.deep.view.region, MASK_SIDE**2))
    logits, _ = _run_sam(decoder, prompt, candidate_set.regions[DEEP])
    sam_logits = [
        deep.view.resample(logit, candidate_set.sam_view).clip(-MAX_LOGIT, MAX_LOGIT)
        for logit in logits
    ]
    own = deep.logit > 0
    # The extra cell lowers the IoU of very small masks.
    ious = [iou_from_areas(np.sum(z[own] > 0), np.sum(z > 0), own.sum() + 1) for z in sam_logits]
    if max(ious) < _PARAMS.same_object_iou:
        return candidate_set
    logit = deep.logit.clip(-MAX_LOGIT, MAX_LOGIT)
    logit += _PARAMS.sam_outline_weight * (sam_logits[int(np.argmax(ious))] - logit)
    return replace(candidate_set, deep=replace(deep, logit=logit))


def group_candidates(
    decoder: Decoder, prompt: Prompt, region: Region | None
) -> list[MaskCandidate]:
    """Return the group that the object belongs to, such as a cup with its saucer, or nothing.

    The group is SAM's largest mask for a wider box, if that mask is stable. None is sought when a
    box, a previous mask or a background stroke already shows where the object ends.
    """
    if region is None or prompt.box or prompt.previous is not None or prompt.has_background:
        return []
    height, width = region_shape(region)
    wider = grow(region, _PARAMS.group_margin * width, _PARAMS.group_margin * height, prompt.shape)
    logits, scores = _run_sam(decoder, prompt, wider)
    logit, score = logits[_LARGEST], float(scores[_LARGEST])
    stability_score = int(np.sum(logit > 1)) / max(int(np.sum(logit > -1)), 1)
    stroked, _ = prompt.strokes.on(mask_view(prompt))
    is_background = np.mean(logit > 0) > _PARAMS.max_group_share or not (logit[stroked] > 0).any()
    if stability_score < _PARAMS.min_stability_score or is_background:
        return []
    return [MaskCandidate(mask_view(prompt), logit, _PARAMS.group_score * score * stability_score)]


def descriptors_of(features: PhotoFeatures) -> Descriptors:
    """Return DINOv2's and SAM's features concatenated, with SAM's finer maps as the details."""
    tokens, (coarse, *details) = features.patches.tokens, features.embedding
    assert tokens is not None
    dino = tokens * np.float32(_PARAMS.dino_share**0.5)
    sam = l2_normalise(_resize_features(coarse, tokens.shape))
    patches = np.dstack([dino, sam * np.float32((1 - _PARAMS.dino_share) ** 0.5)])
    return Descriptors(patches.astype(np.float16), tuple(details))


def sam_click_candidates(
    features: PhotoFeatures, point: Point, box: Region | None
) -> list[MaskCandidate]:
    """Return SAM's masks for a click and an optional box, scored by their predicted IoU."""
    shape = features.patches.photo_shape
    size, view = np.array(shape[::-1]), View(whole(shape), (MASK_SIDE, MASK_SIDE))
    corners = None if box is None else tuple(box / np.tile(size, 2))
    decoded = features.decoder.decode((np.add(point, 0.5) / size)[None], [1], corners)
    clicked = view.box_mask((*point, point[0] + 1, point[1] + 1))
    for logit in decoded.logits:
        _remove_small_components(logit, clicked)
    return [MaskCandidate(view, *pair) for pair in zip(decoded.logits, decoded.ious, strict=True)]


def _run_sam(
    decoder: Decoder, prompt: Prompt, box: Region | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Return SAM's cleaned (SAM_MASKS, H, W) logits, and their predicted IoUs."""
    decoded, view = decoder.decode(**decoder_arguments(prompt, box)), mask_view(prompt)
    logits = np.array(decoded.logits)
    if prompt.limiting_box is not None:
        np.minimum(
            logits, _PARAMS.removed_logit, out=logits, where=~view.box_mask(prompt.limiting_box)
        )
    stroked, _ = prompt.strokes.on(view)
    for logit in logits:
        _remove_small_components(logit, stroked)
    return logits, decoded.ious


def _remove_small_components(logit: np.ndarray, stroked: np.ndarray) -> None:
    """Remove small unmarked components in place, since a distant one would widen every view."""
    count, parts, stats, _ = cv2.connectedComponentsWithStats((logit > 0).view(np.uint8))
    if count > 2:
        areas = stats[:, cv2.CC_STAT_AREA]
        is_small = areas < _PARAMS.min_component_share * areas[1:].max()
        is_small[0] = is_small[parts[stroked]] = False
        logit[is_small[parts]] = _PARAMS.removed_logit


def _resize_features(grid: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Return a (rows, columns, channels) grid as float32, resized to `shape`."""
    parts = (
        np.ascontiguousarray(grid[..., first : first + _RESIZE_CHANNELS], np.float32)
        for first in range(0, grid.shape[2], _RESIZE_CHANNELS)
    )
    return np.dstack([cv2.resize(part, (shape[1], shape[0])) for part in parts])
