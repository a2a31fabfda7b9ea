"""The ranking network's input: measurements of each candidate.

None depends on a colour or a class itself, so that they carry over to other kinds of photo. The
network standardises them, so their units do not matter. The shipped weights were trained on exactly
these features, and a change to any of them needs a new training.
"""

import math
from collections.abc import Callable, Iterator

import cv2
import numpy as np

from divseg_engine.core.regions import Region, area, grow, region_shape, union, whole
from divseg_engine.imaging.masks.morphology import dilate, distance_to
from divseg_engine.imaging.masks.overlap import box_iou, iou_from_areas
from divseg_engine.imaging.views import Pyramid, View, resize
from divseg_engine.models.blas import one_blas_thread
from divseg_engine.models.dinov2.patches import PatchFeatures, l2_normalise
from divseg_engine.models.full.candidates import DEEP
from divseg_engine.models.full.sam_prompt import mask_view
from divseg_engine.models.mask_candidates import MaskCandidate
from divseg_engine.models.prompt import Prompt

_SHAPE = 56, 56  # of the view on which a candidate is measured
_MARGIN, _MIN_MARGIN = 0.15, 2  # around the candidate: a share of its size, and pixels
_RING = 3  # the width of a mask's surroundings, in cells
_STABILITY_LOGITS = 1, 3  # a stable mask is alike at plus and minus each of these
_COLOUR_NOISE = 1.0  # Lab units
_ALIKE_DEVIATIONS = 2  # a colour within this many standard deviations of a mean is like it
_UNLIKE_COSINE = 0.3  # a patch that is less similar to the strokes shows something else
_STROKE_PATCHES = 64  # the most that are compared with all patches
_SQUARE = np.ones((3, 3), np.uint8)

# Each item is a (candidates,) column, or one value for all candidates.
Columns = Iterator[np.ndarray | list[float] | float]


@one_blas_thread()
def ranking_features(
    pyramid: Pyramid, patches: PatchFeatures, prompt: Prompt, candidates: list[MaskCandidate]
) -> tuple[np.ndarray, np.ndarray]:
    """Return the network's (candidates, features) input, and the candidates' IoU matrix."""
    view, count = mask_view(prompt), len(candidates)
    masks = np.array([(x.logit if x.view == view else x.on(view)) > 0 for x in candidates])
    bits = np.packbits(masks.reshape(count, -1), axis=1).view(np.uint64)
    shared = np.bitwise_count(bits[:, None] & bits).sum(2) + np.eye(count)
    iou_matrix = iou_from_areas(shared, shared.diagonal()[:, None], shared.diagonal())
    regions = [each.region or prompt.extent or view.region for each in candidates]
    crops = _Crops(pyramid, prompt, candidates, regions)
    columns = [
        *np.eye(count),
        *_overlap_features(candidates, shared, iou_matrix),
        *_size_features(prompt, candidates, regions),
        *_shape_features(prompt, crops),
        *_contrast_features(crops),
        *(column * bool(prompt.strokes.objects) for column in _stroke_features(crops)),
        *(column * prompt.has_background for column in _background_features(prompt, candidates)),
        *_semantic_features(patches, prompt, masks),
        prompt.is_click,
        prompt.limiting_box is not None,
        prompt.has_background,
    ]
    features = np.empty((count, len(columns)), np.float32)
    for index, column in enumerate(columns):
        features[:, index] = column
    return features, iou_matrix.astype(np.float32)


class _Crops:
    """(Candidates, H, W) maps. Each candidate has a view of its own, around it and the strokes."""

    def __init__(
        self,
        pyramid: Pyramid,
        prompt: Prompt,
        candidates: list[MaskCandidate],
        regions: list[Region],
    ) -> None:
        seen = [union(region, prompt.stroke_box) or region for region in regions]
        margins = [_MARGIN * math.sqrt(area(region)) + _MIN_MARGIN for region in seen]
        self.views = views = [
            View(grow(region, margin, margin, prompt.shape), _SHAPE)
            for region, margin in zip(seen, margins, strict=True)
        ]
        self.logits = np.array([x.on(view) for x, view in zip(candidates, views, strict=True)])
        self.deep_logits = np.array([candidates[DEEP].on(view) for view in views])
        self.strokes = np.array([view.touched(prompt.strokes.objects) for view in views])
        self.masks = self.logits > 0
        self.edges = _each(_gradient, self.masks.view(np.uint8)) > 0
        self.rings = _each(lambda mask: dilate(mask, _RING), self.masks) & ~self.masks
        colours = np.array([cv2.cvtColor(pyramid.sample(x), cv2.COLOR_RGB2Lab) for x in views])
        # These two are (3, candidates, H, W).
        self.colours, self.colour_changes = (
            np.moveaxis(each, -1, 0).astype(np.float32, order="C")
            for each in (colours, _each(_gradient, colours))
        )

    def colour_model(self, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the (3, candidates) mean and standard deviation of the colours of some cells."""
        mean = _mean(self.colours, cells)
        return mean, np.sqrt(np.abs(_mean(self.colours**2, cells) - mean**2)) + _COLOUR_NOISE

    def alike(self, mean: np.ndarray, deviation: np.ndarray) -> np.ndarray:
        """Return the cells whose colour fits a `colour_model`."""
        distances = ((self.colours - mean[..., None, None]) / deviation[..., None, None]) ** 2
        return distances.sum(0) < len(distances) * _ALIKE_DEVIATIONS**2


def _overlap_features(
    candidates: list[MaskCandidate], shared: np.ndarray, iou_matrix: np.ndarray
) -> Columns:
    """Yield SAM's own scores, and how far the other candidates agree with each."""
    scores, areas = np.array([each.score for each in candidates]), shared.diagonal()
    others = iou_matrix - np.eye(len(candidates))
    yield from (scores, (scores - scores.max()) * (scores > 0))
    yield from (others[DEEP], shared[DEEP] / areas, shared[DEEP] / areas[DEEP])
    yield from (others.max(1), (others * scores).max(1), others @ scores, others**4 @ scores)
    yield from ((shared / areas).mean(1), (shared / areas).mean(0))


def _size_features(
    prompt: Prompt, candidates: list[MaskCandidate], regions: list[Region]
) -> Columns:
    """Yield each candidate's size, beside the photo's, the others' and the prompt's."""
    areas = np.array([each.area + 1 for each in candidates])
    share, box = areas / math.prod(prompt.shape), prompt.limiting_box or prompt.extent
    assert box is not None
    yield from (share, np.log(share), np.log(areas))
    yield from (np.log(areas / areas[DEEP]), np.log(areas / np.median(areas)))
    yield [box_iou(region, box) for region in regions]
    yield [math.log(area(region) / area(box)) for region in regions]
    yield [abs(math.log(np.divide(*region_shape(region)))) for region in regions]


def _shape_features(prompt: Prompt, crops: _Crops) -> Columns:
    """Yield how much each mask looks like one whole object with a definite outline."""
    logits, masks, sizes = crops.logits, crops.masks, _count(crops.masks) + 1
    yield from (_count(logits > x) / (_count(logits > -x) + 1) for x in _STABILITY_LOGITS)
    yield from (_mean(logits, masks), _mean(logits, crops.rings))
    yield from (_mean(crops.deep_logits, masks), _mean(crops.deep_logits, crops.rings))
    yield from (sizes / math.prod(_SHAPE), np.log1p(_count(crops.edges) / np.sqrt(sizes)))
    pieces, gaps = (
        [cv2.connectedComponentsWithStats(x.view(np.uint8))[2][1:, cv2.CC_STAT_AREA] for x in side]
        for side in (masks, np.pad(~masks, ((0, 0), (1, 1), (1, 1)), constant_values=True))
    )
    yield np.array([each.max(initial=0) for each in pieces]) / sizes
    yield np.log([len(one) + len(other) for one, other in zip(pieces, gaps, strict=True)])
    yield np.sqrt([each[1:].sum() for each in gaps] / sizes)  # The first gap is the outside.
    sides = np.stack([masks[:, :, 0], masks[:, 0], masks[:, :, -1], masks[:, -1]], 1).mean(2)
    yield (sides * np.equal([view.region for view in crops.views], whole(prompt.shape))).sum(1)


def _contrast_features(crops: _Crops) -> Columns:
    """Yield how well each mask stands out from its surroundings."""
    inner, outer = crops.colour_model(crops.masks), crops.colour_model(crops.rings)
    inner_spread, outer_spread = (np.linalg.norm(model[1], axis=0) for model in (inner, outer))
    yield np.log1p(np.linalg.norm(inner[0] - outer[0], axis=0) / (inner_spread + outer_spread))
    yield np.log(inner_spread / outer_spread)
    yield _mean(crops.alike(*inner), crops.rings & ~crops.edges)
    change = crops.colour_changes.sum(0) + _COLOUR_NOISE
    on_edge, within = (_mean(change, x) + _COLOUR_NOISE for x in (crops.edges, crops.masks))
    yield from (np.log(on_edge / within), np.log(on_edge / change.mean((1, 2))))
    yield _mean(change < change.mean((1, 2), keepdims=True), crops.edges)


def _stroke_features(crops: _Crops) -> Iterator[np.ndarray]:
    """Yield how well the object strokes fit each mask.

    A stroke stays inside what it means, runs along its middle, spans most of it, and shows its
    colours.
    """
    masks, strokes = crops.masks, crops.strokes
    depth = _each(distance_to, ~np.pad(masks, ((0, 0), (1, 1), (1, 1))))[:, 1:-1, 1:-1]
    away = np.minimum(_each(distance_to, strokes), sum(_SHAPE))
    deepest, along, sizes = depth.max((1, 2)) + 1, _mean(depth, strokes), _count(masks) + 1
    yield from (np.sqrt(_mean(~masks, strokes)), _mean(crops.edges, strokes))
    yield from (along / deepest, (depth * strokes).max((1, 2)) / deepest)
    yield from (np.log1p(x / deepest) for x in (_mean(away, masks), (away * masks).max((1, 2))))
    yield _mean(away < (along + 1)[:, None, None], masks)
    yield np.log((_count(strokes) + 1) / sizes)
    places = np.indices(_SHAPE, np.float32)[:, None]
    centres = [_mean(places, cells) for cells in (masks, strokes)]
    mask_spread, stroke_spread = (
        np.sqrt(np.abs(_mean(places**2, cells) - centre**2).sum(0) + 1)
        for cells, centre in zip((masks, strokes), centres, strict=True)
    )
    yield np.log(stroke_spread / mask_spread)
    yield np.log1p(np.hypot(*(centres[0] - centres[1])) / mask_spread)
    alike = crops.alike(*crops.colour_model(strokes))
    yield from (_mean(alike, masks), _mean(alike, crops.rings))


def _background_features(prompt: Prompt, candidates: list[MaskCandidate]) -> Iterator[np.ndarray]:
    """Yield how well the background strokes fit each mask. People draw them around it, and near."""
    view = View(prompt.strokes.box or whole(prompt.shape), _SHAPE)
    masks = np.array([each.on(view) > 0 for each in candidates])
    marks = np.broadcast_to(view.touched(prompt.strokes.backgrounds), masks.shape)
    gaps = np.minimum(_each(distance_to, masks), sum(_SHAPE))
    sizes = np.sqrt(_count(masks) + 1)
    yield np.sqrt(_mean(masks, marks))
    yield np.log1p(_mean(gaps, marks) / sizes)
    yield np.log1p(gaps.min((1, 2), where=marks, initial=sum(_SHAPE)) / sizes)
    yield masks.mean((1, 2))
    # This is the share of the mask that lies between the strokes.
    areas = np.array([each.area for each in candidates])
    yield np.minimum(_count(masks) * math.prod(view.cell) / (areas + 1), 1)


def _semantic_features(patches: PatchFeatures, prompt: Prompt, masks: np.ndarray) -> Columns:
    """Yield how uniform each mask is to DINOv2, and how like the strokes and its surroundings."""
    grid = View(whole(prompt.shape), patches.grid.shape[:2])
    vectors, saliency = patches.unit_vectors()
    shares = _each(lambda mask: resize(mask, grid.shape), masks.view(np.uint8) * np.uint8(255))
    around = _each(lambda share: cv2.dilate(share, _SQUARE), shares) - shares
    inside, ring = (
        rows / np.maximum(rows.sum(1, keepdims=True), 1).astype(np.float32)
        for rows in (shares.reshape(len(masks), -1), around.reshape(len(masks), -1))
    )
    stroked = vectors[grid.touched(prompt.strokes.objects).ravel()]
    nearest = (stroked[:: len(stroked) // _STROKE_PATCHES + 1] @ vectors.T).max(0, initial=0)
    means = inside @ vectors
    yield np.linalg.norm(means, axis=1)
    yield (l2_normalise(means) * l2_normalise(ring @ vectors)).sum(1)
    yield from (inside @ nearest, inside @ (nearest < _UNLIKE_COSINE), ring @ nearest)
    yield from (inside @ saliency, ring @ saliency)


def _each(function: Callable[[np.ndarray], np.ndarray], maps: np.ndarray) -> np.ndarray:
    return np.array([function(each) for each in maps])


def _gradient(image: np.ndarray) -> np.ndarray:
    return cv2.morphologyEx(image, cv2.MORPH_GRADIENT, _SQUARE)


def _count(cells: np.ndarray) -> np.ndarray:
    return np.array([np.count_nonzero(each) for each in cells])


def _mean(values: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Return the mean of (..., candidates, H, W) values over each candidate's cells, or 0."""
    rows = (np.asarray(x, np.float32).reshape(*x.shape[:-2], -1) for x in (values, cells))
    return np.vecdot(*rows) / np.maximum(_count(cells), 1).astype(np.float32)
