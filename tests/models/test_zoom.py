import numpy as np
import pytest

from divseg_engine.core.regions import bounding_box, union
from divseg_engine.imaging.views import Pyramid
from divseg_engine.models.basic.inference import zoom_in
from divseg_engine.models.basic.zoom import SIDE
from divseg_engine.models.prompt import Prompt

SHAPE = (900, 900)


def zoomed_in_on(mask, turns):
    """The last view, the mask's box and the passes, for a network that always finds the mask."""
    scribbles = np.zeros(SHAPE, np.uint8)
    scribbles[118:122, 430:470] = 1
    mask, scribbles = (np.ascontiguousarray(np.rot90(plane, turns)) for plane in (mask, scribbles))
    views = []

    def run_shape_network(view, marks, cues):
        views.append(view)
        return np.stack([16 * view.coverage(mask) - 8, np.ones((SIDE, SIDE))]).astype(np.float32)

    zoom_in(
        Pyramid(np.zeros((*SHAPE, 3), np.uint8)), Prompt.of(SHAPE, scribbles), run_shape_network
    )
    return views[-1].region, bounding_box(mask), len(views)


@pytest.mark.parametrize("turns", range(4))
def test_the_view_follows_a_long_stem_to_its_end(turns):
    mushroom = np.zeros(SHAPE, bool)
    mushroom[100:140, 150:750] = mushroom[100:800, 440:460] = True
    seen, extent, _ = zoomed_in_on(mushroom, turns)
    assert union(seen, extent) == seen


@pytest.mark.parametrize("turns", range(4))
def test_the_edge_of_the_photo_costs_no_further_pass(turns):
    block = np.zeros(SHAPE, bool)
    block[:200, 350:550] = True
    assert zoomed_in_on(block, turns)[2] == 2
