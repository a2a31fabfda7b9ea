import shutil
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from divseg_engine.core.errors import InputError
from divseg_engine.core.files.atomic import write_atomic
from divseg_engine.project.document import Document, Keep
from divseg_engine.project.labels.photo_labels import LabelObject
from divseg_engine.project.project import Conflict, LabelProject, SizeChanged
from divseg_engine.project.storage.autosave import Autosave
from divseg_engine.project.storage.store import SaveError
from divseg_engine.project.storage.stored_json import DamagedFile, NewerFile
from tests.project.labelled import (
    LEFT,
    MIDDLE,
    RIGHT,
    add_object,
    block,
    contents,
    full_disk,
    label,
    new_project,
    on_disk,
    polygon,
    read_only,
    write_noise,
)


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "photos"


@pytest.fixture
def document(folder):
    return label(new_project(folder), "a.png")


def boxes(folder):
    return sorted(box for _, box in on_disk(folder))


def backups(folder):
    return [path.read_bytes() for path in folder.rglob("*.bak")]


def test_looking_at_a_folder_writes_nothing_into_it(folder):
    project = new_project(folder)
    project.scan()
    Document.open(project, "a.png").save()
    assert [path.name for path in folder.iterdir()] == ["a.png"]


def test_namesakes_have_separate_labels(folder):
    names = ["a.jpg", "a.png", "foo/0.jpg", "bar/0.jpg", "药品/图 1.jpg", "x" * 251 + ".png"]
    project = new_project(folder, *names)
    for number, name in enumerate(names):
        label(project, name, LEFT, str(number))
    assert LabelProject.open(folder).scan().summaries.keys() == set(names)
    assert [on_disk(folder, name) for name in names] == [[(str(n), LEFT)] for n in range(6)]


@pytest.mark.parametrize("name", ["../a.png", "/a.png", ""])
def test_labels_are_never_put_outside_the_project(document, name):
    with pytest.raises(InputError):
        document.project.save(name, document.labels, "")


@pytest.mark.parametrize("trouble", [lambda _: full_disk(), read_only])
def test_a_failed_save_keeps_the_good_file_and_the_work(document, folder, trouble):
    autosave, before = Autosave(), contents(folder)
    add_object(document, RIGHT, "new class")
    with trouble(folder):
        autosave.request(document, document.save)
        assert not autosave.flush()
    assert isinstance(autosave.failures[document], SaveError)
    assert contents(folder) == before
    assert autosave.flush()
    assert on_disk(folder) == [("thing", LEFT), ("new class", RIGHT)]


def test_a_file_that_is_busy_for_a_moment_is_replaced(tmp_path, monkeypatch):
    def busy_once(*_):
        monkeypatch.undo()
        raise PermissionError

    monkeypatch.setattr(Path, "replace", busy_once)
    write_atomic(tmp_path / "file", "new")
    assert contents(tmp_path) == {tmp_path / "file": b"new"}


def test_a_burst_of_gestures_costs_one_more_write():
    autosave, writing, may_end, written = Autosave(), threading.Event(), threading.Event(), []
    autosave.request("a", lambda: (writing.set(), may_end.wait()))
    writing.wait()
    for state in range(9):
        autosave.request("a", lambda state=state: written.append(state))
    assert autosave.unsaved == {"a"}
    may_end.set()
    assert autosave.flush()
    assert written == [8]


def test_a_read_only_folder_keeps_its_labels_elsewhere(document, folder, tmp_path):
    before = contents(folder)
    with read_only(folder):
        assert not document.project.is_writable()
        add_object(document, RIGHT)
        document.project.keep_labels_in(tmp_path)
        document.save()
        assert boxes(folder) == [LEFT, RIGHT]
    assert contents(folder) == before


def test_labels_that_are_out_of_reach_are_reported_and_can_be_pointed_to(
    document, folder, tmp_path
):
    document.project.keep_labels_in(tmp_path)
    add_object(document, RIGHT)
    document.save()
    document.project.labels_folder.rename(tmp_path / "moved")
    project = LabelProject.open(folder, allow_missing=True)
    assert project.missing_labels_folder == document.project.labels_folder
    assert not project.point_to_labels(tmp_path)
    assert project.point_to_labels(tmp_path / "moved")
    assert boxes(folder) == [LEFT, RIGHT]


def test_labels_move_with_their_folder(document, folder, tmp_path):
    shutil.move(folder, tmp_path / "elsewhere")
    assert boxes(tmp_path / "elsewhere") == [LEFT]


@pytest.mark.parametrize(
    ("damage", "problem"),
    [
        (lambda data: b"", DamagedFile),
        (lambda data: data[:-20], DamagedFile),
        (lambda data: bytes(len(data)), DamagedFile),
        (lambda data: b"<<<<<<< HEAD\n" + data, DamagedFile),
        (lambda data: data.replace(b'"status"', b'"note": 1, "status"'), DamagedFile),
        (lambda data: b'{"format": 99, "anything": []}', NewerFile),
    ],
)
def test_a_damaged_or_newer_file_is_reported_and_left_alone(document, folder, damage, problem):
    project, file = document.project, document.project.labels_path("a.png")
    file.write_bytes(damage(file.read_bytes()))
    before = contents(folder)
    assert "a.png.json" in project.scan().problems["a.png"]
    reopened = Document.open(project, "a.png")
    assert isinstance(reopened.version.problem, problem)
    assert not reopened.add_mark(polygon(RIGHT))
    reopened.save()
    with pytest.raises(problem):
        project.update("a.png", lambda labels: labels.blank)
    document.set_done(True)
    with pytest.raises(Conflict, match="cannot be read"):
        document.save()
    assert contents(folder) == before


def test_starting_again_keeps_the_damaged_file_as_a_backup(document, folder):
    document.project.labels_path("a.png").write_bytes(b"{ half")
    document = Document.open(document.project, "a.png")
    document.unlock(keep_labels=False)
    add_object(document, RIGHT)
    document.save()
    assert (boxes(folder), backups(folder)) == ([RIGHT], [b"{ half"])


def test_a_resized_photo_is_flagged_and_its_labels_can_be_stretched(document, folder):
    write_noise(folder / "a.png", shape=(48, 64))
    assert "size" in document.project.scan().problems["a.png"]
    with pytest.raises(SizeChanged, match=r"32x24.*64x48"):
        document.project.read("a.png")
    document = Document.open(document.project, "a.png")
    document.unlock(keep_labels=True)
    document.save()
    assert boxes(folder) == [tuple(2 * each for each in LEFT)]
    assert len(backups(folder)) == 1


@pytest.mark.parametrize(
    ("keep", "expected"),
    [
        (Keep.MINE, [LEFT, MIDDLE]),
        (Keep.THEIRS, [RIGHT]),
        (Keep.BOTH, [MIDDLE, RIGHT]),
    ],
)
def test_two_windows_never_overwrite_each_other_unasked(document, folder, keep, expected):
    other = Document.open(LabelProject.open(folder), "a.png")
    add_object(other, RIGHT)
    other.delete([1])
    other.save()
    theirs = document.project.labels_path("a.png").read_bytes()
    add_object(document, MIDDLE)
    with pytest.raises(Conflict):
        document.save()
    assert boxes(folder) == [RIGHT]
    document.settle(document.project.load("a.png"), keep)
    document.save()
    assert boxes(folder) == expected
    assert backups(folder) == ([] if keep is Keep.THEIRS else [theirs])


def test_keeping_both_keeps_an_object_that_both_changed_twice(document, folder):
    other = Document.open(LabelProject.open(folder), "a.png")
    other.touch_up(1, polygon(RIGHT))
    other.save()
    document.touch_up(1, polygon(MIDDLE))
    document.settle(document.project.load("a.png"), Keep.BOTH)
    assert {o.mask for o in document.objects} == {block(LEFT) | block(b) for b in (MIDDLE, RIGHT)}


def test_writers_at_once_lose_nothing(document, folder):
    def add(number):
        project = LabelProject.open(folder)
        class_id = project.ensure_classes([str(number)])[str(number)]
        item = LabelObject(1, class_id, block((number, 20, number + 1, 21)))
        project.update("a.png", lambda labels: labels.with_all([item]))

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(add, range(12)))
    assert set(on_disk(folder)[1:]) == {(str(n), (n, 20, n + 1, 21)) for n in range(12)}
