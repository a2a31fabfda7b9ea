"""Solves in the background: stale results, errors and closing."""

import threading

from PySide6.QtCore import QThread
from PySide6.QtWidgets import QMessageBox

from benchmarks.gui.random_user import RandomUser
from divseg_engine.project.project import LabelProject
from divseg_engine.segment import first_stroke
from divseg_gui.features.segment import request
from tests.gui.scenes import DISC, ON_DISC, ON_SQUARE
from tests.measures import iou


def test_a_newer_stroke_cancels_the_older_solve(labeller, gate):
    shown = []
    labeller.features.picker.changed.connect(lambda: shown.extend(labeller.features.picker.masks))
    labeller.drag(ON_DISC)
    labeller.wait_until(gate.entered.is_set)
    labeller.drag(ON_SQUARE)
    assert gate.cancels[0].cancelled
    gate.opened.set()
    labeller.settle()
    assert shown
    assert all(mask.contains(172, 75) for mask in shown)
    assert labeller.features.proposer.answer.masks[0].contains(180, 80)


def test_solves_run_on_qthreads(labeller, monkeypatch):
    names = []

    def solve(*arguments):
        names.append(QThread.currentThread().objectName())
        names.append(arguments[2].submit(lambda: QThread.currentThread().objectName()).result())
        return request.solve(*arguments)

    monkeypatch.setattr("divseg_gui.features.segment.proposer.solve", solve)
    labeller.drag(ON_DISC)
    labeller.settle()
    assert names == ["divseg-request", "divseg-cut"]


def test_closing_mid_solve_keeps_the_stroke(start, folder):
    first = start()
    first.open(folder)
    first.drag(ON_DISC)
    assert first.features.proposer.busy
    first.window.close()
    first.wait_until(first.window.isHidden)
    assert first.session.shut_down()
    second = start()
    second.open(folder)
    assert iou(second.document.mask, DISC) > 0.85


def test_steps_that_wait_for_the_solver_show_as_unsaved_and_outlast_a_close(labeller, gate, folder):
    labeller.drag(ON_DISC)
    labeller.press("Return")
    labeller.drag(ON_SQUARE)
    labeller.wait_until(lambda: labeller.session.saver.all_saved)
    labeller.process_events()
    assert labeller.window.panels.save_state.word.text() == "Saving…"
    assert not labeller.window.close()
    gate.opened.set()
    labeller.wait_until(labeller.window.isHidden)
    labels = LabelProject.open(folder).read("a.png")
    assert (len(labels.objects), len(labels.unfinished.drawing.marks)) == (1, 1)


def test_a_close_behind_a_change_of_photo_still_closes(labeller, gate, folder):
    labeller.drag(ON_DISC)
    labeller.press("Return", "D")
    assert not labeller.window.close()
    gate.opened.set()
    labeller.wait_until(labeller.window.isHidden)
    assert len(LabelProject.open(folder).read("a.png").objects) == 1


def test_strokes_drawn_while_the_solver_compiles_are_answered(start, folder, monkeypatch):
    compiled = threading.Event()
    monkeypatch.setattr(first_stroke, "prepare_first_stroke", compiled.wait)
    monkeypatch.setattr("divseg_gui.features.models.models.COMPILING_AFTER_MS", 0)
    user = start()
    try:
        user.session.opener.open(folder)
        user.wait_until(lambda: user.session.photo.document)
        user.look()
        user.drag(ON_DISC)
        assert "Compiling" in user.window.status.hint.text()
    finally:
        compiled.set()
    user.settle()
    assert iou(user.document.mask, DISC) > 0.85


def test_an_unexpected_error_saves_logs_and_tells_once(labeller, folder, user_folders, monkeypatch):
    saved = threading.Event()

    def fail_after_the_save(*_):
        saved.wait(60)
        return 1 / 0

    with monkeypatch.context() as broken:
        broken.setattr("divseg_gui.features.segment.proposer.solve", fail_after_the_save)
        labeller.drag(ON_DISC)
        labeller.wait_until(lambda: labeller.session.saver.all_saved)
        saved.set()
        box = labeller.dialog(QMessageBox)
        log = user_folders / "logs" / "errors.log"
        assert str(log) in box.text()
        assert "Your work is saved" in box.text()
        assert "ZeroDivisionError" in log.read_text(encoding="utf-8")
        assert LabelProject.open(folder).read("a.png").unfinished
        box.accept()
        labeller.activate()
        labeller.drag(ON_DISC[:2])
        labeller.wait_until(lambda: "wrong again" in labeller.window.status.hint.text())
    labeller.drag(ON_DISC[1:])
    labeller.settle()
    assert iou(labeller.document.mask, DISC) > 0.85


def test_an_error_in_a_command_is_logged_too(user, user_folders, monkeypatch):
    monkeypatch.setattr("sys.excepthook", None)
    monkeypatch.setattr("threading.excepthook", None)
    user.window.error_handler.install()
    user.session.actions.on("open_sample", lambda: {}["missing"])
    user.command("open_sample")
    assert "KeyError" in user.dialog(QMessageBox).text()
    assert "missing" in (user_folders / "logs" / "errors.log").read_text(encoding="utf-8")


def test_a_random_user_breaks_nothing(qapp, folder):
    roamer = RandomUser(folder, seed=5)
    try:
        roamer.act(60)
        roamer.close_mid_solve()
        roamer.act(40)
    finally:
        roamer.user.close()
    assert not [thread for thread in threading.enumerate() if "autosave" in thread.name]


def test_every_worker_has_an_ample_stack(user):
    workers, sizes = user.session.workers, []
    workers.start(lambda _: QThread.currentThread().stackSize(), sizes.append)
    user.wait_until(lambda: sizes)
    sizes.append(workers.solver.submit(lambda: QThread.currentThread().stackSize()).result())
    assert min(sizes) >= 8 << 20
