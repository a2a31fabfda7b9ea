"""`divseg undo`, after each command that leaves a record."""

import shutil

import pytest

from divseg_engine.cli.main import main
from divseg_engine.project.document import Document
from divseg_engine.project.project import LabelProject
from divseg_engine.project.storage import undo_records
from divseg_engine.project.storage.undo_records import recording
from tests.faults.importing import CAT, boxes, coco, load, thing
from tests.faults.test_sync_conflicts import found, sync
from tests.project.labelled import LEFT, MIDDLE, RIGHT, draft, label, new_project, write_noise
from tests.project.tracks.drawn import make_clip, on_disk
from tests.transfer.foreign import Desk

NEARLY_LEFT = 2, 3, 10, 13


@pytest.fixture
def project(tmp_path):
    project = new_project(tmp_path / "photos", "a.png", "b.png")
    project.ensure_classes(["cat"])
    return project


def run(command, project, *options):
    return main([command, str(project.folder), *options])


def draft_run(project, *places, names=("a.png", "b.png")):
    with recording("suggest"):
        opened = LabelProject.open(project.folder)
    for name in names:
        opened.put_drafts(name, "suggest", map(draft, places), job_notes={"suggest": str(places)})


def test_runs_are_taken_back_in_turn(project, capsys):
    draft_run(project, LEFT, MIDDLE)
    first = project.read("a.png")
    draft_run(project, NEARLY_LEFT, RIGHT)
    assert run("undo", project) == 0 and project.read("a.png") == first
    assert "Took back divseg suggest: 4 objects in 2 photos" in capsys.readouterr().out
    assert run("undo", project) == 0 and project.read("a.png") is None
    assert run("undo", project) == 2 and "no change to take back" in capsys.readouterr().err


def test_later_work_stays_and_is_not_doubled(project):
    draft_run(project, LEFT)
    draft_run(project, NEARLY_LEFT, MIDDLE, RIGHT)
    a, b = (Document.open(project, name) for name in ("a.png", "b.png"))
    a.accept_drafts([2]), a.reject_drafts([3]), a.save()
    b.accept_drafts([item.id for item in b.objects]), b.set_done(True), b.save()
    (project.folder / "a.png").rename(project.folder / "z.png")
    assert run("undo", project) == 0
    assert found(project.folder, "z.png") == [("cat", NEARLY_LEFT)]
    assert len(LabelProject.open(project.folder).read("z.png").rejected) == 1
    assert len(found(project.folder, "b.png")) == 3


def test_a_record_that_a_kill_cut_short_is_used(project):
    draft_run(project, LEFT, names=["a.png"])
    with (project.labels_folder / ".undo/1").open("ab") as file:
        file.write(b'{"command":"suggest","pho')
    assert run("undo", project) == 0 and found(project.folder) == []


def test_the_records_stay_bounded(project, monkeypatch, capsys):
    monkeypatch.setattr(undo_records, "_KEPT_RECORDS", 3)
    for place in (LEFT, MIDDLE, RIGHT, LEFT):
        draft_run(project, place, names=["a.png"])
    folder = project.labels_folder / ".undo"
    assert sorted(file.name for file in folder.iterdir()) == ["2", "3", "4"]
    monkeypatch.setattr(undo_records, "_MAX_RUN_BYTES", (folder / "4").stat().st_size + 50)
    draft_run(project, RIGHT)
    assert sorted(file.name for file in folder.iterdir()) == ["4", "5"]
    assert run("undo", project) == 0 and "could not be recorded" in capsys.readouterr().out


def test_segment_drafts_and_their_class_are_taken_back(project):
    options = ["--click", "9,9", "--model", "basic", "--drafts", "--class", "dog"]
    assert main(["segment", str(project.folder / "a.png"), *options]) == 0
    assert found(project.folder)
    assert run("undo", project) == 0 and found(project.folder) == []
    assert [item.name for item in LabelProject.open(project.folder).classes] == ["cat"]


def test_tracking_is_taken_back(tmp_path):
    project, clip = make_clip(tmp_path, "A..")
    before = [project.read(name) for name in clip.names]
    assert run("track", project, "--model", "basic") == 0 and on_disk(tmp_path) != {1: "A.."}
    assert run("undo", project) == 0
    assert [project.read(name) for name in clip.names] == before


def test_an_import_is_taken_back_and_its_own_option_skips_later_runs(tmp_path):
    desk = Desk(tmp_path)
    desk.add_photos("a.jpg")
    load(desk, coco(thing("cat", CAT)))
    assert main(["undo", str(desk.photos)]) == 0 and boxes(desk) == []
    load(desk, coco(thing("cat", CAT)))
    with recording("suggest"):
        LabelProject.open(desk.photos).put_drafts(
            "a.jpg", "suggest", [], job_notes={"suggest": "1"}
        )
    assert desk.command("--undo") == 0 and boxes(desk) == []
    assert LabelProject.open(desk.photos).read("a.jpg").job_notes


def test_dropped_labels_come_back_unless_the_photo_was_labelled_again(project, capsys):
    for seed, name in enumerate(("a.png", "b.png"), 7):
        label(project, name, LEFT, "cat")
        write_noise(project.folder / name, seed)
    before = project.labels_path("a.png").read_bytes()
    assert run("resolve", project, "--drop-labels") == 0
    label(project, "b.png", RIGHT, "cat")
    assert run("undo", project) == 0 and "b.png: its labels" in capsys.readouterr().out
    assert project.labels_path("a.png").read_bytes() == before
    assert found(project.folder, "b.png") == [("cat", RIGHT)]


def test_an_object_with_two_classes_is_merged_into_one_and_a_draft(project, tmp_path, capsys):
    label(project, "a.png", LEFT, "cat")
    dog = project.ensure_classes(["dog"])["dog"]
    there = LabelProject.open(shutil.copytree(project.folder, tmp_path / "there"))
    document = Document.open(there, "a.png")
    document.reclassify([1], dog), document.save()
    sync(project, there)
    before = {file: file.read_bytes() for file in project.labels_folder.glob("*.json")}
    assert run("resolve", project, "--merge") == 0 and "another class" in capsys.readouterr().out
    assert found(project.folder) == [("cat", LEFT), ("dog", LEFT, "draft")]
    assert run("undo", project) == 0
    assert {file: file.read_bytes() for file in project.labels_folder.glob("*.json")} == before


def test_a_record_cannot_name_a_file_outside_the_labels(project):
    (project.labels_folder / ".undo").mkdir()
    line = '{"command":"resolve","files":[[["../new.png","","project.json"]]]}\n'
    (project.labels_folder / ".undo/1").write_text(line)
    assert run("undo", project) == 2 and not (project.folder / "new.png").exists()
