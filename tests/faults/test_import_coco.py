"""All that a COCO file holds is kept, or is counted in the summary."""

import json
from dataclasses import replace

import numpy as np
import pytest

from divseg_engine.cli.main import main
from divseg_engine.project.project import LabelProject
from tests.faults.importing import (
    CAT,
    DOG,
    boxes,
    coco,
    labels,
    load,
    only_box,
    painted,
    stored,
    thing,
)
from tests.transfer.foreign import Desk

CRANES = {kind: {"name": "crane", "supercategory": kind} for kind in ("bird", "machine")}
POSE = {"name": "cat", "supercategory": "animal", "keypoints": ["nose"], "skeleton": [[1, 1]]}


@pytest.fixture
def desk(desk):
    desk.add_photos("a.jpg", "b.jpg")
    return desk


def exported(desk):
    out = desk.source / "out"
    command = ["export", str(desk.photos), "--format", "coco", "--val", "0", "--out", str(out)]
    assert main(command) == 0
    return json.loads((out / "annotations/instances_train.json").read_bytes())


def test_categories_with_one_name_and_no_parent_are_kept_apart_by_their_ids(desk):
    kinds = {"bird": {"name": "crane"}, "machine": {"name": "crane"}}
    load(desk, coco(thing("bird", CAT), thing("machine", DOG), categories=kinds))
    assert boxes(desk) == [("crane (1)", CAT), ("crane (2)", DOG)]


def test_categories_with_one_name_and_different_parents_are_kept_apart(desk):
    content = coco(thing("bird", CAT), thing("machine", DOG), categories=CRANES)
    for _ in range(2):
        load(desk, content)
        assert boxes(desk) == [("crane (bird)", CAT), ("crane (machine)", DOG)]
    load(desk, coco(thing("bird", CAT, "b.jpg"), categories={"bird": CRANES["bird"]}))
    assert boxes(desk, "b.jpg") == [("crane (bird)", CAT)]


def test_they_are_kept_apart_across_imports_too(desk):
    for kind, box in (("bird", CAT), ("machine", DOG)) * 2:
        load(desk, coco(thing(kind, box), categories={kind: CRANES[kind]}))
    assert boxes(desk) == [("crane", CAT), ("crane (machine)", DOG)]


@pytest.mark.parametrize("parent", ["", "none", "crane", None])
def test_a_missing_parent_makes_no_second_class(desk, parent):
    load(desk, coco(thing("bird", CAT), categories={"bird": CRANES["bird"]}))
    load(desk, coco(thing("x", DOG), categories={"x": {"name": "crane", "supercategory": parent}}))
    assert boxes(desk) == [("crane", CAT), ("crane", DOG)]


@pytest.mark.parametrize("attributes", [{"occluded": True, "colour": "röt"}, ["red", "small"]])
def test_attributes_keypoints_and_parents_are_written_back(desk, attributes):
    fields = {"attributes": attributes, "keypoints": [30, 40, 2], "num_keypoints": 1, "rank": 0}
    load(desk, coco(thing("cat", CAT, **fields), categories={"cat": POSE}))
    content = exported(desk)
    assert content["annotations"][0].items() >= fields.items()
    assert content["categories"][0].items() >= POSE.items()


def test_an_older_class_gets_its_fields_and_undo_takes_them_back(desk):
    load(desk, coco(thing("cat", CAT)))
    before = stored(desk)
    load(desk, coco(thing("cat", DOG), categories={"cat": POSE | {"isthing": 0}}))
    [cat] = LabelProject.open(desk.photos).classes
    assert cat.region and cat.imported["coco"]["supercategory"] == "animal"
    assert desk.command("--undo") == 0 and stored(desk) == before


@pytest.mark.parametrize("region", [thing, only_box])
def test_a_region_to_ignore_is_void(desk, region):
    load(desk, coco(thing("cat", CAT, ignore=0), region("cat", DOG, ignore=1)))
    assert boxes(desk) == [("cat", CAT)] and labels(desk).void.box == DOG
    assert not labels(desk).lacks_object
    assert desk.command("--undo") == 0 and stored(desk) == ({}, [])


def test_void_order_and_crowds_come_back_from_our_own_export(desk, tmp_path):
    cat = thing("cat", CAT, z_order=2, iscrowd=1, attributes={"occluded": False})
    load(desk, coco(cat, thing("cat", DOG, ignore=1)), "--as-is")
    other = Desk(tmp_path / "other")
    other.add_photos("a.jpg")
    load(other, exported(desk))
    assert labels(other).objects == tuple(replace(x, imported={}) for x in labels(desk).objects)
    assert labels(other).void == labels(desk).void
    assert "Not imported" not in other.said


@pytest.mark.parametrize("lists_all", [True, False])
def test_a_panoptic_file_has_void_and_regions(desk, lists_all):
    kinds = {"cat": {"name": "cat", "isthing": 1}, "sky": {"name": "sky", "isthing": 0}}
    segments = [{"id": 5, "category_id": 1}, {"id": 9, "category_id": 2}][: 1 + lists_all]
    content = coco(photos=["a.jpg"], categories=kinds)
    content["annotations"] = [{"image_id": 1, "file_name": "a.png", "segments_info": segments}]
    ids = painted((CAT, 5), (DOG, 9))
    desk.put({"x/a.png": np.dstack([ids, 0 * ids, 0 * ids])})
    load(desk, content)
    assert np.array_equal(labels(desk).void.to_array(), ids == 0)
    assert [item.region for item in LabelProject.open(desk.photos).classes] == [False, True]
    assert labels(desk).lacks_object != lists_all


def test_all_that_is_not_taken_is_counted(desk):
    content = coco(thing("cat", CAT, weight=float("nan")), thing("cat", DOG, "b.jpg"))
    content["annotations"] += [{"id": n, "image_id": 1, "caption": "A cat."} for n in (8, 9)]
    content["relations"] = [[1, 2]]
    for image in content["images"]:
        image["flickr_url"] = "https://example.com/a.jpg"
    load(desk, content)
    section = desk.said.partition("Not imported:")[2]
    for line in (
        "captions: 2",
        "'relations' of a file: 1",
        "'flickr_url' of an image: 2",
        "NaN: 1",
    ):
        assert line in section
    assert not labels(desk).lacks_object
