"""`divseg suggest --every-pixel` with the lightest model, on composed scenes."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from divseg_engine.imaging.masks.label_maps import split_values
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.project.labels.photo_labels import LabelObject
from divseg_engine.project.project import LabelProject
from tests.cli.scenes import run, save
from tests.segment.landscapes import COLOURS, POND, landscape

COMMAND = "suggest photos --model basic --every-pixel --jobs 1"


def change(project, name, objects, **fields):
    version = project.load(name)
    labels = replace(version.labels.with_all(objects), **fields)
    project.save(name, labels, version.digest)


@pytest.fixture
def project():
    """Five scenes, of which three are done. Each class is named by its value in the truth."""
    for seed in range(5):
        save(Path("photos", f"{seed}.png"), landscape(seed)[0])
    project = LabelProject.open(Path("photos"))
    ids = project.ensure_classes(map(str, COLOURS))
    for value in COLOURS.keys() - {POND}:
        project.class_store.change(lambda x, value=value: x.flagged(ids[str(value)], region=True))
    project.save_classes()
    for seed in range(3):
        masks = enumerate(split_values(landscape(seed)[1]), 1)
        objects = [LabelObject(n, ids[str(value)], mask) for n, (value, mask) in masks]
        change(project, f"{seed}.png", objects, done=True)
    return project


def test_drafts_cover_all_that_is_not_labelled_or_void(project, capsys):
    kept, void = (Mask.from_box(box, (90, 120)) for box in ((0, 0, 9, 9), (50, 0, 70, 5)))
    change(project, "4.png", [LabelObject(1, 2, kept)], void=void)
    assert run(COMMAND) == 0
    for seed, rest in ((3, Mask((90, 120))), (4, kept | void)):
        drafts = project.read(f"{seed}.png").drafts
        assert (sum(x.mask.to_array() for x in drafts) == ~rest.to_array()).all()
        found = sum(x.mask.to_array() * int(project.classes[x.class_id].name) for x in drafts)
        assert (found == landscape(seed)[1])[found > 0].mean() > 0.98
        assert len(drafts) == 5  # Each of the two ponds is an object.
        assert all(0.5 < x.score <= 1 for x in drafts)
    capsys.readouterr()
    assert run(COMMAND) == 0
    assert "nothing has been learnt since" in capsys.readouterr().out
    assert run("undo photos") == 0
    assert not project.read("4.png").drafts


def test_a_folder_without_scenes_is_refused(capsys):
    save(Path("photos", "0.png"), np.zeros((20, 20, 3), np.uint8))
    project = LabelProject.open(Path("photos"))
    small = Mask.from_box((0, 0, 5, 5), (20, 20))
    change(project, "0.png", [LabelObject(1, project.ensure_classes(["a"])["a"], small)], done=True)
    assert run(COMMAND) == 2
    assert "no finished scene" in capsys.readouterr().err
    assert run(f"{COMMAND} --class a") == 2
    assert "takes no --class" in capsys.readouterr().err
