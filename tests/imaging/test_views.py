import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from divseg_engine.core import tasks
from divseg_engine.core.regions import bounding_box, crop, grow, whole
from divseg_engine.imaging.masks.kernels import Transitions, paint
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.imaging.masks.morphology import box_of
from divseg_engine.imaging.views import Pyramid, View

generators = st.integers(0, 2**32).map(np.random.default_rng)


def sparse_codes(rng):
    shape = rng.integers(1, 90, 2)
    return (rng.integers(1, 3, shape) * (rng.random(shape) < rng.random() ** 4)).astype(np.uint8)


@given(generators, st.integers(0, 2), st.integers(0, 2))
def test_the_box_of_a_range_of_values(rng, least, more):
    codes = sparse_codes(rng)
    inside = (codes >= least) & (codes <= least + more)
    assert box_of(codes, least, least + more) == bounding_box(inside)


@given(generators, st.integers(1, 2))
def test_runs_cover_each_cell_as_the_pixels_under_it_do(rng, code):
    codes = sparse_codes(rng)
    x0, y0 = rng.integers(0, codes.shape[::-1]).tolist()
    view = View((x0, y0, *codes.shape[::-1]), tuple(rng.integers(1, 40, 2).tolist()))
    pixels = crop(codes, view.region) == code
    down, across = map(members, pixels.shape, view.shape)
    expected = down @ pixels @ across.T
    np.testing.assert_allclose(view.coverage(codes == code), expected, atol=1e-6)
    np.testing.assert_array_equal(view.touched(Transitions.of(codes).mask(code)), expected > 0)


def members(pixels, cells):
    """Each cell's equal weights of the pixels along one axis."""
    if pixels < cells:
        return np.eye(pixels)[(2 * np.arange(cells) + 1) * pixels // (2 * cells)]
    inside = np.eye(cells)[(2 * np.arange(pixels) + 1) * cells // (2 * pixels)].T
    return inside / inside.sum(1, keepdims=True)


@given(generators, st.sampled_from([1, 4, 128]))
def test_runs_paint_the_pixels_that_they_were_read_from(rng, stretch):
    codes = sparse_codes(rng)[:9].repeat(stretch, axis=1)
    mask, kept = Transitions.of(codes).mask(2), codes == 2
    assert mask == Mask.from_array(kept)
    region = grow((3, 2, 700, 7), 0, 0, np.add(codes.shape, 4))
    plane = np.zeros_like(crop(codes, region))
    paint(mask, plane, region, 7)
    np.testing.assert_array_equal(plane, 7 * crop(kept, region))


def test_a_pyramid_caches_the_most_recently_used_results():
    pyramid, made = Pyramid(np.zeros((4, 4, 3), np.uint8)), []

    def make(_, name):
        made.append(name)
        return name

    for other in range(20):
        assert [pyramid.cached(make, name) for name in ("often", other)] == ["often", other]
    pyramid.cached(make, 0)
    assert made == ["often", *range(20), 0]


def test_coverage_counts_cells_of_many_rows():
    mask = np.ones((1200, 3), bool)
    mask[:150] = False
    assert View((0, 0, 3, 1200), (2, 1)).coverage(mask).tolist() == [[0.75], [1]]


@pytest.mark.parametrize("shape", [(128, 128), (40, 300), (500, 400), (3, 3)])
def test_a_view_of_a_large_photo_shows_its_region(shape):
    ys, xs = np.indices((1501, 2003))
    photo = np.dstack([xs / 8, ys / 6, 255 * ((xs + ys) % 2)]).round().astype(np.uint8)
    view = View((301, 77, 2003, 1400), shape)
    expected = cv2.resize(crop(photo, view.region), shape[::-1], interpolation=cv2.INTER_AREA)
    assert np.abs(Pyramid(photo).sample(view).astype(int) - expected).max() <= 3


@given(generators, st.integers(0, 3))
def test_strips_on_threads_give_the_same_runs_and_pixels(rng, outside):
    codes = sparse_codes(rng)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(tasks, "_MIN_STRIP_PIXELS", 1)
        patch.setenv("DIVSEG_THREADS", "3")
        found, painted = Transitions.of(codes, outside), np.zeros_like(codes)
        paint(Mask.from_array(codes), painted, whole(codes.shape), 1)
    framed = np.pad(codes, ((1, 1), (0, 0)), constant_values=outside).T
    above, below = framed[:, :-1].ravel(), framed[:, 1:].ravel()
    edges = np.flatnonzero(above != below)
    np.testing.assert_array_equal(found[1:], [edges, above[edges], below[edges]])
    np.testing.assert_array_equal(painted, codes > 0)


@pytest.mark.parametrize(
    ("shape", "expected"),
    [((4096, 4096), (4096, 4096)), ((4097, 4099), (2048, 2049)), ((900, 19_000), (900, 19_000))],
)
def test_the_overview_is_the_photo_unless_that_is_large_in_both_directions(shape, expected):
    assert Pyramid(np.zeros((*shape, 3), np.uint8)).overview.shape[:2] == expected


@given(generators)
def test_a_box_overlaps_the_cells_that_share_some_area_with_it(rng):
    (x0, y0), (width, height), (columns, rows) = rng.integers(1, 20, (3, 2)).tolist()
    view = View((x0, y0, x0 + width, y0 + height), (rows, columns))
    left, top, right, bottom = np.sort(rng.choice(50, 4, replace=False).reshape(2, 2), 0).ravel()
    pixels = np.zeros((50, 50), bool)
    pixels[top:bottom, left:right] = True
    finer = crop(pixels, view.region).repeat(rows, 0).repeat(columns, 1)
    expected = finer.reshape(rows, height, columns, width).any((1, 3))
    np.testing.assert_array_equal(view.box_mask((left, top, right, bottom)), expected)
