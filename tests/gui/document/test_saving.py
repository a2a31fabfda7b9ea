import os
import threading

import pytest
from PIL import Image
from PySide6.QtCore import QTimer
from PySide6.QtWidgets import QMessageBox

from benchmarks.gui import kill
from divseg_engine.project.labels.strokes import Stroke, StrokeKind
from divseg_engine.project.project import LabelProject
from tests.gui.labelling import (
    FIRST,
    SECOND,
    THIRD,
    answer,
    click_banner,
    disk_equals_screen,
    paint_object,
    titles,
)
from tests.gui.scenes import ON_DISC
from tests.project.labelled import contents, full_disk, read_only


def status(user):
    return user.window.panels.save_state.word.text()


def wait_for_banner(user, words):
    banner = user.window.panels.banner
    user.wait_until(lambda: banner.isVisible() and words in banner.headline.text())
    return banner


@pytest.fixture
def label_file(drawer, folder):
    """Return the label file of a photo with one object. The project is closed."""
    paint_object(drawer)
    drawer.settle()
    drawer.session.opener.close_project()
    return folder / "divseg-labels" / "a.png.json"


def test_kills_leave_all_that_was_shown_as_saved(user, tmp_path):
    user.settle()  # so that no life has to compile the solver
    kill.run(tmp_path, kills=1, least_edits=5)
    counts = kill.run(tmp_path, kills=2, least_edits=5)
    assert counts[kill.KILLS] == 2
    assert counts[kill.GESTURES] >= 10
    assert counts[kill.UNREADABLE] == counts[kill.LOST] == 0


def test_objects_and_unfinished_strokes_are_back_without_a_clean_close(drawer, start, folder):
    paint_object(drawer)
    drawer.press("Q")
    drawer.drag(ON_DISC)
    drawer.settle()
    again = start()
    again.open(folder)
    assert again.document.labels == drawer.document.labels
    assert again.document.mask and again.features.proposer.answer


def test_saved_shows_only_once_the_disk_has_it_and_the_window_does_not_wait(drawer, monkeypatch):
    may_write, fsync = threading.Event(), os.fsync
    monkeypatch.setattr(os, "fsync", lambda file: may_write.wait(60) and fsync(file))
    paint_object(drawer)
    drawer.breathe()
    shown = status(drawer)
    may_write.set()
    assert disk_equals_screen(drawer)
    drawer.breathe()
    assert (shown, status(drawer)) == ("Saving…", "Saved")


def test_a_full_disk_is_shown_and_the_work_outlives_its_photo_and_project(drawer, folder):
    paint_object(drawer)
    drawer.settle()
    before = contents(folder)
    with full_disk():
        paint_object(drawer, SECOND)
        assert "space" in wait_for_banner(drawer, "Not saved").detail.text()
        assert status(drawer) == "Not saved"
        drawer.press("D")
        drawer.session.opener.close_project()
        drawer.session.opener.open(folder / "a.png")
        drawer.wait_until(lambda: not drawer.session.is_reading)
        assert len(drawer.document.objects) == 2
        assert contents(folder) == before
    click_banner(drawer, "Try again")
    assert disk_equals_screen(drawer) and len(drawer.document.objects) == 2


@pytest.mark.parametrize(("reply", "quits"), [("Esc", False), ("Return", False), ("Quit", True)])
def test_only_its_own_button_quits_with_unsaved_work(drawer, reply, quits):
    def respond():
        if quits:
            next(b for b in drawer.dialog(QMessageBox).buttons() if reply in b.text()).click()
        else:
            drawer.wait_until(drawer.dialog(QMessageBox).isActiveWindow)
            drawer.press(reply)

    with full_disk():
        paint_object(drawer)
        wait_for_banner(drawer, "Not saved")
        QTimer.singleShot(0, respond)
        assert drawer.window.close() == quits


def test_a_read_only_folder_says_so_and_keeps_its_labels_elsewhere(user, folder, tmp_path):
    (tmp_path / "mine").mkdir()
    with read_only(folder):
        user.open(folder)
        wait_for_banner(user, "read-only")
        paint_object(user)
        wait_for_banner(user, "Not saved")
        click_banner(user, "elsewhere")
        user.choose_file(tmp_path / "mine")
        assert disk_equals_screen(user)
        user.open(folder)
    assert len(user.document.objects) == 1
    assert user.window.panels.banner.isHidden()
    assert not (folder / "divseg-labels").exists()


def test_a_second_window_follows_and_asks_before_it_overwrites(drawer, start, folder, monkeypatch):
    monkeypatch.setattr("divseg_gui.document.file_watcher.POLL_MS", 10**6)
    other = start()
    other.open(folder)
    drawer.activate()
    paint_object(drawer, FIRST)
    drawer.settle()
    other.activate()
    other.press("F5")
    other.settle()
    assert other.document.labels == drawer.document.labels
    drawer.document.add_mark(Stroke(StrokeKind.BRUSH, (SECOND,), 3))
    drawer.session.photo.accept()
    drawer.settle()
    paint_object(other, THIRD)
    click_banner(other, "Keep both")
    assert disk_equals_screen(other) and len(other.document.objects) == 3


@pytest.mark.parametrize(("content", "choices"), [(b"{ half", 1), (b'{"format": 99}', 0)])
def test_a_damaged_or_newer_file_is_shown_and_left_alone(
    drawer, folder, label_file, content, choices
):
    label_file.write_bytes(content)
    drawer.open(folder)
    banner = wait_for_banner(drawer, "cannot be read")
    assert sum(button.isVisible() for button in banner.buttons) == choices
    assert titles(drawer.window.panels.photos.list)[0] == "a.png, Check labels"
    paint_object(drawer, SECOND)
    drawer.press("Ctrl+D", "D")
    drawer.settle()
    assert label_file.read_bytes() == content
    assert banner.isHidden()


def test_a_photo_that_is_resized_while_open_is_flagged(drawer, folder):
    paint_object(drawer)
    drawer.settle()
    with Image.open(folder / "a.png") as photo:
        larger = photo.resize((480, 320))
    larger.save(folder / "a.png")
    drawer.press("F5")
    wait_for_banner(drawer, "size has changed")
    click_banner(drawer, "Stretch")
    assert disk_equals_screen(drawer)
    assert drawer.document.objects[0].mask.contains(2 * FIRST[0], 2 * FIRST[1])


def test_damaged_classes_are_rebuilt_on_request(drawer, folder, label_file):
    label_file.with_name("project.json").write_bytes(b"")
    drawer.open(folder)
    assert drawer.session.folder.project is None
    answer(drawer, "Rebuild")
    drawer.settle()
    assert len(drawer.document.objects) == 1
    label_file.with_name("project.json").write_bytes(b"[]")
    paint_object(drawer, SECOND)
    click_banner(drawer, "Rebuild")
    assert disk_equals_screen(drawer)
    assert [item.name for item in LabelProject.open(folder).classes] == ["object"]
