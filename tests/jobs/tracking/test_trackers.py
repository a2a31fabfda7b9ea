"""The real trackers, on small composed clips. SAM's skips until it is downloaded."""

import numpy as np
import pytest

from benchmarks.quality.tracking.composed import Cutout, MovingObject, compose
from divseg_engine import load_image
from divseg_engine.core.resources import asset_path
from divseg_engine.jobs.tracking import run, track
from divseg_engine.models.sam.weights import SAM
from divseg_engine.models.weights import FILE_NAME
from divseg_engine.tracking.flow.tracker import FlowTracker
from divseg_engine.tracking.sam import search_region
from divseg_engine.tracking.sam.tracker import SamTracker
from tests.jobs.tracking.synthetic_clip import SyntheticClip

# Looked for before the tests move the user's folders.
FOLDER = SAM.find()
SHAPE = (144, 256)


@pytest.fixture(autouse=True, params=["flow", "sam"])
def tracker(request, monkeypatch):
    if request.param == "sam" and FOLDER is None:
        pytest.skip("SAM is not downloaded")
    make = FlowTracker if request.param == "flow" else lambda: SamTracker(FOLDER / FILE_NAME)
    monkeypatch.setattr(run, "tracker_maker", lambda choice: make)
    # A fifth of the work, which is enough for frames as small as these.
    small = search_region.SearchRegionParameters(cells=22 * 22, max_cells=22 * 22)
    monkeypatch.setattr(search_region, "_PARAMS", small)


def ball(colour):
    rows, columns = np.indices((64, 64)) - 31.5
    stripes = 0.8 + 0.2 * np.sin((rows + columns) / 4)
    return Cutout((stripes[..., None] * colour).astype(np.uint8), np.hypot(rows, columns) < 31)


def staged(folder, actors, count):
    backdrop = load_image(asset_path("samples", "coffee.png")) // 2 + 40
    frames, maps = compose(backdrop, actors, count, SHAPE)
    return SyntheticClip(folder, maps, frames)


def test_two_objects_cross_both_ways_and_keep_their_numbers(tmp_path):
    blue = MovingObject(ball((40, 90, 250)), [(0.2, 0.4), (0.8, 0.4)], 0.35)
    green = MovingObject(ball((60, 230, 70)), [(0.8, 0.58), (0.2, 0.58)], 0.35)
    stage = staged(tmp_path, [blue, green], 7)
    stage.accept(1, 1, track=1), stage.accept(1, 2, track=2)
    track(stage.project)
    for index in range(7):
        one, other = stage.objects(index)
        assert not one.mask & other.mask
        assert min(stage.iou(index, 1), stage.iou(index, 2)) > 0.75


def test_an_object_that_leaves_gets_no_mask_until_it_is_back(tmp_path):
    path = [(0.6, 0.3), (0.8, 0.3), (1.4, 0.3), (1.4, 0.7), (0.8, 0.7), (0.6, 0.7)]
    stage = staged(tmp_path, [MovingObject(ball((40, 90, 250)), path, 0.35)], 6)
    stage.accept(0)
    track(stage.project)
    assert stage.tracks() == [[1], [1], [], [], [1], [1]]
    assert stage.iou(5, 1) > 0.8


@pytest.mark.parametrize("shape", [(1, 1), (3, 500), (40, 60)])
def test_one_pixel_and_all_the_rest_can_be_tracked_on_any_frame(tmp_path, shape):
    numbers = np.full(shape, 2, np.uint8)
    numbers[-1, -1] = 1
    stage = SyntheticClip(tmp_path, [numbers] * 2)
    for number in np.unique(numbers):
        stage.accept(0, number, track=number)
    assert not track(stage.project).skipped
    assert len(stage.project.read(stage.names[1]).job_notes) == len(np.unique(numbers))
