"""Solves in the background: stale results, errors, closing, and the deep model's arrival."""

import threading
from contextlib import nullcontext

import pytest
from PySide6.QtCore import QThread
from PySide6.QtWidgets import QMessageBox

from benchmarks.random_user import RandomUser
from divseg_engine.dataset.project.project import Project
from divseg_engine.errors import InputError
from divseg_engine.models import download
from divseg_engine.segment import segmenter
from divseg_gui.state.solving import request
from tests.gui.scenes import DISC, ON_DISC, ON_SQUARE, iou


def test_a_newer_stroke_cancels_the_older_solve(drawer, gate):
    shown = []
    drawer.session.picker.changed.connect(lambda: shown.extend(drawer.session.picker.masks))
    drawer.drag(ON_DISC)
    drawer.wait_until(gate.entered.is_set)
    drawer.drag(ON_SQUARE)
    assert gate.cancels[0].cancelled
    gate.opened.set()
    drawer.settle()
    assert shown
    assert all(mask.contains(172, 75) for mask in shown)
    assert drawer.session.proposer.answer.masks[0].contains(180, 80)


def test_solves_run_on_qthreads(drawer, monkeypatch):
    names = []

    def solve(*arguments):
        names.append(QThread.currentThread().objectName())
        names.append(arguments[2].submit(lambda: QThread.currentThread().objectName()).result())
        return request.solve(*arguments)

    monkeypatch.setattr("divseg_gui.state.solving.proposer.solve", solve)
    drawer.drag(ON_DISC)
    drawer.settle()
    assert names == ["divseg-request", "divseg-cut"]


def test_closing_mid_solve_keeps_the_stroke(start, folder):
    first = start()
    first.open(folder)
    first.drag(ON_DISC)
    assert first.session.proposer.busy
    assert first.window.close()
    assert first.session.shut_down()
    second = start()
    second.open(folder)
    assert iou(second.document.mask, DISC) > 0.85


def test_steps_that_wait_for_the_solver_show_as_unsaved_and_outlast_a_close(drawer, gate, folder):
    drawer.drag(ON_DISC)
    drawer.press("Return")
    drawer.drag(ON_SQUARE)
    drawer.wait_until(lambda: drawer.workbench.saved)
    drawer.breathe()
    assert drawer.window.panels.save_state.word.text() == "Saving…"
    assert not drawer.window.close()
    gate.opened.set()
    drawer.wait_until(drawer.window.isHidden)
    labels = Project.open(folder).read("a.png")
    assert (len(labels.objects), len(labels.unfinished.drawing.marks)) == (1, 1)


def test_a_close_behind_a_change_of_photo_still_closes(drawer, gate, folder):
    drawer.drag(ON_DISC)
    drawer.press("Return", "D")
    assert not drawer.window.close()
    gate.opened.set()
    drawer.wait_until(drawer.window.isHidden)
    assert len(Project.open(folder).read("a.png").objects) == 1


def test_strokes_drawn_while_the_solver_compiles_are_answered(start, folder, monkeypatch):
    compiled, warm_up = threading.Event(), segmenter.warm_up
    monkeypatch.setattr(segmenter, "warm_up", lambda: (compiled.wait(), warm_up()))
    monkeypatch.setattr("divseg_gui.state.solving.models.COMPILING_AFTER_MS", 0)
    user = start()
    try:
        user.workbench.open(folder)
        user.wait_until(lambda: user.workbench.document)
        user.look()
        user.drag(ON_DISC)
        assert "compiled" in user.window.status.hint.text()
    finally:
        compiled.set()
    user.settle()
    assert iou(user.document.mask, DISC) > 0.85


def test_an_unexpected_error_saves_logs_and_tells_once(drawer, folder, user_folders, monkeypatch):
    with monkeypatch.context() as broken:
        broken.setattr("divseg_gui.state.solving.proposer.solve", lambda *_: 1 / 0)
        drawer.drag(ON_DISC)
        box = drawer.dialog(QMessageBox)
        log = user_folders / "logs" / "errors.log"
        assert str(log) in box.text()
        assert "Your work is saved" in box.text()
        assert "ZeroDivisionError" in log.read_text(encoding="utf-8")
        assert Project.open(folder).read("a.png").unfinished
        box.accept()
        drawer.activate()
        drawer.drag(ON_DISC[:2])
        drawer.wait_until(lambda: "wrong again" in drawer.window.status.hint.text())
    drawer.drag(ON_DISC[1:])
    drawer.settle()
    assert iou(drawer.document.mask, DISC) > 0.85


def test_an_error_in_a_command_is_logged_too(user, user_folders, monkeypatch):
    monkeypatch.setattr("sys.excepthook", None)
    monkeypatch.setattr("threading.excepthook", None)
    user.window.mishaps.install()
    user.session.actions.on("open_sample", lambda: {}["missing"])
    user.command("open_sample")
    assert "KeyError" in user.dialog(QMessageBox).text()
    assert "missing" in (user_folders / "logs" / "errors.log").read_text(encoding="utf-8")


@pytest.mark.parametrize("end", ["cancel", "cut off"])
def test_a_download_that_does_not_finish_leaves_basic_working(
    drawer, user_folders, monkeypatch, end
):
    ended = threading.Event()

    def chunks(weights):
        yield bytes(weights.size // 50 + 1)
        ended.wait()
        yield b"."

    def response(weights, start):
        return nullcontext((0, chunks(weights)))

    monkeypatch.setattr(download, "_response", response)
    status = drawer.window.status
    try:
        drawer.click(status.offer)
        drawer.wait_until(lambda: status.progress.value() == 2)
        if end == "cancel":
            drawer.click(status.cancel)
    finally:
        ended.set()
    drawer.settle()
    assert drawer.window.notice.isVisible() == (end == "cut off")
    assert status.offer.isVisible()
    assert not list((user_folders / "models").rglob("*.safetensors"))
    drawer.drag(ON_DISC)
    drawer.settle()
    assert iou(drawer.document.mask, DISC) > 0.85


@pytest.fixture
def slow_deep(drawer, monkeypatch):
    """A stand-in for the backbone, whose features are ready when the test says so."""
    ready, basic = threading.Event(), segmenter.Segmenter

    class Deep(basic):
        def __init__(self, photo, model):
            super().__init__(photo, "basic")
            self.model = model

        def prepare(self, cancel=None):
            if self.model == "deep":
                ready.wait()
                if hasattr(ready, "error"):
                    raise ready.error

    monkeypatch.setattr(segmenter, "Segmenter", Deep)
    monkeypatch.setattr("divseg_engine.models.registry.absent", lambda *_: set())
    drawer.session.models.look_again()
    yield ready
    ready.set()


def test_basic_answers_until_deep_is_ready_and_the_pick_stays(drawer, slow_deep):
    drawer.drag(ON_DISC)
    drawer.press("2")
    drawer.wait_until(lambda: drawer.session.proposer.ladder)
    answer, pick = drawer.session.proposer.answer, drawer.document.mask
    assert answer.model == "basic"
    assert "preparing deep" in drawer.window.status.model.text()
    slow_deep.set()
    drawer.settle()
    assert drawer.session.proposer.answer is answer
    assert drawer.document.mask == pick
    drawer.drag(ON_DISC[:2])
    drawer.settle()
    assert drawer.session.proposer.answer.model == "deep"


def test_a_damaged_deep_model_is_named_and_offered_again(drawer, slow_deep):
    slow_deep.error = InputError("model.safetensors: damaged")
    slow_deep.set()
    drawer.drag(ON_DISC)
    drawer.settle()
    assert "damaged" in drawer.window.notice.text.text()
    assert drawer.session.proposer.answer.model == "basic"
    assert drawer.window.status.offer.isVisible()


def test_a_random_user_breaks_nothing(qapp, folder):
    roamer = RandomUser(folder, seed=5)
    try:
        roamer.act(60)
        roamer.close_mid_solve()
        roamer.act(40)
    finally:
        roamer.user.close()
    assert not [thread for thread in threading.enumerate() if "autosave" in thread.name]
