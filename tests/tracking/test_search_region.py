"""What the tracker shows SAM of a frame, and of its memory."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from divseg_engine.core.regions import union, whole
from divseg_engine.imaging.views import View
from divseg_engine.models.sam.encoder import GRID
from divseg_engine.tracking.sam.memory_bank import MemoryFrame
from divseg_engine.tracking.sam.search_region import view_of, window_of


@st.composite
def frames_with_regions(draw):
    height, width = (draw(st.integers(1, 9000)) for _ in range(2))

    def region():
        x0, y0 = draw(st.integers(0, width - 1)), draw(st.integers(0, height - 1))
        return x0, y0, draw(st.integers(x0 + 1, width)), draw(st.integers(y0 + 1, height))

    return (height, width), [region() for _ in range(draw(st.integers(1, 3)))]


@given(frames_with_regions(), st.floats(1, 2000))
def test_any_view_holds_its_regions_in_cells_that_the_encoder_takes(frame, smallest):
    shape, regions = frame
    view = view_of(regions, smallest, shape)
    assert union(view.region, *regions) == view.region
    assert union(view.region, whole(shape)) == whole(shape)
    assert all(2 <= side <= GRID and side % 2 == 0 for side in view.shape)
    for region in regions:
        window = window_of(view, region)
        assert union(window, whole(view.shape)) == whole(view.shape)
        start, end = np.reshape(window, (2, 2)) * view.cell + view.region[:2]
        assert (start <= np.add(region[:2], 1e-6)).all()
        assert (end >= np.subtract(region[2:], 1e-6)).all()


def test_a_small_object_is_seen_in_more_detail_than_the_whole_frame_has():
    shape = (2160, 3840)
    near, far = (view_of([region], 60, shape) for region in ((900, 900, 1100, 1100), whole(shape)))
    assert math.prod(near.cell) < math.prod(far.cell) / 9


def test_a_thinned_memory_favours_the_outline_and_keeps_its_total_weight():
    distances = np.hypot(*(np.indices((40, 40)) - 19.5))
    inside, middle = np.clip(10 - distances, 0, 1).astype(np.float32), np.array([20.0, 20.0])
    memory_frame = MemoryFrame(inside.reshape(-1, 1), inside, None, 0, middle, middle)
    kept = memory_frame.sample(View((0, 0, 40, 40), (40, 40)), 500, 1)
    assert len(kept.tokens) == pytest.approx(500, rel=0.1)
    assert kept.weights.sum() == pytest.approx(inside.size, rel=0.1)
    is_edge = (inside > 0.1) & (inside < 0.9)
    assert np.mean((kept.tokens > 0.1) & (kept.tokens < 0.9)) > 2 * is_edge.mean()
