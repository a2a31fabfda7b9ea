"""The preview under the pointer: it shows what a click gives, and stands in nobody's way."""

import threading
from types import SimpleNamespace

import numpy as np
import pytest
from PySide6.QtTest import QTest

from divseg_engine import InputError
from divseg_engine.imaging.masks.mask import Mask
from divseg_gui.features.segment.request import solve
from tests.gui.driver import LEFT, NO_KEYS
from tests.gui.features.review.drafts import put
from tests.gui.scenes import DISC, ON_DISC, SQUARE
from tests.measures import iou

IN_DISC, IN_SQUARE = (70, 80), (180, 80)


@pytest.fixture
def viewer(labeller):
    labeller.hover(labeller.window.status)  # Qt drops a move to where the last test left the mouse.
    labeller.press("Shift+Q")
    return labeller


@pytest.fixture
def solves(monkeypatch):
    """Notes each preview's solve, and holds it at its end while `may_end` is clear."""
    solves = SimpleNamespace(cancels=[], may_end=threading.Event(), error=None)
    solves.may_end.set()

    def noted(request, model, executor, cancel):
        result = solve(request, model, executor, None)
        solves.cancels.append(cancel)
        solves.may_end.wait()
        if solves.error:
            raise solves.error
        return result

    monkeypatch.setattr("divseg_gui.features.segment.previewer.solve", noted)
    yield solves
    solves.may_end.set()


def outlined(user, point=None):
    if point:
        user.move(point)
    user.settle()
    return next((mask for mask, _ in user.canvas.scene.hovered), None)


def clicked_afresh(user, point):
    """What a click gives when nothing is taken over from the preview."""
    user.features.proposer.cached_solve = None
    user.dab(point)
    user.settle()
    return user.document.mask


def test_it_is_off_at_first_and_the_choice_is_remembered(solves, labeller, start):
    labeller.hover(labeller.window.status)
    assert outlined(labeller, IN_DISC) is None
    assert not solves.cancels
    before = labeller.look(labeller.canvas)
    labeller.press("Shift+Q")
    assert iou(outlined(labeller), DISC) > 0.8
    assert not np.array_equal(labeller.look(labeller.canvas), before)
    labeller.session.settings.write()
    assert start().session.actions["preview_click"].isChecked()


def test_it_follows_the_pointer_and_edits_nothing(viewer):
    assert iou(outlined(viewer, IN_DISC), DISC) > 0.8
    assert iou(outlined(viewer, IN_SQUARE), SQUARE) > 0.8
    assert not viewer.document.can_undo
    assert not viewer.features.picker.masks
    viewer.hover(viewer.window.status)
    assert outlined(viewer) is None


@pytest.mark.parametrize(
    ("keys", "point"),
    [((), IN_SQUARE), (("W",), (70, 105)), (("Return",), IN_SQUARE), (("Return",), (115, 80))],
    ids=["adds", "takes away", "with an example", "beside an object"],
)
def test_it_is_what_the_click_gives(viewer, keys, point):
    viewer.drag(ON_DISC)
    viewer.settle()
    viewer.press(*keys)
    before, shown = viewer.document.mask, outlined(viewer, point)
    assert shown == clicked_afresh(viewer, point) != before


@pytest.mark.parametrize("point", [(100, 80), IN_SQUARE], ids=["on it", "beside it"])
def test_it_is_what_the_click_gives_with_a_draft_under_review(user, folder, point):
    put(folder, "a.png", ("disc", Mask.from_array(DISC & (np.arange(240) < 105)), 0.9))
    user.open(folder)
    user.press("Shift+Q")
    user.hover(user.window.status)
    user.session.selection.select([user.document.labels.drafts[0].id])
    assert outlined(user, point) == clicked_afresh(user, point)


def test_a_click_on_what_is_shown_needs_no_solve(viewer, gate):
    shown = outlined(viewer, IN_DISC)
    viewer.dab(IN_DISC)
    viewer.wait_until(lambda: viewer.features.proposer.ladder or gate.entered.is_set())
    assert not gate.entered.is_set()
    assert viewer.document.mask == shown
    assert len(viewer.features.picker.masks) == 5


def test_a_press_cancels_it_and_the_stroke_does_not_wait_for_it(viewer, solves):
    solves.may_end.clear()
    viewer.move(IN_SQUARE)
    viewer.wait_until(lambda: solves.cancels)
    place = viewer.window.windowHandle(), LEFT, NO_KEYS, viewer.position(IN_DISC)
    QTest.mousePress(*place)
    assert solves.cancels[0].cancelled
    QTest.mouseRelease(*place)
    viewer.wait_until(lambda: viewer.features.proposer.ladder)
    assert iou(viewer.document.mask, DISC) > 0.8
    assert not viewer.canvas.scene.hovered


def test_none_starts_while_a_stroke_is_solved(viewer, gate, solves):
    outlined(viewer, ON_DISC[0])
    solves.cancels.clear()
    viewer.drag(ON_DISC)
    viewer.wait_until(gate.entered.is_set)
    viewer.move(IN_SQUARE)
    QTest.qWait(150)
    assert not solves.cancels
    gate.opened.set()
    assert outlined(viewer).contains(*IN_SQUARE)


def test_only_the_latest_of_many_moves_is_solved(viewer, solves):
    solves.may_end.clear()
    for x in range(60, 190, 10):
        viewer.move((x, 80))
        viewer.process_events()
    solves.may_end.set()
    assert iou(outlined(viewer), SQUARE) > 0.8
    assert len(solves.cancels) <= 2


@pytest.mark.parametrize("key", ["D", "B", "V", "Shift+Q"])
def test_a_late_result_is_not_shown_once_it_no_longer_holds(viewer, solves, key):
    solves.may_end.clear()
    viewer.move(IN_DISC)
    viewer.wait_until(lambda: solves.cancels)
    viewer.press(key)
    solves.may_end.set()
    assert outlined(viewer) is None
    assert viewer.features.proposer.cached_solve is None


def test_a_point_that_has_no_proposals_shows_nothing_and_is_not_tried_again(viewer, solves):
    solves.error = InputError("no")
    assert outlined(viewer, IN_DISC) is None
    assert len(solves.cancels) == 1
    assert not viewer.window.warning_popup.isVisible()
