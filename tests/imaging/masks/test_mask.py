import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from pycocotools import mask as coco

from divseg_engine.core.errors import InputError
from divseg_engine.imaging.masks.cleanup import SPECK_SHARE, holes, specks
from divseg_engine.imaging.masks.mask import Mask

shapes = st.tuples(st.integers(1, 12), st.integers(1, 12))
pictures = shapes.flatmap(lambda shape: arrays(bool, shape))
pairs = shapes.flatmap(lambda shape: st.tuples(arrays(bool, shape), arrays(bool, shape)))


@given(pictures)
def test_a_mask_holds_its_pixels(picture):
    mask = Mask.from_array(picture)
    x, y, width, height = cv2.boundingRect(picture.astype(np.uint8))
    assert np.array_equal(mask.to_array(), picture)
    assert mask.area == picture.sum()
    assert mask.box == (x, y, x + width, y + height)
    assert Mask.from_crop(mask.crop, x, y, picture.shape) == mask
    assert all(mask.contains(x, y) == picture[y, x] for y, x in np.ndindex(picture.shape))


@given(pictures)
def test_rle_is_that_of_pycocotools(picture):
    theirs = coco.encode(np.asfortranarray(picture, np.uint8))
    mask = Mask.from_array(picture)
    assert mask.to_rle() == {"size": theirs["size"], "counts": theirs["counts"].decode()}
    assert Mask.from_rle(theirs) == mask


def test_rle_of_a_huge_photo_survives():
    mask = Mask.from_box((15000, 3, 19000, 9000), (10000, 20000))
    assert Mask.from_rle(mask.to_rle()) == mask
    assert coco.area(mask.to_rle()) == mask.area


def test_listed_counts_may_hold_empty_runs():
    mask = Mask.from_rle({"size": [2, 3], "counts": [0, 0, 0, 1, 0, 1, 1, 1, 2, 0]})
    assert mask.to_array().tolist() == [[True, False, False], [True, True, False]]


@given(st.text("0123O1o`\x00é", max_size=9) | st.lists(st.integers(-1, 7) | st.floats()))
def test_malformed_counts_are_refused(counts):
    try:
        mask = Mask.from_rle({"size": [2, 3], "counts": counts})
    except InputError:
        return
    assert mask.to_array().shape == (2, 3)


@pytest.mark.parametrize("size", [[0, 6], [6], "23", [2, 10**30], [2.5, 3], None])
def test_a_malformed_size_is_refused(size):
    with pytest.raises(InputError, match="size"):
        Mask.from_rle({"size": size, "counts": [6]})


@given(pairs)
def test_masks_combine_as_arrays_do(pair):
    a, b = pair
    first, second = Mask.from_array(a), Mask.from_array(b)
    assert first | second == Mask.from_array(a | b)
    assert first & second == Mask.from_array(a & b)
    assert first - second == Mask.from_array(a & ~b)


@given(pictures, st.integers(0, 5), st.integers(0, 5), st.integers(1, 4))
def test_a_region_is_read_with_a_step(picture, x0, y0, step):
    y1, x1 = picture.shape[0] - 1, picture.shape[1] - 1
    seen = Mask.from_array(picture).pixels((x0, y0, x1, y1), step)
    assert np.array_equal(seen, picture[y0:y1:step, x0:x1:step])


@given(pictures)
def test_resizing_there_and_back_changes_nothing(picture):
    mask = Mask.from_array(picture)
    larger = mask.resized((picture.shape[0] * 3, picture.shape[1] * 2))
    assert np.array_equal(larger.to_array(), picture.repeat(3, axis=0).repeat(2, axis=1))
    assert larger.resized(picture.shape) == mask


@pytest.mark.parametrize("seed", range(12))
def test_holes_and_specks_match_opencv(seed):
    picture = np.random.default_rng(seed).random((30, 40)) < 0.25 + 0.05 * seed
    mask = Mask.from_array(picture)
    _, gaps = cv2.connectedComponents(1 - np.pad(picture, 1).astype(np.uint8), connectivity=4)
    assert holes(mask) == Mask.from_array(~picture & (gaps != gaps[0, 0])[1:-1, 1:-1])
    _, parts = cv2.connectedComponents(picture.astype(np.uint8), connectivity=8)
    areas = np.bincount(parts[picture], minlength=1)
    small = picture & (areas < SPECK_SHARE * areas.max())[parts]
    assert specks(mask, Mask(mask.shape)) == Mask.from_array(small)
    assert not specks(mask, spared=mask)
