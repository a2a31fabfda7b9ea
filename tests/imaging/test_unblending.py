"""Masks come back from lossy steps, and clean ones are left alone."""

import cv2
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from divseg_engine.imaging.masks.morphology import near_outline
from divseg_engine.imaging.unblending import unblend
from tests.transfer.foreign import SHAPE, disc, through_jpeg

PALETTES = {
    "greys": [0, 100, 200],
    "white and grey": [0, 255, 128],
    "colours": [(0, 0, 0), (220, 20, 60), (0, 130, 200)],
    "on purple": [(68, 1, 84), (33, 145, 140), (253, 231, 36)],
}


def resized(method, scale):
    def step(pixels):
        other = cv2.resize(pixels, None, fx=scale, fy=scale, interpolation=method)
        return cv2.resize(other, SHAPE[::-1], interpolation=method)

    return step


STEPS = {
    **{f"JPEG {q}": lambda pixels, q=q: through_jpeg(pixels, q) for q in (100, 95, 75, 50)},
    "bilinear": resized(cv2.INTER_LINEAR, 0.5),
    "bilinear, much": resized(cv2.INTER_LINEAR, 0.25),
    "bicubic": resized(cv2.INTER_CUBIC, 0.7),
    "Lanczos": resized(cv2.INTER_LANCZOS4, 1.3),
    "blur": lambda pixels: cv2.GaussianBlur(pixels, (0, 0), 1.5),
    "resized, then JPEG": lambda pixels: through_jpeg(resized(cv2.INTER_LINEAR, 0.5)(pixels), 85),
}


def two_discs(seed):
    first, second, shift = np.random.default_rng(seed).uniform((12, 12, -20), (30, 30, 20))
    return disc(40, 60 + shift, first) + 2 * disc(118, 60 - shift, second)


@pytest.mark.parametrize("step", STEPS)
@pytest.mark.parametrize("palette", PALETTES)
@settings(max_examples=5)
@given(seed=st.integers(0, 2**32))
def test_only_the_rim_differs(palette, step, seed):
    truth, shades = two_discs(seed), np.uint8(PALETTES[palette])
    restored = np.atleast_3d(unblend(STEPS[step](shades[truth]), lossy=False)).astype(int)
    assert len(np.unique(restored @ [65536, 256, 1][: restored.shape[2]])) == 3
    found = np.abs(restored[:, :, None] - shades.reshape(3, -1)).max(axis=3).argmin(axis=2)
    assert (found == truth)[~near_outline(truth.astype(np.uint8), 2)].all()
    # No object has a rim in the other's value.
    assert not (found[:, :75] == 2).any() and not (found[:, 85:] == 1).any()


def test_class_numbers_lose_the_rim_of_the_number_between():
    truth = two_discs(0).astype(np.uint8)
    restored = unblend(resized(cv2.INTER_LINEAR, 0.5)(truth), lossy=False)
    assert not (restored[:, 85:] == 1).any() and np.mean(restored == truth) > 0.99


@settings(max_examples=30)
@given(seed=st.integers(0, 2**32))
def test_thin_tiny_and_touching_objects_are_no_blur(seed):
    random, mask = np.random.default_rng(seed), np.zeros(SHAPE, np.uint8)
    for value in random.permutation(255)[: random.integers(3, 60)].tolist():
        start, end = random.integers(0, SHAPE[::-1], (2, 2)).tolist()
        if random.random() < 0.2:
            cv2.line(mask, start, end, value + 1)
        else:
            cv2.circle(mask, start, int(random.integers(1, 15)), value + 1, -1)
    assert unblend(mask, lossy=False) is None
