"""Storing drafts costs in step with their number."""

import cProfile
import pstats

import numpy as np
from PIL import Image

from divseg_engine import Project

SIDE = 240


def squares(count, shift):
    for number in range(count):
        y, x = (8 * place + shift for place in divmod(number, SIDE // 8))
        mask = np.zeros((SIDE, SIDE), bool)
        mask[y : y + 3, x : x + 3] = True
        yield mask


def calls_to_add(folder, count):
    """Count the function calls that add drafts to a photo that has as many."""
    folder.mkdir()
    Image.new("RGB", (SIDE, SIDE)).save(folder / "a.png")
    project = Project.open(folder)
    project.add_drafts("a.png", squares(count, 0), "cell", source="net")
    with cProfile.Profile() as profile:
        assert project.add_drafts("a.png", squares(count, 4), "cell", source="net") == count
    assert len(project.objects("a.png", drafts=True)) == 2 * count
    return pstats.Stats(profile).total_calls


def test_ten_times_the_drafts_take_about_ten_times_the_work(tmp_path):
    assert calls_to_add(tmp_path / "many", 300) < 12 * calls_to_add(tmp_path / "few", 30)
