"""Growing, shrinking, smoothing and dividing, on random masks."""

import cv2
import numpy as np
import pytest

from divseg_engine.core.errors import InputError
from divseg_engine.imaging.masks import dividing
from divseg_engine.imaging.masks.cleanup import components
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.imaging.masks.overlap import iou
from divseg_engine.imaging.masks.reshaping import offset, smoothed

SHAPE = (60, 80)


def blobs(seed, sigma=4):
    noise = np.random.default_rng(seed).normal(size=SHAPE)
    return cv2.GaussianBlur(noise, (0, 0), sigma) > 0


@pytest.mark.parametrize("radius", [1, 2, 4])
@pytest.mark.parametrize("seed", range(4))
def test_an_offset_is_morphology_with_a_disc(seed, radius):
    pixels, (y, x) = blobs(seed), np.mgrid[-radius : radius + 1, -radius : radius + 1]
    disc, mask = (np.hypot(x, y) <= radius).view(np.uint8), Mask.from_array(pixels)
    assert offset(mask, radius) == Mask.from_array(cv2.dilate(pixels.view(np.uint8), disc))
    assert offset(mask, -radius) == Mask.from_array(cv2.erode(pixels.view(np.uint8), disc))


def test_shrinking_stops_at_the_last_pixels():
    assert offset(Mask.from_box((10, 10, 15, 15), SHAPE), -9).box == (12, 12, 13, 13)


def test_smoothing_removes_noise_and_keeps_thin_lines_and_the_photos_edge():
    y, x = np.mgrid[: SHAPE[0], : SHAPE[1]]
    distance = np.hypot(x - 40, y - 30)
    disc = Mask.from_array(distance < 22)
    rough = Mask.from_array(distance + np.random.default_rng(0).uniform(-3, 3, SHAPE) < 22)
    assert iou(rough, disc) < 0.9 < 0.95 < iou(smoothed(rough), disc)
    for box in ((0, 0, 80, 30), (0, 20, 80, 22)):
        assert smoothed(Mask.from_box(box, SHAPE)) == Mask.from_box(box, SHAPE)


@pytest.mark.parametrize("seed", range(6))
def test_pieces_are_the_components_and_crumbs_join_them(seed):
    pixels = blobs(seed, sigma=1) & blobs(seed + 10, sigma=1)
    mask = Mask.from_array(pixels)
    _, _, stats, _ = cv2.connectedComponentsWithStats(pixels.view(np.uint8))
    areas = stats[1:, cv2.CC_STAT_AREA]
    assert sorted(piece.area for piece in components(mask)) == sorted(areas)
    parts = dividing.separate_pieces(mask)
    assert len(parts) == (areas >= 5).sum() < len(areas)
    assert Mask.union(parts, SHAPE) == mask
    assert sum(part.area for part in parts) == mask.area


def test_a_crumb_joins_the_nearest_piece():
    left, right, crumb = (
        Mask.from_box(box, SHAPE) for box in ((0, 0, 9, 9), (60, 0, 69, 9), (50, 30, 52, 31))
    )
    assert dividing.separate_pieces(left | right | crumb) == [left, right | crumb]


def test_too_many_pieces_are_refused(monkeypatch):
    monkeypatch.setattr(dividing, "MAX_PARTS", 2)
    with pytest.raises(InputError, match="pieces"):
        dividing.separate_pieces(Mask.from_array(blobs(0, 1) & blobs(1, 1)))
