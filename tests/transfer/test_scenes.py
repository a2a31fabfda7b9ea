"""Scenes with regions, things and void go out and come back."""

import shutil
from dataclasses import replace

import numpy as np
import pytest

from divseg_engine.core.files.listing import LABELS_FOLDER
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.project.project import LabelProject
from tests.transfer.projects import (
    SHAPE,
    box,
    expected,
    export,
    load,
    make_project,
    objects_of,
    pixels,
    read_json,
)

REGIONS = {"sky", "road"}


def scene_project(folder, objects, void=None):
    project = make_project(folder, {"a.png": objects})
    for item in project.classes:
        project.class_store.change(
            lambda x, item=item: x.flagged(item.id, region=item.name in REGIONS)
        )
    project.save_classes()
    project.update("a.png", lambda labels: replace(labels, void=void))
    return project


def panoptic_segments(out):
    """Read an export as panopticapi does. Returns its JSON, and each segment's mask."""
    content = read_json(out / "annotations/panoptic_train.json")
    (annotation,), (image,) = content["annotations"], content["images"]
    assert annotation["image_id"] == image["id"]
    assert (out / "images/train" / image["file_name"]).is_file()
    ids = pixels(out / "annotations/panoptic_train" / annotation["file_name"]) @ [1, 256, 65536]
    assert {*np.unique(ids)} - {0} == {segment["id"] for segment in annotation["segments_info"]}
    return content, [(segment, ids == segment["id"]) for segment in annotation["segments_info"]]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("kind", "style"), [("coco", "panoptic"), ("voc", ""), ("png", "class")])
def test_a_scene_comes_back_the_same(tmp_path, kind, style, seed):
    values = np.random.default_rng(seed).integers(0, 6, (8, 10)).repeat(4, 0).repeat(4, 1)
    names = ["sky", "road", "car", *["car"] * (kind != "png")]
    objects = [(name, values == value) for value, name in enumerate(names, 1)]
    void = Mask.from_array(values == 5)
    project = scene_project(tmp_path / "photos", objects, void)
    export(project, tmp_path / "out", kind, style)
    shutil.rmtree(project.folder / LABELS_FOLDER)
    project = LabelProject.open(project.folder)
    load(project, "", tmp_path / "out")
    assert objects_of(project, "a.png") == expected(objects)
    assert project.read("a.png").void == void
    assert {item.name for item in project.classes if item.region} == REGIONS


def test_panoptic_segments_do_not_overlap_and_a_region_is_one(tmp_path):
    left, right, road = box(0, 0, 10, 9), box(30, 0, 40, 9), box(0, 12, 40, 32)
    car, van = box(5, 15, 12, 20), box(20, 15, 30, 25)
    objects = [("sky", left), ("sky", right), ("road", road), ("car", car), ("car", van)]
    export(scene_project(tmp_path / "photos", objects), tmp_path / "out", "coco", "panoptic")
    content, segments = panoptic_segments(tmp_path / "out")
    categories = {x["id"]: (x["name"], x["isthing"]) for x in content["categories"]}
    assert sorted(categories.values()) == [("car", 1), ("road", 0), ("sky", 0)]
    found = [(categories[segment["category_id"]][0], mask) for segment, mask in segments]
    wanted = [("sky", left | right), ("road", road & ~car & ~van), ("car", car), ("car", van)]
    assert expected(found) == expected(wanted)
    for segment, mask in segments:
        x0, y0, x1, y1 = Mask.from_array(mask).box
        assert mask.shape == SHAPE
        assert (segment["area"], segment["bbox"]) == (mask.sum(), [x0, y0, x1 - x0, y1 - y0])
        assert (segment["iscrowd"], "segmentation" in segment) == (0, False)
