from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.project.labels.strokes import Stroke, StrokeKind, apply_marks

SHAPE = (24, 30)
points = st.lists(st.tuples(st.floats(-8, 38), st.floats(-8, 32)), min_size=1, max_size=5)


def distance_to(line):
    centres = np.indices(SHAPE)[::-1].transpose(1, 2, 0) + 0.5
    nearest = np.full(SHAPE, np.inf)
    for start, end in pairwise(np.array([*line, line[-1]])):
        step = end - start
        along = np.clip((centres - start) @ step / max(step @ step, 1e-12), 0, 1)
        offset = centres - start - along[..., None] * step
        nearest = np.minimum(nearest, np.linalg.norm(offset, axis=2))
    return nearest


@given(points, st.floats(0.75, 9))
def test_a_stroke_covers_the_centres_within_its_radius(line, radius):
    stroke = Stroke(StrokeKind.BRUSH, line, radius)
    covered, distance = stroke.covers(SHAPE).to_array(), distance_to(stroke.points)
    assert covered[distance < stroke.radius - 1e-6].all()
    assert not covered[distance > stroke.radius + 1e-6].any()


@pytest.mark.parametrize("point", [(7.5, 3.5), (7.0, 3.0), (7.99, 3.999), (7.0, 3.5), (7.5, 3.0)])
def test_the_smallest_dab_marks_the_pixel_under_it(point):
    assert Stroke(StrokeKind.OBJECT, [point]).covers(SHAPE).box == (7, 3, 8, 4)


def test_a_polygon_covers_the_centres_inside_it():
    square = Stroke(StrokeKind.POLYGON, [(2, 2), (6, 2), (6, 6), (2, 6)])
    assert square.covers(SHAPE) == Mask.from_box((2, 2, 6, 6), SHAPE)
    triangle = Stroke(StrokeKind.POLYGON, [(-10, -10), (20.2, -10), (-10, 20.2)])
    assert np.array_equal(triangle.covers(SHAPE).to_array(), np.indices(SHAPE).sum(axis=0) < 10)


def test_the_later_mark_holds():
    brush, eraser = (Stroke(kind, [(9, 9)], 3) for kind in (StrokeKind.BRUSH, StrokeKind.ERASER))
    assert not apply_marks(Mask(SHAPE), [brush, eraser])
    assert apply_marks(Mask(SHAPE), [eraser, brush]) == brush.covers(SHAPE)
