import numpy as np
import pytest

from divseg_engine.fewshot.grids import view_around
from divseg_engine.fewshot.training_samples import _on_view
from divseg_engine.imaging.masks.mask import Mask


@pytest.mark.parametrize("row", range(1000, 1004))
def test_a_thin_line_in_a_large_photo_does_not_become_its_whole_view(row):
    line = Mask.from_crop(np.ones((1, 2000), bool), 1000, row, (3000, 4000))
    _, inside = _on_view(line, view_around(line.box, line.shape))
    assert inside.any(axis=1).sum() == 1
