"""Steps that wait for a solve are carried out or kept, whatever happens meanwhile."""

import shutil
import threading

import pytest

from divseg_engine import InputError
from divseg_engine.project.project import LabelProject
from divseg_gui.document.loading import load_photo
from tests.gui.labelling import click_banner
from tests.gui.scenes import DISC, ON_DISC, ON_SQUARE, SQUARE, write_photo
from tests.measures import iou


def queue_two_objects(user, between=()):
    user.drag(ON_DISC)
    user.press("Return", *between)
    user.drag(ON_SQUARE)
    user.press("Return")


def holds_both(user, gate, folder):
    gate.opened.set()
    user.settle()
    disc, square = LabelProject.open(folder).read("a.png").objects
    return iou(disc.mask, DISC) > 0.85 and iou(square.mask, SQUARE) > 0.85


def test_what_is_drawn_after_the_next_photo_was_asked_for_stays_with_its_own(
    labeller, gate, folder
):
    queue_two_objects(labeller, between=["D"])
    labeller.press("D")
    assert holds_both(labeller, gate, folder)
    assert labeller.document.name == "c.png"
    assert not (labeller.document.objects or labeller.document.unfinished)


@pytest.mark.parametrize("change", ["other folder", "other photo", "closed"])
def test_a_change_of_photo_waits_for_the_steps(labeller, gate, folder, tmp_path, change):
    session, before = labeller.session, labeller.session.photo.prepared
    other = shutil.copytree(folder, tmp_path / "other")
    queue_two_objects(labeller)
    if change == "other folder":
        session.opener.open(other)
    elif change == "other photo":
        session.navigator.go_to("c.png")
    else:
        session.opener.close_project()
    labeller.wait_until(lambda: len(labeller.session.workers._running) == 1)  # only the solve
    assert holds_both(labeller, gate, folder)
    assert session.photo.prepared is not before


def test_no_waiting_stroke_is_lost_when_the_photo_is_replaced(labeller, gate, folder):
    before, replaced = labeller.session.photo.prepared, []
    queue_two_objects(labeller)
    labeller.session.navigator.photo_replaced.connect(replaced.append)
    write_photo(folder / "a.png", seed=9)
    labeller.wait_until(lambda: replaced)
    labeller.wait_until(lambda: len(labeller.session.workers._running) == 1)  # only the solve
    gate.opened.set()
    labeller.settle()
    assert labeller.session.photo.prepared is not before and len(labeller.document.objects) == 2
    click_banner(labeller, "Keep the labels")
    assert holds_both(labeller, gate, folder)


@pytest.mark.parametrize("accepts", [False, True])
def test_a_stroke_does_not_cancel_the_move_to_the_next_photo(
    labeller, folder, monkeypatch, accepts
):
    may_load = threading.Event()

    def slow_load(*arguments):
        may_load.wait()
        return load_photo(*arguments)

    monkeypatch.setattr("divseg_gui.document.photo_cache.load_photo", slow_load)
    labeller.session.navigator.forget_cached()
    try:
        labeller.press("D")
        labeller.drag(ON_DISC)
        if accepts:
            labeller.press("Return")
        assert labeller.document.name == "a.png"
    finally:
        may_load.set()
    labeller.settle()
    assert labeller.document.name == "b.png" and not labeller.document.unfinished
    labels = LabelProject.open(folder).read("a.png")
    assert len(labels.objects if accepts else labels.unfinished.drawing.marks) == 1


@pytest.fixture
def failing(labeller, gate, monkeypatch):
    def fail(*_):
        gate.opened.wait()
        raise InputError("out of luck")

    monkeypatch.setattr("divseg_gui.features.segment.proposer.solve", fail)
    return labeller


def test_a_failed_solve_keeps_the_strokes_and_tells_what_was_left_out(failing, gate, folder):
    queue_two_objects(failing)
    failing.press("Esc", "Ctrl+D", "D")
    gate.opened.set()
    failing.settle()
    labels = LabelProject.open(folder).read("a.png")
    assert (len(labels.unfinished.drawing.marks), labels.objects, labels.done) == (2, (), False)
    assert failing.document.name == "b.png"
    assert "4 steps" in failing.window.warning_popup.text.text()


def test_a_window_that_was_about_to_close_stays_to_tell(failing, gate):
    queue_two_objects(failing)
    assert not failing.window.close()
    gate.opened.set()
    failing.settle()
    assert failing.window.isVisible() and failing.window.warning_popup.isVisible()


def test_closing_twice_keeps_the_strokes_that_waited(labeller, gate, folder):
    queue_two_objects(labeller)
    assert not labeller.window.close()
    labeller.window.close()
    labeller.wait_until(labeller.window.isHidden)
    assert len(LabelProject.open(folder).read("a.png").unfinished.drawing.marks) == 2


def test_an_edit_given_between_two_photos_is_refused_aloud(labeller, gate):
    labeller.drag(ON_DISC)
    labeller.press("Return", "D", "Ctrl+D")
    gate.opened.set()
    labeller.settle()
    assert labeller.session.overview.done == 0
    assert "Give that command again" in labeller.window.warning_popup.text.text()
