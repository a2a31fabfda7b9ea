"""What was imported and not edited goes out as it came, and a model's results find their photos."""

import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.project.project import LabelProject
from tests.faults.exported_sets import add_photos, export
from tests.transfer.foreign import CAT, SHAPE, Desk, coco, labelme, run_lengths, yolo

OUTLINE = [[20.25, 30.5, 60.75, 30, 41.5, 80.13], [90, 50, 140.5, 40, 130, 100]]
LICENCE = {"id": 4, "name": "Attribution", "url": "http://creativecommons.org/licenses/by/2.0/"}
RLE = {"size": list(SHAPE), "counts": run_lengths(CAT)}


def real_coco(outline=OUTLINE):
    url = "http://images.cocodataset.org/train2017/a.jpg"
    content = coco(id=391895, license=4, coco_url=url) | {"licenses": [LICENCE]}
    content["categories"] = [{"id": 0, "name": "cat", "supercategory": "pet"}]
    shared = {"image_id": 391895, "category_id": 0, "area": 812.5, "bbox": [20.25, 30, 40.5, 50]}
    content["annotations"] = [
        shared | {"id": 151091, "segmentation": outline, "iscrowd": 0},
        shared | {"id": 900100391895, "segmentation": RLE, "iscrowd": 1},
    ]
    return content


def exported(desk, *options, subset="train"):
    out = desk.photos.parent / "out"
    assert export(desk.photos, out, *(options or ("--val", "0"))) == 0
    content = json.loads((out / f"annotations/instances_{subset}.json").read_bytes())
    content["annotations"].sort(key=lambda annotation: annotation["id"])
    return content


@settings(max_examples=5, derandomize=True, suppress_health_check=list(HealthCheck))
@given(st.lists(st.floats(0, 1, width=16), min_size=8, max_size=8))
def test_a_coco_file_comes_back_as_it_was(tmp_path_factory, shifts):
    desk = Desk(tmp_path_factory.mktemp("coco"))
    original = real_coco([np.add([90, 20, 150, 20, 150, 90, 90, 90], shifts).tolist()])
    desk.load({"x.json": original})
    content = exported(desk)
    assert {key: content[key] for key in original} == original


def test_an_edited_object_keeps_its_id_and_gets_its_new_outline(desk):
    desk.load({"x.json": real_coco()})
    corner = Mask.from_box((0, 0, 4, 5), SHAPE)

    def edit(labels):
        first, crowd = labels.objects
        return replace(labels, objects=(replace(first, mask=corner), crowd)).with_all([crowd])

    LabelProject.open(desk.photos).update("a.jpg", edit)
    add_photos(desk.photos, ["b.png"])
    content = exported(desk)
    assert [image["id"] for image in content["images"]] == [391895, 391896]
    assert len({annotation["id"] for annotation in content["annotations"]}) == 4
    [edited] = (x for x in content["annotations"] if x["area"] == 20)
    assert (edited["id"], edited["bbox"]) == (151091, [0, 0, 4, 5])


@pytest.mark.parametrize("option", [("--style", "rle"), ("--simplify", "1")])
def test_a_chosen_style_wins_over_the_imported_outline(desk, option):
    desk.load({"x.json": real_coco()})
    assert exported(desk, "--val", "0", *option)["annotations"][0]["segmentation"] != OUTLINE


def test_two_imports_with_the_same_ids_go_out_with_distinct_ones(desk):
    desk.add_photos("a.jpg", "b.jpg")
    for name in "a", "b":
        desk.load({f"{name}.json": coco(f"{name}.jpg")}, at=f"{name}.json")
    content = exported(desk)
    assert [image["id"] for image in content["images"]] == [1, 2]
    assert [annotation["id"] for annotation in content["annotations"]] == [1, 2, 3, 4]


def test_yolo_and_labelme_outlines_come_back_as_they_were(desk, tmp_path):
    desk.add_photos("a.jpg", "b.jpg")
    desk.load({"yolo/a.txt": yolo(), "yolo/classes.txt": "cat\ndog"}, at="yolo")
    desk.load({"b.json": labelme("b.jpg")}, at="b.json")
    for kind in "yolo", "labelme":
        assert export(desk.photos, tmp_path / kind, "--val", "0", kind=kind) == 0
    assert (tmp_path / "yolo/labels/train/a.txt").read_text().split() == yolo().split()
    shapes = json.loads((tmp_path / "labelme/b.json").read_bytes())["shapes"]
    assert sorted(x["points"] for x in shapes) == [x["points"] for x in labelme()["shapes"]]


def result(image_id, category_id=1):
    box = [[0, 90, 40, 90, 40, 115, 0, 115]]
    return {"image_id": image_id, "category_id": category_id, "segmentation": box, "score": 0.5}


def drafted(desk):
    names = LabelProject.open(desk.photos).photos()
    drafts = {name: [x for x in desk.stored(name)["objects"] if x.get("draft")] for name in names}
    return {name: [x["class_name"] for x in found] for name, found in drafts.items() if found}


def test_results_find_the_photos_of_our_export_after_later_changes(desk):
    add_photos(desk.photos, ["b.png", "c.png"])
    ids = {image["file_name"]: image["id"] for image in exported(desk)["images"]}
    add_photos(desk.photos, ["a.png"], 5, "dog")
    (desk.photos / "c.png").rename(desk.photos / "d.png")
    exported(desk)
    desk.load({"runs/results.json": [result(ids["c.png"], 2)]})
    assert drafted(desk) == {"d.png": ["dog"]}


@pytest.mark.parametrize("place", ["results/set.json", "annotations/instances_val.json", ""])
def test_results_go_by_the_ids_of_a_set_that_lies_near_or_was_imported(desk, place):
    desk.add_photos("a.jpg", "b.jpg")
    if not place:
        desk.load({"x.json": coco("b.jpg", id=1)})
    files = {"results/r.json": [result(1, 2)], place or "x.json": coco("b.jpg") if place else {}}
    desk.load(files, at="results/r.json")
    assert drafted(desk) == {"b.jpg": ["dog"]}


@pytest.mark.parametrize(
    ("name", "wanted"),
    [("predictions.json", "001.png"), ("coco_instances_results.json", "000.png"), ("r.json", "")],
)
def test_a_number_is_an_id_or_a_name_as_the_tool_means_it(desk, name, wanted):
    add_photos(desk.photos, ["000.png", "001.png"])
    exported(desk)
    assert export(desk.photos, desk.photos.parent / "yolo", "--val", "0", kind="yolo") == 0
    desk.load({name: [result(1)]}, status=0 if wanted else 2)
    assert drafted(desk) == ({wanted: ["cat"]} if wanted else {})
    assert wanted or "annotation file" in desk.said


def test_ultralytics_results_get_the_classes_of_the_export(desk, tmp_path):
    add_photos(desk.photos, ["000.png"])
    add_photos(desk.photos, ["001.png"], 5, "dog")
    assert export(desk.photos, tmp_path / "dogs", "--val", "0", "--class", "dog", kind="yolo") == 0
    desk.load({"predictions.json": [result(0)]})
    assert drafted(desk) == {"000.png": ["dog"]}
    assert export(desk.photos, tmp_path / "all", "--val", "0", kind="yolo") == 0
    desk.load({"predictions.json": [result(1)]})
    assert drafted(desk)["001.png"] == ["class 1"]  # The two exports disagree on that number.


def test_results_with_unknown_ids_name_the_way_out(desk):
    desk.load({"r.json": [result(7)]}, status=2)
    assert "annotation file" in desk.said


def test_results_for_youtube_vis_become_tracked_drafts(desk):
    desk.add_photos("v/0.jpg", "v/1.jpg", "v/2.jpg")
    video = {"id": 3, "width": 160, "height": 120, "file_names": ["v/0.jpg", "v/1.jpg", "v/2.jpg"]}
    masks = [Mask.from_array(mask).to_rle() for mask in (CAT, CAT & False, CAT)]
    files = {
        "valid.json": {"videos": [video], "categories": coco()["categories"]},
        "results.json": [{"video_id": 3, "category_id": 1, "score": 0.9, "segmentations": masks}],
    }
    desk.load(files, at="results.json")
    assert drafted(desk) == {"v/0.jpg": ["cat"], "v/2.jpg": ["cat"]} and "Skipped" not in desk.said


def test_results_do_not_pass_over_a_damaged_set_beside_them(desk):
    add_photos(desk.photos, ["a.png", "b.png"])
    exported(desk)
    files = {"r.json": [result(1)], "set.json": json.dumps(coco("b.png"))[:-9]}
    desk.load(files, at="r.json", status=2)
    assert "set.json: not valid JSON" in desk.said
