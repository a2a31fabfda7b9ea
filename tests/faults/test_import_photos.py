"""What an import says of a photo as a whole: its subset, and whether it is complete or done."""

from dataclasses import replace

import pytest

from divseg_engine.cli.main import main
from divseg_engine.project.project import LabelProject
from tests.faults.importing import CAT, DOG, coco, labels, load, only_box, stored, thing
from tests.transfer.foreign import Desk, labelme, painted, scene, yolo, zipped

A, B = coco(thing("cat", CAT)), coco(thing("cat", CAT, "b.jpg"))
SPLITS = {
    "coco": {"annotations/instances_train2017.json": A, "annotations/instances_val2017.json": B},
    "roboflow": {"train/_annotations.coco.json": A, "valid/_annotations.coco.json": B},
    "file names": {
        "x.json": coco(thing("cat", CAT, "train/a.jpg"), thing("cat", CAT, "set\\val\\b.jpg"))
    },
    "labelme": {"Training/a.json": labelme(), "Validation/b.json": labelme("b.jpg")},
    "yolo": {"labels/train/a.txt": yolo(), "labels/val/b.txt": yolo()},
    "masks": {"train/masks/a.png": painted(1, 2), "val/masks/b.png": painted(1, 2)},
}


@pytest.fixture
def desk(desk):
    desk.add_photos("a.jpg", "b.jpg")
    return desk


def fields(desk, name, default=None):
    return [desk.stored(photo).get(name, default) for photo in ("a.jpg", "b.jpg")]


@pytest.mark.parametrize("layout", SPLITS)
@pytest.mark.parametrize("is_zipped", [False, True])
def test_an_import_keeps_its_split(desk, layout, is_zipped):
    files = SPLITS[layout]
    desk.load({"x.zip": zipped(files)} if is_zipped else files, at="x.zip" * is_zipped)
    assert fields(desk, "subset") == ["train", "val"]
    assert desk.command("--undo") == 0 and stored(desk) == ({}, [])


@pytest.mark.parametrize("layout", ["coco", "roboflow", "labelme", "masks"])
def test_a_split_that_comes_one_file_at_a_time_is_kept(desk, layout):
    for name, content in SPLITS[layout].items():
        desk.load({name: content}, at=name)
    assert fields(desk, "subset") == ["train", "val"]


def test_names_that_are_no_split_give_no_subset(tmp_path):
    desk = Desk(tmp_path / "test")
    desk.add_photos("a.jpg", "b.jpg", "val.jpg")
    desk.source = tmp_path / "test"
    guesses = coco(thing("cat", CAT, "b.jpg", score=0.5))
    for name, content in {
        "instances_trainval.json": A,
        "runs/val2/predictions.json": guesses,
        "val.json": labelme("val.jpg"),
    }.items():
        desk.load({name: content}, at=name)
    files, _ = stored(desk)
    assert len(files) == 3 and not any("subset" in file for file in files.values())


def test_a_photo_changes_its_subset_only_on_request(desk):
    desk.load({"val.json": A}, at="val.json")
    desk.load({"train.json": A}, at="train.json", status=2)
    assert "a.jpg: the photo is in val" in desk.said
    desk.load({}, "--on-conflict", "replace", at="train.json")
    assert labels(desk).subset == "train"
    assert desk.command("--undo") == 0 and labels(desk).subset == "val"


@pytest.mark.parametrize(
    "broken",
    [
        only_box("dog", DOG),
        thing("dog", DOG, segmentation=[[1, 2, 3, 4]]),
        thing("dog", (500, 500, 600, 600)),
    ],
)
def test_a_photo_whose_object_was_skipped_is_known_to_lack_it(desk, broken):
    load(desk, coco(thing("cat", CAT), broken, broken | {"photo": "b.jpg"}), "--done")
    assert fields(desk, "lacks_object") == [True, True] and "done" not in fields(desk, "status")
    flagged = stored(desk)
    load(desk, coco(thing("dog", DOG, score=0.9), photos=["b.jpg"]))
    assert fields(desk, "lacks_object") == [True, True]
    load(desk, coco(thing("cat", CAT), thing("dog", DOG), thing("dog", DOG, "b.jpg")))
    assert fields(desk, "lacks_object") == [None, None]
    assert desk.command("--undo") == desk.command("--undo") == 0 and stored(desk) == flagged
    assert desk.command("--undo") == 0 and stored(desk) == ({}, [])


def test_labels_of_another_class_do_not_supply_a_skipped_object(desk):
    load(desk, coco(thing("cat", CAT), only_box("dog", DOG)))
    load(desk, coco(thing("bird", (2, 2, 14, 14))))
    assert labels(desk).lacks_object


def test_a_photo_that_lacks_an_object_is_exported_once_it_is_marked_done(desk, tmp_path):
    load(desk, coco(thing("cat", CAT), only_box("dog", DOG), thing("cat", CAT, "b.jpg")))

    def exported():
        out = tmp_path / "out"
        assert main(["export", str(desk.photos), "--format", "png", "--out", str(out)]) == 0
        return sorted(file.stem for file in (out / "masks").rglob("*.png"))

    assert exported() == ["b"]
    LabelProject.open(desk.photos).update("a.jpg", lambda old: replace(old, done=True))
    assert exported() == ["a", "b"]


@pytest.mark.parametrize("options", [(), ("--as-is",), ("--done",)])
def test_photos_that_are_listed_with_no_object_stay_open(desk, options):
    names = [f"{n}.jpg" for n in range(9)]
    desk.add_photos(*names)
    load(desk, coco(thing("cat", CAT), photos=names), *options)
    wanted = "done" if "--done" in options else "new"
    assert {desk.stored(name)["status"] for name in names} == {wanted}


@pytest.mark.parametrize("kind", ["coco", "voc", "yolo", "labelme", "png"])
def test_an_empty_photo_of_our_own_export_comes_back_done(desk, tmp_path, kind):
    load(desk, coco(thing("cat", CAT), photos=["b.jpg"]), "--done")
    other = Desk(tmp_path / "other")
    other.add_photos("a.jpg", "b.jpg")
    assert main(["export", str(desk.photos), "--format", kind, "--out", str(other.source)]) == 0
    other.load({})
    assert other.stored("b.jpg")["status"] == "done"


def test_our_coco_file_says_by_itself_which_photos_are_done(desk, tmp_path):
    desk.add_photos("a.jpg", "b.jpg", "c.jpg")
    load(desk, coco(thing("cat", CAT), photos=["b.jpg"]), "--done")
    load(desk, coco(thing("cat", CAT, "c.jpg")))
    out = tmp_path / "out"
    assert main(["export", str(desk.photos), "--format", "coco", "--out", str(out)]) == 0
    other = Desk(tmp_path / "other")
    other.add_photos("a.jpg", "b.jpg", "c.jpg")
    other.load({file.name: file.read_bytes() for file in (out / "annotations").iterdir()})
    assert [other.stored(f"{x}.jpg")["status"] for x in "abc"] == ["done", "done", "started"]


def test_two_formats_with_different_labels_need_a_choice(desk):
    desk.load({"x.json": A, "drawn/a.json": labelme(names=["cat"])}, "--dry-run")
    desk.load({"drawn/a.json": labelme()}, status=2)
    assert "--format coco or labelme" in desk.said and stored(desk) == ({}, [])
    desk.load({}, "--format", "labelme")
    assert len(labels(desk).objects) == 2


def test_a_file_that_was_added_to_our_export_is_not_taken_as_finished(desk):
    load(desk, A)
    out = desk.source / "out"
    assert main(["export", str(desk.photos), "--format", "labelme", "--out", str(out)]) == 0
    desk.load({"out/b.json": labelme("b.jpg", names=[]), "out/b.jpg": scene(1)}, at="out")
    assert desk.stored("b.jpg")["status"] == "new"


@pytest.mark.parametrize("key", ["score", "confidence", "predicted_iou", "attributes"])
def test_a_models_guesses_become_drafts_with_their_scores(desk, key):
    high, low = ({key: {"score": x} if key == "attributes" else x} for x in (0.9, 0.004))
    guesses = thing("cat", CAT, **high), thing("dog", DOG, **low)
    load(desk, coco(*guesses, photos=["b.jpg"]), "--done")
    assert [(x.draft, x.score) for x in labels(desk).objects] == [(True, 0.9), (True, 0.004)]
    assert "done" not in fields(desk, "status")


@pytest.mark.parametrize(("score", "kept"), [(0, 0), ("0.5", 0.5), (87, None), (-3.2, None)])
def test_a_score_on_any_scale_makes_a_draft(desk, score, kept):
    results = coco(thing("cat", CAT, score=score))["annotations"]
    load(desk, [results[0] | {"image_id": "a.jpg"}])
    assert [(x.draft, x.score) for x in labels(desk).objects] == [(True, kept)]


def test_a_photo_that_is_done_gets_no_guesses(desk):
    LabelProject.open(desk.photos).update("a.jpg", lambda old: replace(old, done=True))
    load(desk, coco(thing("cat", CAT, score=0.9)))
    assert not labels(desk).objects and "get no drafts" in desk.said
