from pathlib import Path

import numpy as np
import pytest
import tifffile

from divseg_engine.imaging.display import Display
from divseg_engine.project.project import LabelProject
from tests.cli.scenes import DISC, PHOTO, RADIUS, SHAPE, run, save
from tests.cli.test_segment import proposals
from tests.measures import iou


@pytest.fixture
def project():
    """A photo whose disc shows in its last bands alone."""
    Path("photos").mkdir()
    bands = np.dstack([np.zeros((*SHAPE, 3), np.uint16), PHOTO * np.uint16(9)])
    tifffile.imwrite("photos/a.tif", bands, photometric="minisblack", planarconfig="contig")
    return LabelProject.open(Path("photos"))


def overlap(options, result="out"):
    assert run(f"segment {options} --click 64,48 --model basic --out out") == 0
    return max(iou(mask, DISC) for mask in proposals(result))


def test_the_models_see_the_bands_that_the_command_names(project, capsys):
    assert overlap("photos/a.tif --bands 4,5,6 --auto-levels --brightness 0.1") > 0.95
    assert run("segment photos/a.tif --click 9,9 --bands 7 --out out") == 2
    assert "only 6 bands" in capsys.readouterr().err


@pytest.mark.parametrize(("target", "result"), [("photos/a.tif", "out"), ("photos", "out/a")])
def test_the_models_see_what_the_window_showed(project, target, result):
    assert overlap(target, result) < 0.9
    project.set_display("a.tif", Display((3, 4, 5)))
    assert overlap(target, result) > 0.95


def test_small_logits_are_used():
    save(Path("a.png"), PHOTO)
    np.save("logits.npy", (28 - RADIUS)[2::4, 2::4])
    assert overlap("a.png --probability logits.npy") > 0.9
