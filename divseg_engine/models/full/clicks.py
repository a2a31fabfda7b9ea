"""SAM's masks for one click, without ranking. A search asks for hundreds of these per photo."""

from dataclasses import dataclass

import numpy as np

from divseg_engine.core.regions import Region, crop, whole
from divseg_engine.imaging.views import View
from divseg_engine.models.full.candidates import PhotoFeatures, remove_small_components
from divseg_engine.models.mask_candidates import MAX_LOGIT, MaskCandidate
from divseg_engine.models.prompt import Point
from divseg_engine.models.sam.decoder import MASK_SIDE, Decoder, cells_of
from divseg_engine.models.sam.encoder import GRID, Embedding


@dataclass(frozen=True)
class ClickWindowParameters:
    """A small object is decoded from a square of the embedding, which takes a third of the time."""

    # The square's side is this multiple of the object's, and at least this many cells.
    scale: float = 2.0
    min_side: int = 14
    # From this side on, preparing the square costs more than it saves.
    max_side: int = 32


_PARAMS = ClickWindowParameters()


def sam_click_candidates(
    features: PhotoFeatures, point: Point, box: Region | None, near: Region | None
) -> list[MaskCandidate]:
    """Return SAM's masks for a click and an optional box, scored by their predicted IoU."""
    shape = features.patches.photo_shape
    size, view = np.array(shape[::-1]), View(whole(shape), (MASK_SIDE, MASK_SIDE))
    window = _window(np.reshape(near or whole(shape), (2, 2)) / size * GRID)
    corners = None if box is None else tuple(box / np.tile(size, 2))
    decoded = _decoder(features, window).decode((np.add(point, 0.5) / size)[None], [1], corners)
    region = _scaled(window, MASK_SIDE)
    clicked = crop(view.box_mask((*point, point[0] + 1, point[1] + 1)), region)
    masks = []
    for logit, score in zip(decoded.logits, decoded.ious, strict=True):
        remove_small_components(logit, clicked)
        padded = np.full(view.shape, -MAX_LOGIT, np.float32)
        crop(padded, region)[:] = logit
        if not _is_cut_off(padded > 0, region):
            masks.append(MaskCandidate(view, padded, score))
    return masks


def _window(corners: np.ndarray) -> Region:
    """Return the cells to decode for an object with these (2, 2) corners, which are in cells."""
    side = max(int(_PARAMS.scale * np.ptp(corners, axis=0).max()), _PARAMS.min_side)
    side = GRID if side > _PARAMS.max_side else side
    x, y = np.rint(corners.mean(0) - side / 2).clip(0, GRID - side).astype(int).tolist()
    return x, y, x + side, y + side


def _decoder(features: PhotoFeatures, window: Region) -> Decoder:
    if window == whole((GRID, GRID)):
        return features.decoder
    maps = (crop(each, _scaled(window, len(each))).copy() for each in features.embedding)
    return Decoder(Embedding(*maps), features.decoder.weights, cells_of(window))


def _scaled(window: Region, side: int) -> Region:
    x0, y0, x1, y1 = (cells * side // GRID for cells in window)
    return x0, y0, x1, y1


def _is_cut_off(inside: np.ndarray, region: Region) -> bool:
    """Return whether a mask reaches a side of the region that is no side of the photo."""
    x0, y0, x1, y1 = region
    sides = inside[:, x0], inside[y0], inside[:, x1 - 1], inside[y1 - 1]
    return any(0 < at < MASK_SIDE and side.any() for at, side in zip(region, sides, strict=True))
