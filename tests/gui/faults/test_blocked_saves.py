"""The window stays usable while a save cannot go on, and loses nothing."""

import os
import threading
from contextlib import contextmanager

import pytest
from PySide6.QtCore import QTimer
from PySide6.QtWidgets import QDialog, QMessageBox

from divseg_engine import Project
from tests.faults.test_writers_take_turns import import_being_written
from tests.gui.labelling import SECOND, disk_equals_screen, paint_object
from tests.gui.scenes import write_photo


@contextmanager
def stalled_disk():
    """Block the writes of other threads, and fail if the GUI thread waits for one of them."""
    released, fsync, join = threading.Event(), os.fsync, threading.Thread.join
    waited_for = []

    def stalled(descriptor):
        if threading.current_thread() is not threading.main_thread():
            released.wait()
        fsync(descriptor)

    def note(thread, timeout=None):
        if threading.current_thread() is threading.main_thread():
            waited_for.append(thread.name)
        else:
            join(thread, timeout)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "fsync", stalled)
        patch.setattr(threading.Thread, "join", note)
        try:
            yield
        finally:
            released.set()
    assert not waited_for


def objects(folder, photo="a.png"):
    return len(Project.open(folder).objects(photo))


def test_the_window_changes_photo_while_a_save_is_blocked(labeller, folder):
    with stalled_disk():
        paint_object(labeller)
        write_photo(folder / "a.png", 0)  # the same content, so that it is only read again
        labeller.press("F5")
        labeller.wait_until(lambda: not labeller.session.is_reading)
        labeller.press("D")
        labeller.wait_until(lambda: labeller.document.name == "b.png")
    labeller.settle()
    assert objects(folder) == 1


def test_the_window_closes_by_itself_once_a_blocked_save_ends(labeller, folder):
    with stalled_disk():
        paint_object(labeller)
        # A question would wait for an answer for ever.
        QTimer.singleShot(
            0, lambda: [x.reject() for x in labeller.window.findChildren(QMessageBox)]
        )
        assert not labeller.window.close()
        labeller.process_events()
        assert labeller.window.isVisible()
    labeller.wait_until(labeller.window.isHidden)
    assert objects(folder) == 1


def test_closing_again_offers_to_give_a_blocked_save_up(labeller):
    def give_up():
        next(b for b in labeller.dialog(QMessageBox).buttons() if "Quit" in b.text()).click()

    with stalled_disk():
        paint_object(labeller)
        QTimer.singleShot(0, give_up)
        assert not labeller.window.close()
        assert labeller.window.close()


def test_the_export_dialog_opens_once_a_blocked_save_ends(labeller):
    with stalled_disk():
        paint_object(labeller)
        labeller.command("export_dataset")
        labeller.process_events()
        assert not labeller.window.findChildren(QDialog)
    labeller.dialog(QDialog).reject()


def test_the_window_says_that_it_waits_for_an_import(labeller, folder):
    labeller.press("D")
    labeller.settle()
    banner, status = labeller.window.panels.banner, labeller.window.status
    with import_being_written(folder):
        paint_object(labeller, SECOND)
        labeller.wait_until(banner.isVisible)
        assert "an import is being written" in banner.headline.text()
        assert labeller.window.panels.save_state.word.text() == "Saving…"
        labeller.press("F5")
        labeller.wait_until(status.activity.stop.isVisible)
        assert "an import is being written" in status.activity.text.text()
        labeller.click(status.activity.stop)
    assert disk_equals_screen(labeller) and banner.isHidden()
    assert (objects(folder), objects(folder, "b.png")) == (1, 1)
