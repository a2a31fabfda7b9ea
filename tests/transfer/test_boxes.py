"""Boxes of other tools become drafts. A plain rule stands in for the model here."""

import json

import pytest

from divseg_engine.core.errors import Cancelled, InputError
from divseg_engine.core.tasks import CancelToken
from divseg_engine.formats.catalogue import ImportOptions
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.project.document import Document
from divseg_engine.project.labels.photo_labels import LabelObject
from divseg_engine.project.undo import undo_import
from divseg_engine.transfer.importing.applying import Outline
from divseg_engine.transfer.importing.steps import plan_import
from divseg_engine.transfer.importing.summary import import_report
from tests.transfer.projects import SHAPE, box, contents, import_labels, label, make_project

CAT, DOG = (4, 8, 20, 24), (24, 4, 36, 16)


def shrinking(photo, boxes, cancel):
    inner = ((x0 + 1, y0 + 1, x1 - 1, y1 - 1) for x0, y0, x1, y1 in boxes)
    return [Outline(Mask.from_box(each, SHAPE), 0.75, 0.25) for each in inner]


def coco(*annotations, images=("a",)):
    return json.dumps(
        {
            "images": [{"id": name, "file_name": f"{name}.png"} for name in images],
            "categories": [{"id": 1, "name": "cat"}, {"id": 2, "name": "dog"}],
            "annotations": [{"image_id": "a", "category_id": 1} | each for each in annotations],
        }
    )


def voc_object(name, x0, y0, x1, y1):
    sides = f"<xmin>{x0 + 1}</xmin><ymin>{y0 + 1}</ymin><xmax>{x1}</xmax><ymax>{y1}.0</ymax>"
    return f"<object><name>{name}</name><bndbox>{sides}</bndbox></object>"


def studio_region(name, x, y, width, height):
    value = {"x": x, "y": y, "width": width, "height": height, "rectanglelabels": [name]}
    return {"original_width": 40, "original_height": 32, "value": value}


def labelme_shape(name, corners):
    return {"label": name, "shape_type": "rectangle", "points": corners}


NAMES = {"classes.txt": "cat\ndog\n"}
TWO_BOXES = {"bbox": [4, 8, 16, 16]}, {"bbox": [24, 4, 12, 12], "category_id": 2}
REGIONS = [studio_region("cat", 10, 25, 40, 50), studio_region("dog", 60, 12.5, 30, 37.5)]
RECTANGLES = [labelme_shape("cat", [[19, 23], [4, 8]]), labelme_shape("dog", [[24, 4], [35, 15]])]
SOURCES = {
    "yolo": NAMES | {"a.txt": "0 0.3 0.5 0.4 0.5\n1 0.75 0.3125 0.3 0.375\n"},
    "yolo predictions": NAMES | {"a.txt": "0 0.3 0.5 0.4 0.5 0.9\n1 0.75 0.3125 0.3 0.375 0.8\n"},
    "yolo poses": {
        "data.yaml": "names: [cat, dog]\nkpt_shape: [1, 3]\n",
        "a.txt": "0 0.3 0.5 0.4 0.5 0.3 0.5 2\n1 0.75 0.3125 0.3 0.375 0 0 0\n",
    },
    "coco": {"a.json": coco(TWO_BOXES[0] | {"segmentation": []}, TWO_BOXES[1])},
    "voc": {
        "Annotations/a.xml": "<annotation><filename>old.jpg</filename>"
        "<size><width>40</width><height>32</height></size>"
        f"{voc_object('cat', *CAT)}{voc_object('dog', *DOG)}</annotation>"
    },
    "cvat": {
        "annotations.xml": '<annotations><image name="a.png" width="40" height="32">'
        '<box label="cat" xtl="4" ytl="8" xbr="20" ybr="24"/>'
        '<box label="dog" xtl="24" ytl="4" xbr="36" ybr="16"/></image></annotations>'
    },
    "label studio": {
        "a.json": json.dumps([{"data": {"image": "a.png"}, "annotations": [{"result": REGIONS}]}])
    },
    "labelme": {"a.json": json.dumps({"shapes": RECTANGLES})},
}


@pytest.fixture
def project(tmp_path):
    return make_project(tmp_path / "photos", dict.fromkeys(["a.png", "b.png", "c.png"]))


def source_of(project, files):
    folder = project.folder.parent / "source"
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    return folder


def load(project, files, outliner=shrinking, cancel=None, **choices):
    options = ImportOptions("", source_of(project, files), **{"boxes": True} | choices)
    return import_labels(project, options, None, cancel, outliner)


def drafts(project, name="a.png"):
    labels = project.read(name)
    return (
        [(project.classes[x.class_id].name, x.drawing.box) for x in labels.drafts] if labels else []
    )


@pytest.mark.parametrize("name", SOURCES)
def test_each_box_becomes_one_draft_of_its_class(project, name):
    report = load(project, SOURCES[name], mark_done=True)
    assert (report.skipped, "Imported 2 drafts" in report.headline) == ([], True)
    assert drafts(project) == [("cat", CAT), ("dog", DOG)]
    labels = project.read("a.png")
    cat = labels.objects[0]
    assert (cat.mask.box, cat.source, cat.score, labels.done) == (
        (5, 9, 19, 23),
        "box",
        0.9 if name == "yolo predictions" else 0.75,
        False,
    )
    before = contents(project.folder)
    assert "Imported 0 objects" in load(project, SOURCES[name], outliner=None).headline
    assert contents(project.folder) == before
    undo_import(project)
    assert (project.read("a.png"), list(project.classes)) == (None, [])


@pytest.mark.parametrize("name", sorted(SOURCES.keys() - {"labelme"}))
def test_without_the_flag_the_message_names_it(project, name):
    with pytest.raises(InputError, match="--boxes"):
        load(project, SOURCES[name], boxes=False)


def test_a_dry_run_needs_no_model_and_writes_nothing(project):
    before = contents(project.folder)
    options = ImportOptions("", source_of(project, SOURCES["yolo"]), boxes=True)
    with plan_import(project, options) as plan:
        assert "Would import 2 drafts" in import_report(plan, project.classes, done=False).headline
    assert contents(project.folder) == before


def test_reviewed_boxes_do_not_come_again_and_are_not_taken_back(project):
    files = {"a.json": coco(*TWO_BOXES, {"bbox": [0, 26, 6, 6]}, {"bbox": [30, 26, 6, 6]})}
    load(project, files)
    document = Document.open(project, "a.png")
    document.accept_drafts([1])
    document.reject_drafts([2])
    document.reclassify([3], 2)
    document.save()
    assert "Imported 0 objects" in load(project, files).headline
    undo_import(project)
    labels = project.read("a.png")
    assert ([x.id for x in labels.objects], [x.id for x in labels.rejected]) == ([1, 3], [2])


def test_an_object_that_has_an_outline_needs_no_draft(project):
    label(project, "a.png", [("dog", box(25, 4, 36, 16))])
    outlined = {"segmentation": [[4, 8, 20, 8, 20, 24]]}
    report = load(project, {"a.json": coco(outlined, *TWO_BOXES)}, outliner=None)
    assert (drafts(project), "Imported 1 object" in report.headline) == ([], True)


def test_a_box_takes_the_place_of_a_guess(project):
    cat = project.ensure_classes(["cat"])["cat"]
    guess = LabelObject(0, cat, Mask.from_box(CAT, SHAPE))
    project.put_drafts("a.png", "suggest", [guess], job_notes={"suggest": "1"})
    load(project, SOURCES["coco"])
    assert drafts(project) == [("cat", CAT), ("dog", DOG)]
    undo_import(project)
    assert [item.source for item in project.read("a.png").drafts] == ["suggest"]


def test_a_photo_that_is_done_gets_no_draft(project):
    label(project, "a.png", [], done=True)
    assert any("marked done get no" in note for note in load(project, SOURCES["coco"]).notes)
    assert drafts(project) == []


def test_a_turned_box_bounds_its_draft(project):
    load(project, NAMES | {"a.txt": "0 0.5 0.125 0.8 0.5 0.5 0.875 0.2 0.5\n"})
    (item,) = project.read("a.png").drafts
    assert item.mask.contains(20, 16)
    assert not item.mask.contains(11, 7)


@pytest.mark.parametrize("bbox", [[4, 8, 0, 5], [4, 8, -3, 5], [90, 90, 5, 5], [1, 2], ["x"] * 4])
def test_a_bad_box_is_skipped(project, bbox):
    report = load(project, {"a.json": coco({"bbox": bbox, "id": 7}, TWO_BOXES[1])})
    assert ["annotation 7" in line for line in report.skipped] == [True]
    assert drafts(project) == [("dog", DOG)]


def test_a_box_in_which_nothing_is_found_is_a_draft_of_no_confidence(project):
    load(project, {"a.json": coco({"bbox": [4.2, 8, 0.2, 2]})})
    assert [(x.mask.box, x.score) for x in project.read("a.png").drafts] == [((4, 8, 5, 10), 0)]


THREE_PHOTOS = {"a.json": coco(*(TWO_BOXES[0] | {"image_id": x} for x in "abc"), images="abc")}


def test_a_stopped_import_keeps_its_photos_and_goes_on(project):
    cancel, seen = CancelToken(), []

    def outliner(photo, *rest):
        seen.append(photo.path.name)
        cancel.cancel()
        return shrinking(photo, *rest)

    with pytest.raises(Cancelled):
        load(project, THREE_PHOTOS, outliner, cancel)
    assert [len(drafts(project, f"{name}.png")) for name in "abc"] == [1, 0, 0]
    load(project, THREE_PHOTOS, outliner)
    assert seen == ["a.png", "b.png", "c.png"]


def test_many_writes_are_one_import_and_a_bad_photo_is_skipped(project, monkeypatch):
    for name in ("_SECONDS_BETWEEN_WRITES", "_WORK_PER_WRITE"):
        monkeypatch.setattr(f"divseg_engine.transfer.importing.applying.{name}", -1)

    def outliner(photo, *rest):
        if photo.path.name == "b.png":
            assert drafts(project) == [("cat", CAT)]
            raise InputError("b.png: it is cut off")
        return shrinking(photo, *rest)

    report = load(project, THREE_PHOTOS, outliner)
    assert (report.skipped, "2 drafts for 2" in report.headline) == (["b.png: it is cut off"], True)
    undo_import(project)
    assert not project.scan().summaries
