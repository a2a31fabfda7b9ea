"""Dividing a mask among clicks."""

import numpy as np
import pytest

from divseg_engine import Segmenter
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.imaging.masks.overlap import iou
from divseg_engine.segment.splitting import parts_by_clicks

Y, X = np.indices((120, 200))


def disc(x, y, radius):
    return Mask.from_array(np.hypot(X - x, Y - y) < radius)


def split(mask, clicks):
    photo = np.repeat(200 * mask.to_array().astype(np.uint8)[..., None], 3, 2)
    parts = parts_by_clicks(Segmenter(photo, "basic"), mask, clicks)
    assert Mask.union(parts, mask.shape) == mask and sum(p.area for p in parts) == mask.area
    return parts


@pytest.mark.parametrize("seed", range(5))
def test_a_small_object_parts_from_a_large_one_at_the_neck(seed):
    random = np.random.default_rng(seed)
    angle, radius = random.uniform(0, 2 * np.pi), random.uniform(6, 12)
    centre = (100, 60) + (33 + radius) * np.array([np.cos(angle), np.sin(angle)])
    large, small = disc(100, 60, 35), disc(*centre, radius)
    parts = split(large | small, [tuple(random.uniform((88, 48), (112, 72))), tuple(centre)])
    assert iou(parts[0], large) > 0.97 and iou(parts[1], small) > 0.85


def test_a_piece_with_no_click_goes_to_the_nearest_part():
    far = disc(185, 60, 8)
    _, right = split(disc(30, 60, 20) | disc(65, 60, 20) | far, [(30, 60), (65, 60)])
    assert not far - right
