"""A stack opens in the window as a clip whose planes share their display."""

import numpy as np
import tifffile

from divseg_engine.imaging.display import Display


def test_a_stack_opens_as_a_clip_and_is_adjusted_as_a_whole(user, tmp_path):
    planes = np.random.default_rng(0).integers(0, 900, (5, 60, 80), np.uint16)
    tifffile.imwrite(tmp_path / "cells.tif", planes)
    user.open(tmp_path / "cells.tif")
    user.wait_until(user.window.timeline.isVisible)
    assert user.document.name == "cells.tif/cells_0001.tif"
    assert len(user.window.session.overview.names) == 5
    user.settle()
    user.window.features.adjuster.apply(Display(brightness=0.5))
    user.settle()
    user.command("next_photo")
    user.wait_until(lambda: user.document.name == "cells.tif/cells_0002.tif")
    assert user.window.session.photo.loaded.display == Display(brightness=0.5)
