"""A stack opens in the window as a clip whose planes share their display."""

import numpy as np
import tifffile

from divseg_engine.imaging.display import Display
from tests.gui.features.video.gestures import click_at, hint, open_frame, settle, shown
from tests.transfer.foreign import disc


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


def test_tracking_returns_to_the_outlined_plane_and_every_hint_leads_on(user, tmp_path):
    cell = np.array([disc(40, 30, 14 * (2 <= z <= 4), (60, 80)) for z in range(7)])
    noise = np.random.default_rng(0).normal(300, 20, (7, 2, 60, 80))
    planes = (noise + 900 * cell[:, None]).astype(np.uint16)
    tifffile.imwrite(tmp_path / "cells.tif", planes, imagej=True, metadata={"axes": "ZCYX"})
    user.open(tmp_path / "cells.tif")
    user.wait_until(lambda: "on a plane" in hint(user))
    assert "2 bands" in hint(user) and user.window.timeline.time.text() == "Plane"
    click_at(user, 3)
    user.dab((40, 30))
    user.press("Return")
    settle(user)
    user.press("Ctrl+T")
    assert shown(user)[1][2:5].replace("?", "d") == "dAd"
    assert open_frame(user) == 3 and not user.window.timeline.playback_view.isVisible()
    click_at(user, 0)
    user.wait_until(lambda: "absent here" in hint(user))
    assert "Shift+N goes to a draft" in hint(user)
