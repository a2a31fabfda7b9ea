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
def label_file(labeller, folder):
    """Return the label file of a photo with one object. The project is closed."""
    paint_object(labeller)
    labeller.settle()
    labeller.session.opener.close_project()
    return folder / "divseg-labels" / "a.png.json"


def test_kills_leave_all_that_was_shown_as_saved(user, tmp_path):
    user.settle()  # so that no life has to compile the solver
    kill.run(tmp_path, kills=1, least_edits=5)
    counts = kill.run(tmp_path, kills=2, least_edits=5)
    assert counts[kill.KILLS] == 2
    assert counts[kill.GESTURES] >= 10
    assert counts[kill.UNREADABLE] == counts[kill.LOST] == 0


def test_objects_and_unfinished_strokes_are_back_without_a_clean_close(labeller, start, folder):
    paint_object(labeller)
    labeller.press("Q")
    labeller.drag(ON_DISC)
    labeller.settle()
    again = start()
    again.open(folder)
    assert again.document.labels == labeller.document.labels
    assert again.document.mask and again.features.proposer.answer


def test_saved_shows_only_once_the_disk_has_it_and_the_window_does_not_wait(labeller, monkeypatch):
    may_write, fsync = threading.Event(), os.fsync
    monkeypatch.setattr(os, "fsync", lambda file: may_write.wait(60) and fsync(file))
    paint_object(labeller)
    labeller.process_events()
    shown = status(labeller)
    may_write.set()
    assert disk_equals_screen(labeller)
    labeller.process_events()
    assert (shown, status(labeller)) == ("Saving…", "Saved")


def test_a_full_disk_is_shown_and_the_work_outlives_its_photo_and_project(labeller, folder):
    paint_object(labeller)
    labeller.settle()
    before = contents(folder)
    with full_disk():
        paint_object(labeller, SECOND)
        assert "space" in wait_for_banner(labeller, "Not saved").detail.text()
        assert status(labeller) == "Not saved"
        labeller.press("D")
        labeller.session.opener.close_project()
        labeller.session.opener.open(folder / "a.png")
        labeller.wait_until(lambda: not labeller.session.is_reading)
        assert len(labeller.document.objects) == 2
        assert contents(folder) == before
    click_banner(labeller, "Try again")
    assert disk_equals_screen(labeller) and len(labeller.document.objects) == 2


@pytest.mark.parametrize(("reply", "quits"), [("Esc", False), ("Return", False), ("Quit", True)])
def test_only_its_own_button_quits_with_unsaved_work(labeller, reply, quits):
    def respond():
        if quits:
            next(b for b in labeller.dialog(QMessageBox).buttons() if reply in b.text()).click()
        else:
            labeller.wait_until(labeller.dialog(QMessageBox).isActiveWindow)
            labeller.press(reply)

    with full_disk():
        paint_object(labeller)
        wait_for_banner(labeller, "Not saved")
        QTimer.singleShot(0, respond)
        assert labeller.window.close() == quits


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


def test_a_second_window_follows_and_asks_before_it_overwrites(
    labeller, start, folder, monkeypatch
):
    monkeypatch.setattr("divseg_gui.document.file_watcher.POLL_MS", 10**6)
    other = start()
    other.open(folder)
    labeller.activate()
    paint_object(labeller, FIRST)
    labeller.settle()
    other.activate()
    other.press("F5")
    other.settle()
    assert other.document.labels == labeller.document.labels
    labeller.document.add_mark(Stroke(StrokeKind.BRUSH, (SECOND,), 3))
    labeller.session.photo.accept()
    labeller.settle()
    paint_object(other, THIRD)
    click_banner(other, "Keep both")
    assert disk_equals_screen(other) and len(other.document.objects) == 3


@pytest.mark.parametrize(("content", "choices"), [(b"{ half", 1), (b'{"format": 99}', 0)])
def test_a_damaged_or_newer_file_is_shown_and_left_alone(
    labeller, folder, label_file, content, choices
):
    label_file.write_bytes(content)
    labeller.open(folder)
    banner = wait_for_banner(labeller, "cannot be read")
    assert sum(button.isVisible() for button in banner.buttons) == choices
    assert titles(labeller.window.panels.photos.list)[0] == "a.png, Check labels"
    paint_object(labeller, SECOND)
    labeller.press("Ctrl+D", "D")
    labeller.settle()
    assert label_file.read_bytes() == content
    assert banner.isHidden()


def test_a_photo_that_is_resized_while_open_is_flagged(labeller, folder):
    paint_object(labeller)
    labeller.settle()
    with Image.open(folder / "a.png") as photo:
        larger = photo.resize((480, 320))
    larger.save(folder / "a.png")
    labeller.press("F5")
    wait_for_banner(labeller, "size has changed")
    click_banner(labeller, "Stretch")
    assert disk_equals_screen(labeller)
    assert labeller.document.objects[0].mask.contains(2 * FIRST[0], 2 * FIRST[1])


def test_damaged_classes_are_rebuilt_on_request(labeller, folder, label_file):
    label_file.with_name("project.json").write_bytes(b"")
    labeller.open(folder)
    assert labeller.session.folder.project is None
    answer(labeller, "Rebuild")
    labeller.settle()
    assert len(labeller.document.objects) == 1
    label_file.with_name("project.json").write_bytes(b"[]")
    paint_object(labeller, SECOND)
    click_banner(labeller, "Rebuild")
    assert disk_equals_screen(labeller)
    assert [item.name for item in LabelProject.open(folder).classes] == ["object"]
