"""What an import leaves among the shared labels, and what taking it back may delete."""

import json
import shutil

import pytest

from divseg_engine.project.project import LabelProject
from tests.faults.importing import CAT, boxes, coco, load, thing
from tests.transfer.foreign import encoded, labelme, scene, zipped

FILES = {"x.json": coco(thing("cat", CAT, "new.jpg")), "new.jpg": scene(7)}
OTHER = FILES | {"new.jpg": scene(8)}
# What is imported, and what then overwrites it.
SOURCES = {
    "folder": (FILES, OTHER, ""),
    "archive": ({"x.zip": zipped(FILES)}, {"x.zip": zipped(OTHER)}, "x.zip"),
    "embedded": (
        {"new.json": labelme("new.jpg", encoded(scene(7), "JPEG"))},
        {"new.json": labelme("new.jpg", encoded(scene(8), "JPEG"))},
        "",
    ),
}


@pytest.fixture
def desk(desk, tmp_path):
    desk.source = tmp_path / "home" / "alice"
    desk.add_photos("a.jpg")
    return desk


def shared_text(desk):
    files = (desk.photos / "divseg-labels").rglob("*")
    return "".join(file.read_text() for file in files if file.is_file())


@pytest.mark.parametrize("kind", SOURCES)
def test_no_path_of_this_machine_is_stored_among_the_labels(desk, tmp_path, kind):
    files, _, at = SOURCES[kind]
    desk.load(files, "--with-photos", at=at)
    assert "alice" not in shared_text(desk) and tmp_path.name not in shared_text(desk)
    assert desk.command("--undo") == 0 and str(desk.source) in desk.said
    assert not (desk.photos / "new.jpg").exists()


@pytest.mark.parametrize(
    "path", ["/home/alice/m.png", "C:\\Users\\alice\\m.png", "\\\\host\\alice", "file:///alice"]
)
def test_no_path_from_inside_a_file_is_stored(desk, path):
    content = coco(thing("cat", CAT, mask=path, attributes={"from": [path], "id": "/m/01yrx"}))
    content["images"][0] |= {"original": path, "gps_lat": 48.137, "camera": "left"}
    content["categories"][0]["icon"] = path
    load(desk, content)
    text = shared_text(desk)
    assert "alice" not in text and "48.137" not in text
    assert "/m/01yrx" in text and "left" in text
    assert "path on a computer: 4" in desk.said and "'gps_lat'" in desk.said


@pytest.mark.parametrize("kind", SOURCES)
def test_undo_keeps_a_copied_photo_whose_source_was_overwritten(desk, kind):
    files, later, at = SOURCES[kind]
    desk.load(files, "--with-photos", at=at)
    photo = (desk.photos / "new.jpg").read_bytes()
    desk.put(later)
    assert desk.command("--undo") == 0 and boxes(desk, "new.jpg") == []
    assert (desk.photos / "new.jpg").read_bytes() == photo


def test_undo_keeps_a_copied_photo_whose_source_is_now_a_link_to_it(desk):
    desk.load(FILES, "--with-photos")
    (desk.source / "new.jpg").unlink()
    try:
        (desk.source / "new.jpg").symlink_to(desk.photos / "new.jpg")
    except OSError:
        shutil.rmtree(desk.source)  # Windows needs a privilege for links
    assert desk.command("--undo") == 0 and (desk.photos / "new.jpg").exists()


def test_another_person_can_take_the_import_back(desk, tmp_path, monkeypatch):
    desk.load(FILES, "--with-photos")
    monkeypatch.setenv("DIVSEG_HOME", str(tmp_path / "bob"))
    assert desk.command("--undo") == 0 and "alice" not in desk.said
    assert boxes(desk, "new.jpg") == [] and (desk.photos / "new.jpg").exists()


@pytest.mark.parametrize("is_overwritten", [False, True])
def test_a_record_of_the_first_release_is_taken_back(desk, is_overwritten):
    desk.load(FILES, "--with-photos")
    photo = {
        "name": "new.jpg",
        "fingerprint": desk.stored("new.jpg")["fingerprint"],
        "objects": {"1": [1, "e5a246d9cf91a795"]},
        "was_done": False,
        "left_done": False,
        "origin": str(desk.source / "new.jpg"),
    }
    record = {"source": str(desk.source), "classes": [[1, "cat", "#e69f00"]], "photos": [photo]}
    (desk.photos / "divseg-labels/.imports/1").write_text(json.dumps(record))
    desk.put(OTHER if is_overwritten else {})
    assert desk.command("--undo") == 0 and "1 object in 1 photo, and 1 class" in desk.said
    assert (desk.photos / "new.jpg").exists() == is_overwritten
    assert not list(LabelProject.open(desk.photos).classes)
