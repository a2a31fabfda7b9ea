"""What each network makes of a prompt: SAM's four masks, and the deep model's one."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import cv2
import numpy as np

from divseg_engine.images.views import Pyramid, View
from divseg_engine.models.basic.islands import without_islands
from divseg_engine.models.dinov2.inference import look
from divseg_engine.models.dinov2.patches import Patches, unit
from divseg_engine.models.full.sam_prompt import MASK_SIDE, decoder_arguments, mask_view
from divseg_engine.models.interfaces import Descriptors
from divseg_engine.models.mask_candidates import MAX_LOGIT, MaskCandidate
from divseg_engine.models.prediction import Prediction, outline_view
from divseg_engine.models.prompt import Point, Prompt, marked_cells
from divseg_engine.models.sam.decoder import Decoder
from divseg_engine.models.sam.encoder import Embedding
from divseg_engine.regions import Region, grow, region_shape, whole
from divseg_engine.tasks import CancelToken, run_all

SAM_MASKS = 4
DEEP = SAM_MASKS  # the deep model's place among the hypotheses

_DINO_SHARE = 0.6  # of a descriptor's squared length; the rest is SAM's
_SAME_THING = 0.8  # IoU
_TRACING_SAY = 0.62
_LARGEST = 1  # of SAM's masks, as a rule
_GROUP_MARGIN = 0.4  # around the object, as a share of its size
_GROUND_SHARE = 0.85  # of the photo, from which a mask is no group of things
_GROUP_CHANCE = 0.12
_LEAST_CLEARNESS = 0.6  # share of a mask that is left when its threshold rises from -1 to 1
_SPECK = 0.04  # of a mask's largest part, below which an unmarked part is dropped
_DROPPED = -2.0  # logit
_CHANNELS = 64  # that OpenCV resizes at a time


class PhotoFeatures(NamedTuple):
    patches: Patches
    decoder: Decoder
    embedding: Embedding


@dataclass(frozen=True, eq=False)
class Hypotheses:
    # (SAM_MASKS, H, W) logits on `sam_view`, and the IoU that SAM expects of each.
    sam_logits: np.ndarray
    sam_scores: np.ndarray
    sam_view: View
    deep: Prediction

    @cached_property
    def candidates(self) -> list[MaskCandidate]:
        """Of equal chance, until they are ranked."""
        planes = [(self.sam_view, logit) for logit in self.sam_logits]
        planes.append((self.deep.view, self.deep.logit))
        return [MaskCandidate(view, logit, 1 / len(planes)) for view, logit in planes]

    @cached_property
    def regions(self) -> list[Region | None]:
        return [candidate.region for candidate in self.candidates]


def hypotheses_for(
    pyramid: Pyramid, features: PhotoFeatures, prompt: Prompt, cancel: CancelToken | None
) -> Hypotheses:
    both: list[Any] = run_all(
        [
            partial(look, pyramid, prompt, features.patches, cancel, is_quick=True),
            partial(_ask_sam, features.decoder, prompt),
        ]
    )
    deep, (logits, scores) = both
    return Hypotheses(logits, scores, mask_view(prompt), without_islands(deep, prompt))


def with_deep_traced(decoder: Decoder, prompt: Prompt, found: Hypotheses) -> Hypotheses:
    """The deep model's mask with SAM's finer outline, if SAM sees the same thing in its box."""
    if found.regions[DEEP] is None:
        return found
    deep = found.deep.on(outline_view(found.deep.view.region, MASK_SIDE**2))
    logits, _ = _ask_sam(decoder, prompt, found.regions[DEEP])
    traced = [
        deep.view.resample(logit, found.sam_view).clip(-MAX_LOGIT, MAX_LOGIT) for logit in logits
    ]
    own = deep.logit > 0
    ious = [np.sum((z > 0) & own) / (np.sum((z > 0) | own) + 1) for z in traced]
    if max(ious) < _SAME_THING:
        return found
    logit = deep.logit.clip(-MAX_LOGIT, MAX_LOGIT)
    logit += _TRACING_SAY * (traced[int(np.argmax(ious))] - logit)
    return replace(found, deep=replace(deep, logit=logit))


def group_around(decoder: Decoder, prompt: Prompt, region: Region | None) -> list[MaskCandidate]:
    """What the object belongs with: SAM's largest mask for a wider box, if that mask is clear.

    A box, a previous mask or a background stroke already says where the object ends.
    """
    if region is None or prompt.box or prompt.previous is not None or prompt.has_background:
        return []
    height, width = region_shape(region)
    wider = grow(region, _GROUP_MARGIN * width, _GROUP_MARGIN * height, prompt.shape)
    logits, scores = _ask_sam(decoder, prompt, wider)
    logit, score = logits[_LARGEST], float(scores[_LARGEST])
    clearness = int(np.sum(logit > 1)) / max(int(np.sum(logit > -1)), 1)
    stroked, _ = marked_cells(mask_view(prompt), prompt.scribbles)
    is_ground = np.mean(logit > 0) > _GROUND_SHARE or not (logit[stroked] > 0).any()
    if clearness < _LEAST_CLEARNESS or is_ground:
        return []
    return [MaskCandidate(mask_view(prompt), logit, _GROUP_CHANCE * score * clearness)]


def descriptors_of(features: PhotoFeatures) -> Descriptors:
    tokens, (coarse, *details) = features.patches.tokens, features.embedding
    assert tokens is not None
    both = tokens * np.float32(_DINO_SHARE**0.5), unit(regridded(coarse, tokens.shape))
    patches = np.dstack([both[0], both[1] * np.float32((1 - _DINO_SHARE) ** 0.5)])
    return Descriptors(patches.astype(np.float16), tuple(details))


def sam_outlines(features: PhotoFeatures, point: Point, box: Region | None) -> list[MaskCandidate]:
    """SAM's masks, with its own scores."""
    shape = features.patches.photo_shape
    size, view = np.array(shape[::-1]), View(whole(shape), (MASK_SIDE, MASK_SIDE))
    corners = None if box is None else tuple(box / np.tile(size, 2))
    decoded = features.decoder.decode((np.add(point, 0.5) / size)[None], [1], corners)
    pointed = view.box_mask((*point, point[0] + 1, point[1] + 1))
    for logit in decoded.logits:
        _drop_specks(logit, pointed)
    return [MaskCandidate(view, *pair) for pair in zip(decoded.logits, decoded.ious, strict=True)]


def _ask_sam(
    decoder: Decoder, prompt: Prompt, box: Region | None = None
) -> tuple[np.ndarray, np.ndarray]:
    decoded, view = decoder.decode(**decoder_arguments(prompt, box)), mask_view(prompt)
    logits = np.array(decoded.logits)
    if prompt.limiting_box is not None:
        np.minimum(logits, _DROPPED, out=logits, where=~view.box_mask(prompt.limiting_box))
    stroked, _ = marked_cells(view, prompt.scribbles)
    for logit in logits:
        _drop_specks(logit, stroked)
    return logits, decoded.ious


def _drop_specks(logit: np.ndarray, stroked: np.ndarray) -> None:
    """A speck far from the object would widen every view of it."""
    count, parts, facts, _ = cv2.connectedComponentsWithStats((logit > 0).view(np.uint8))
    if count > 2:
        areas = facts[:, cv2.CC_STAT_AREA]
        is_speck = areas < _SPECK * areas[1:].max()
        is_speck[0] = is_speck[parts[stroked]] = False
        logit[is_speck[parts]] = _DROPPED


def regridded(grid: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """float32, with `shape`'s rows and columns."""
    parts = (
        np.ascontiguousarray(grid[..., first : first + _CHANNELS], np.float32)
        for first in range(0, grid.shape[2], _CHANNELS)
    )
    return np.dstack([cv2.resize(part, (shape[1], shape[0])) for part in parts])
