"""What the canvas's layers draw, whole and in parts, with the kernel and without."""

from dataclasses import replace

import numpy as np
import pytest

from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.project.labels.strokes import Stroke, StrokeKind
from divseg_gui.canvas import frame_buffers
from divseg_gui.canvas.mask_styles import MaskStyle
from divseg_gui.canvas.scene import CanvasScene, LayerCache, changed_region
from divseg_gui.canvas.viewport import Viewport
from divseg_gui.core.screen_pyramid import ScreenPyramid
from divseg_gui.features.editing.differences import difference

SHAPE, GROUND = (300, 400), "#102030"
STYLES = (
    MaskStyle("#66ff0000", "#ffffff"),
    MaskStyle(line="#00ff00", dashed=True),
    MaskStyle("#cc0000ff"),
)


@pytest.fixture(autouse=True)
def kernel(qapp):
    frame_buffers.load_kernel()


@pytest.fixture(params=["compiled", "plain"])
def either_way(request, monkeypatch):
    if request.param == "plain":
        monkeypatch.setattr(frame_buffers, "_kernel", None)


def draw(pyramid, scene, view, layers=None):
    image = (layers or LayerCache()).frame(pyramid, scene, view, GROUND)
    words = np.frombuffer(image.constBits(), np.uint32).reshape(view.height, view.width)
    return np.dstack([words >> shift & 255 for shift in (16, 8, 0)]).astype(int)


def noise(rng):
    return ScreenPyramid(rng.integers(0, 256, (*SHAPE, 3), np.uint8))


def blob(rng):
    corners = rng.uniform(-20, SHAPE[::-1]) + rng.uniform(0, 90, (5, 2))
    return Stroke(StrokeKind.POLYGON, tuple(map(tuple, corners))).covers(SHAPE)


def overlays(rng, count):
    return tuple((blob(rng), STYLES[rng.integers(len(STYLES))]) for _ in range(count))


@pytest.mark.parametrize("seed", range(12))
def test_any_series_of_frames_ends_as_a_fresh_one(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    monkeypatch.setattr(frame_buffers, "_MIN_BAND_PIXELS", 9000)
    pyramid, layers, scene = noise(rng), LayerCache(), CanvasScene(overlays(rng, 12))
    view = Viewport(261, 203, rng.choice([1, 1.5, 2]), 2 ** rng.uniform(-2.5, 3.5))
    before = draw(pyramid, scene, view, layers)
    for _ in range(25):
        old, old_view, objects = scene, view, list(scene.objects)
        match rng.integers(8):
            case 0 | 1:
                view = view.panned(*rng.integers(-150, 150, 2), pyramid.box)
                view = replace(view, x=round(view.x), y=round(view.y))
            case 2:
                objects[rng.integers(len(objects))] = overlays(rng, 1)[0]
            case 3:
                objects.append(objects.pop(rng.integers(len(objects))))
            case 4:
                scene = replace(scene, proposals=overlays(rng, rng.integers(3)))
            case 5:
                scene = replace(scene, hovered=overlays(rng, rng.integers(2)))
            case 6:
                points = tuple(map(tuple, rng.uniform(0, 200, (3, 2))))
                stroke = Stroke(StrokeKind.OBJECT, points, rng.uniform(0.5, 9))
                scene = replace(scene, strokes=(stroke,), box=blob(rng).box)
            case 7:
                view = view.zoomed(2 ** rng.uniform(-0.5, 0.5), (130, 100), pyramid.box)
                view = replace(view, x=round(view.x), y=round(view.y))
        scene = replace(scene, objects=tuple(objects))
        after = draw(pyramid, scene, view, layers)
        assert np.array_equal(after, draw(pyramid, scene, view))
        if view == old_view:
            x0, y0, x1, y1 = changed_region(old, scene, view) or (0, 0, 0, 0)
            before[y0:y1, x0:x1] = after[y0:y1, x0:x1]
            assert np.array_equal(before, after)
        before = after


@pytest.mark.parametrize("scale", [1, 4, 7.3, 128])
def test_each_screen_pixel_shows_the_photo_pixel_under_it(either_way, scale):
    pyramid = noise(np.random.default_rng(0))
    view = Viewport(300, 200, 1, scale, -round(90 * scale), -round(95 * scale))
    x, y = view.to_photo(np.arange(300) + 0.5, np.arange(200) + 0.5)
    expected = pyramid.photo[y.astype(int)][:, x.astype(int)]
    assert np.array_equal(draw(pyramid, CanvasScene(), view), expected)


@pytest.mark.parametrize("scale", [1, 6, 9.4])
def test_a_fill_ends_where_its_mask_does(either_way, scale):
    mask = Mask.from_box((20, 22, 31, 40), SHAPE) | Mask.from_box((25, 30, 50, 37), SHAPE)
    view = Viewport(320, 240, 1, scale, -round(15 * scale), -round(18 * scale))
    black = ScreenPyramid(np.zeros((*SHAPE, 3), np.uint8))
    shown = draw(black, CanvasScene(((mask, MaskStyle("#ffffff")),)), view)[..., 0]
    x, y = view.to_photo(np.arange(320) + 0.5, np.arange(240) + 0.5)
    inside = mask.to_array()[y.astype(int)][:, x.astype(int)]
    assert np.count_nonzero((shown > 127) != inside) <= 8  # Corners are rounded.


@pytest.mark.parametrize("scale", [0.2, 0.7, 1, 2.5, 6])
def test_the_kernel_draws_what_the_plain_way_does(monkeypatch, scale):
    rng = np.random.default_rng(1)
    ramp = np.broadcast_to(np.arange(400)[:, None] // 2, (*SHAPE, 3)).astype(np.uint8)
    pyramid, scene = ScreenPyramid(ramp), CanvasScene(overlays(rng, 15))
    view = Viewport(400, 300, 1, scale, round(200 - 200 * scale), round(150 - 150 * scale))
    compiled, bare = draw(pyramid, scene, view), draw(pyramid, CanvasScene(), view)
    monkeypatch.setattr(frame_buffers, "_kernel", None)
    apart = np.abs(compiled - draw(pyramid, scene, view)).sum()
    assert apart < 0.3 * np.abs(compiled - bare).sum()


def test_a_dashed_outline_has_gaps_on_every_side(either_way):
    grey = ScreenPyramid(np.full((*SHAPE, 3), 128, np.uint8))
    scene = CanvasScene(((Mask.from_box((50, 50, 250, 250), SHAPE), STYLES[1]),))
    green = draw(grey, scene, Viewport(400, 300))[..., 1]
    for side in (green[50, 60:240], green[249, 60:240], green[60:240, 50], green[60:240, 249]):
        assert 0.5 < (side > 180).mean() < 0.75
        assert 0.25 < (side < 90).mean() < 0.5


@pytest.mark.parametrize("seed", range(10))
def test_a_difference_equals_the_three_set_operations(seed):
    rng = np.random.default_rng(seed)
    a, b = (Mask.from_array(rng.random((9, 7)) < rng.choice([0, 0.5, 1])) for _ in "ab")
    assert difference(a, b) == (a - b, b - a, a & b)
