"""The files in `format-3` were written by the first release of that format. Never change them."""

import json
import shutil
from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import divseg_engine
from divseg_engine.project.project import LabelProject
from divseg_engine.project.storage.label_file import decode_labels, decode_summary, encode_labels
from divseg_engine.project.storage.project_file import decode_classes, encode_classes
from divseg_engine.project.storage.stored_json import DamagedFile, NewerFile
from divseg_engine.project.storage.summary import LabelSummary
from tests.faults.test_changed_photos import ARTIST, with_exif
from tests.project.labelled import LEFT, MIDDLE, RIGHT, block, contents, polygon
from tests.project.malformed import damaged_tree
from tests.project.storage.test_format_2 import FROZEN, frozen

LABELS = (FROZEN / "format-3/labels/a.png.json").read_bytes()
CLASSES = (FROZEN / "format-3/labels/project.json").read_bytes()


@pytest.fixture
def project(tmp_path, user_folders):
    (user_folders / "person-id").write_text("0123456789abcdef")
    shutil.copytree(FROZEN / "format-3/photos", tmp_path, dirs_exist_ok=True)
    return frozen(tmp_path, "format-3")


def test_a_project_of_format_3_opens(project):
    assert [(x.name, x.region, x.imported) for x in project.classes] == [
        ("cat", False, {"coco": {"supercategory": "animal"}}),
        ("road", True, {}),
    ]
    labels = project.read("a.png")
    assert [(x.mask.box, x.z_order, x.attributes, x.imported) for x in labels.objects] == [
        (LEFT, 2, {"occluded": True, "pose": "assis"}, {"coco": {"keypoints": [3, 4, 2]}}),
        (MIDDLE, -1, {}, {}),
    ]
    assert (labels.void, labels.subset) == (block((0, 20, 32, 24)), "val")
    assert (labels.lacks_object, labels.imported) == (True, {"coco": {"license": 3}})
    assert [(work.drawing.marks, work.reopened) for work in labels.all_unfinished] == [
        ((polygon(RIGHT),), None),
        ((polygon(MIDDLE),), None),
        ((polygon(LEFT),), 1),
    ]
    assert labels.next_id == 5
    assert project.ensure_classes(["new"]) == {"new": 6}


def test_the_stored_image_hashes_outlast_an_edit_of_metadata(project):
    with_exif(project.photo_path("c.jpg"), {ARTIST: "someone"})
    with project.photo_path("a.png").open("ab") as file:
        file.write(b"\0\0\0\0tEXt\0\0\0\0")
    assert project.read("c.jpg").done and project.read("a.png").objects


def test_saving_writes_what_was_read(project):
    data = project.encode("a.png", project.load("a.png").labels, project.classes)
    assert json.loads(data) == json.loads(LABELS)
    assert json.loads(encode_classes(project.classes)) == json.loads(CLASSES)


@pytest.mark.parametrize("name", ["format-1", "format-2", "format-3"])
def test_every_format_opens_unchanged_and_an_edit_loses_nothing(tmp_path, name):
    file = frozen(tmp_path, name).labels_folder / "a.png.json"
    before, project = contents(tmp_path), divseg_engine.Project.open(tmp_path)
    objects = {photo: project.objects(photo, drafts=True) for photo in project.photos()}
    assert objects["a.png"] and contents(tmp_path) == before
    assert project.add_drafts("a.png", block((0, 16, 4, 19)).to_array(), "new", source="net") == 1
    old, new = json.loads(before[file]), json.loads(file.read_bytes())
    new["objects"].sort(key=lambda item: item["id"])
    assert new["objects"].pop()["source"] == "net"
    assert {key: new[key] for key in old} == old | {"format": 3}
    assert LabelProject.open(tmp_path).read("a.png").unfinished or "unfinished" not in old


@pytest.mark.parametrize("version", [2, 3])
@settings(derandomize=True, max_examples=150, deadline=None)
@given(source=st.data())
def test_a_damaged_file_is_refused_or_can_be_saved_again(version, source):
    good = json.loads((FROZEN / f"format-{version}/labels/a.png.json").read_bytes())
    data = json.dumps(source.draw(damaged_tree(good))).encode()
    with suppress(DamagedFile, NewerFile):
        labels, names = decode_labels(data, Path())
        assert decode_summary(data, Path())[0] == LabelSummary.of(labels)
        classes = decode_classes(CLASSES, Path()).with_new((*item, None) for item in names.items())
        assert decode_labels(encode_labels(labels, classes), Path())[0] == labels
