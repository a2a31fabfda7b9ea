"""A stack is a clip of its planes, in the project, in tracking, and in imports and exports."""

import json

import numpy as np
import pytest
import tifffile

from divseg_engine import Project
from divseg_engine.cli.main import main
from divseg_engine.imaging.clips import clips_of
from divseg_engine.imaging.display import Display
from divseg_engine.project.project import LabelProject
from tests.faults.exported_sets import export, sides
from tests.transfer.foreign import Desk, disc
from tests.transfer.projects import label

SHAPE, DEPTH = (60, 80), 5
PLANES = [f"cells.tif/cells_{n:04}.tif" for n in range(1, DEPTH + 1)]
LEFT = np.array([disc(20 + z, 30, 10, SHAPE) for z in range(DEPTH)])
RIGHT = np.array([disc(60, 20, 8 * (z in (1, 2)), SHAPE) for z in range(DEPTH)])
VOLUME = (LEFT + 2 * RIGHT).astype(np.uint16)
PIXELS = (np.random.default_rng(0).normal(300, 20, VOLUME.shape) + 900 * (VOLUME > 0)).astype("u2")


def save(path, values, axes="ZYX", **options):
    path.parent.mkdir(parents=True, exist_ok=True)
    tifffile.imwrite(path, values, photometric="minisblack", metadata={"axes": axes}, **options)


@pytest.fixture
def desk(tmp_path):
    save(tmp_path / "cells.tif", PIXELS)
    desk = Desk(tmp_path)
    (tmp_path / "cells.tif").rename(desk.photos / "cells.tif")
    return desk


def label_planes(folder, planes=range(DEPTH)):
    project = LabelProject.open(folder)
    for z in planes:
        label(project, PLANES[z], [("cell", LEFT[z])])
    return project


def test_the_planes_are_photos_in_their_stacks_place_and_form_a_clip(desk):
    desk.add_photos("a.jpg", "z.jpg")
    save(desk.photos / "t.ome.tif", np.stack([PIXELS[:2]] * 2), "TZYX")
    names = Project.open(desk.photos).photos()
    series = [[f"t.ome.tif/t_000{t}_000{z}.tif" for z in (1, 2)] for t in (1, 2)]
    assert names == ["a.jpg", *PLANES, *series[0], *series[1], "z.jpg"]
    assert [list(x.names) for x in clips_of(desk.photos, names) if x.stack] == [PLANES, *series]
    assert not (desk.photos / "divseg-labels").exists()


def test_every_labelled_plane_is_exported_and_all_share_a_subset(desk, tmp_path):
    label_planes(desk.photos)
    assert export(desk.photos, tmp_path / "out", "--val", "0.4") == 0
    files = sorted((tmp_path / "out/images").rglob("*.tif"))
    assert np.array_equal([tifffile.imread(file) for file in files], PIXELS)
    assert len({file.parent for file in files}) == 1
    assert export(desk.photos, tmp_path / "yolo", "--val", "0", kind="yolo") == 0
    assert len(sides(tmp_path / "yolo")) == DEPTH


def test_labels_follow_a_renamed_stack_and_survive_new_metadata(desk):
    label_planes(desk.photos, [1, 3])
    (desk.photos / "cells.tif").rename(desk.photos / "b.tif")
    project = LabelProject.open(desk.photos)
    assert list(project.scan().summaries) == ["b.tif/b_0002.tif", "b.tif/b_0004.tif"]
    project.move_label_files()
    changed = PIXELS.copy()
    changed[3] += 1
    save(desk.photos / "b.tif", changed, resolution=(3, 3), software="another program")
    assert list(LabelProject.open(desk.photos).scan().problems) == ["b.tif/b_0004.tif"]


def test_a_display_holds_for_all_planes(desk):
    project = LabelProject.open(desk.photos)
    project.set_display(PLANES[1], Display(brightness=0.5))
    assert {project.photo(name).display for name in PLANES} == {Display(brightness=0.5)}


def test_a_stack_that_was_labelled_as_one_photo_stays_one(desk, tmp_path):
    stored = LabelProject.open(desk.photos)
    label(stored, "cells.tif", [("cell", LEFT[0])])
    file = stored.labels_path("cells.tif")
    assert json.loads(file.read_bytes())["format"] == 1
    (desk.photos / "cells.tif").rename(desk.photos / "b.tif")
    project = Project.open(desk.photos)
    assert project.photos() == ["b.tif"]
    assert np.array_equal(project.objects("b.tif")[0].mask, LEFT[0])
    assert export(desk.photos, tmp_path / "out", "--val", "0") == 0
    assert np.array_equal(tifffile.imread(tmp_path / "out/images/train/b.tif"), PIXELS)


def test_a_script_may_name_a_stack_for_its_first_plane(desk):
    project = Project.open(desk.photos)
    project.add_drafts("cells.tif", [LEFT[0]], "cell", source="script")
    assert project.photos() == PLANES
    assert len(project.objects(desk.photos / PLANES[0], drafts=True)) == 1


def test_an_object_is_tracked_through_the_volume(desk):
    label_planes(desk.photos, [2])
    assert main(["track", str(desk.photos), "--model", "basic"]) == 0
    project = Project.open(desk.photos)
    for name, truth in zip(PLANES, LEFT, strict=True):
        [item] = project.objects(name) or project.objects(name, drafts=True)
        assert (item.mask & truth).sum() > 0.8 * (item.mask | truth).sum()
