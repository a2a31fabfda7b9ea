from types import SimpleNamespace

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from divseg_engine.core.regions import whole
from divseg_engine.fewshot.flow import flow_splits
from divseg_engine.fewshot.grids import centre_directions
from divseg_engine.imaging.views import View
from tests.fewshot.dishes import SHAPE, disc, match


@settings(max_examples=15)
@given(st.lists(st.integers(8, 13), min_size=1, max_size=5), st.integers(20, 100))
def test_true_directions_part_a_chain_of_touching_discs(radii, y):
    centres = 5 + 2 * np.cumsum(radii) - radii - 3 * np.arange(len(radii))
    numbers = np.zeros(SHAPE, int)
    for number, (x, radius) in enumerate(zip(centres, radii, strict=True), 1):
        numbers[disc(x, y, radius)] = number
    truths = [numbers == number + 1 for number in range(len(radii))]
    directions = sum(centre_directions(mask) * mask[..., None] for mask in truths)
    heatmap = SimpleNamespace(typical_side=lambda _: 18, direction_on=lambda _: directions)
    labels = next(flow_splits(heatmap, View(whole(SHAPE), SHAPE), numbers > 0))
    assert match([(labels == n) & (numbers > 0) for n in np.unique(labels[numbers > 0])], truths)
