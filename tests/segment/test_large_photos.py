import cv2
import numpy as np
import pytest

from divseg_engine import Segmenter
from tests.measures import iou
from tests.segment.scenes import assert_nested, disc, first, photo_of, stroke

SHAPE = (1500, 2000)
ACROSS = stroke((800, 700), (1200, 800), shape=SHAPE)


@pytest.fixture(scope="module")
def gear():
    """A disc whose teeth are finer than the cells that the networks see."""
    ys, xs = np.ogrid[-750:750, -1000:1000]
    return np.hypot(xs, ys) < 600 + 2.5 * np.sin(300 * np.arctan2(ys, xs))


@pytest.fixture(scope="module")
def segmenter(gear):
    return Segmenter(photo_of(gear), "basic")


def test_the_outline_is_cut_at_full_size(gear, segmenter):
    proposals = segmenter.propose(ACROSS)
    assert_nested(proposals.masks)
    toothless = disc(1000, 750, 600, SHAPE)
    assert (first(proposals) != gear).sum() < 0.2 * (toothless != gear).sum()


def test_fitting_the_outline_takes_specks_of_noise_off_it(gear):
    noise = np.random.default_rng(0).normal(0, 100, (*SHAPE, 3))
    photo = (photo_of(gear) + noise).clip(0, 255).astype(np.uint8)
    proposals = Segmenter(photo, "basic").propose(ACROSS)
    # The ladder's own outlines are only thresholded, so this one has a speck wherever noise says.
    unfitted = proposals.ladder().masks[proposals.rungs[proposals.default] + 1]
    assert specks(first(proposals)) < 0.75 * specks(unfitted)
    assert (first(proposals) != gear).sum() < (unfitted != gear).sum()


def specks(mask):
    sides = (side.view(np.uint8) for side in (mask, ~mask))
    return sum(cv2.connectedComponents(side, connectivity=4)[0] - 2 for side in sides)


def test_the_masks_are_the_same_on_any_number_of_threads(segmenter, monkeypatch):
    found = []
    for threads in "1", "7":
        monkeypatch.setenv("DIVSEG_THREADS", threads)
        found.append(segmenter.propose(ACROSS))
    assert found[0].region == found[1].region
    np.testing.assert_array_equal(found[0].levels, found[1].levels)


def test_the_ladder_keeps_the_full_size_outlines(segmenter):
    proposals = segmenter.propose(ACROSS, 3)
    ladder = proposals.ladder()
    for mask, ladder_index in zip(proposals.masks, proposals.rungs, strict=True):
        assert np.array_equal(ladder.masks[ladder_index], mask)


def test_single_pixel_marks_hold_and_the_far_side_keeps_every_pixel(gear, segmenter):
    previous, scribbles = gear & ~disc(1600, 750, 150, SHAPE), ACROSS.copy()
    scribbles[750, 1520], scribbles[750, 1530] = 1, 2
    proposals = segmenter.propose(scribbles, previous=previous)
    for mask in proposals.masks:
        assert mask[750, 1520]
        assert not mask[750, 1530]
        assert np.array_equal(mask[:, :1000], previous[:, :1000])


def test_a_box_also_limits_the_pixels_that_a_correction_keeps(gear, segmenter):
    previous, scribbles = gear & ~disc(1600, 750, 150, SHAPE), ACROSS.copy()
    scribbles[750, 1520] = 1
    for mask in segmenter.propose(scribbles, previous=previous, box=(701, 0, 2000, 1500)).masks:
        assert not mask[:, :701].any()
        assert np.array_equal(mask[:, 701:1000], previous[:, 701:1000])


@pytest.mark.parametrize("how", ["click", "stroke"])
def test_a_small_object_is_cut_in_a_region_of_its_own(how):
    small = disc(1700, 300, 22, SHAPE)
    scribbles = np.zeros(SHAPE, np.uint8)
    cv2.line(scribbles, (1700, 300), (1700 + 12 * (how == "stroke"), 300), 1, 4)
    assert iou(first(Segmenter(photo_of(small), "basic").propose(scribbles)), small) > 0.95


def test_a_very_long_strip_gets_proposals():
    strip = np.zeros((10, 40_000), bool)
    strip[:, 20_000:20_030] = True
    scribbles = stroke((20_010, 5), (20_020, 5), shape=strip.shape)
    proposals = Segmenter(photo_of(strip), "basic").propose(scribbles)
    assert max(iou(mask, strip) for mask in proposals.masks) > 0.9
