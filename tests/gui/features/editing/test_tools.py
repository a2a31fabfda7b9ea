"""Boxes, clicks, exact fixes and the view's gestures."""

import numpy as np
import pytest
from PySide6.QtCore import Qt
from PySide6.QtTest import QTest

from divseg_gui.core.tools import Tool
from tests.gui.driver import RIGHT
from tests.gui.scenes import DISC, ON_DISC, ON_GROUND, ON_SQUARE, SQUARE
from tests.measures import iou


@pytest.fixture
def picked(labeller):
    labeller.drag(ON_DISC)
    labeller.settle()
    return labeller


def test_one_click_is_enough(labeller):
    labeller.dab((70, 80))
    labeller.settle()
    assert max(iou(mask, DISC) for mask in labeller.features.picker.masks) > 0.85


def test_one_box_is_enough_and_strokes_follow_it(labeller):
    labeller.press("C")
    labeller.drag([(215, 115), (145, 45)])
    labeller.settle()
    assert labeller.document.unfinished.drawing.box == pytest.approx((145, 45, 216, 116), abs=1)
    assert max(iou(mask, SQUARE) for mask in labeller.features.picker.masks) > 0.85
    assert labeller.canvas.pointer.tool is Tool.OBJECT


def test_x_swaps_the_buttons(labeller):
    labeller.press("X")
    labeller.drag(ON_GROUND)
    assert "stroke on the object" in labeller.window.status.hint.text()
    labeller.drag(ON_DISC, RIGHT)
    assert [mark.adds for mark in labeller.document.unfinished.drawing.marks] == [False, True]


def test_brush_eraser_and_polygon_survive_later_strokes_and_picks(picked):
    picked.press("B")
    picked.dab((130, 20))
    picked.press("E")
    picked.dab((70, 55))
    picked.press("P")
    for corner in [(10, 130), (40, 130), (40, 150), (10, 150), (5, 140)]:
        picked.dab(corner)
    picked.press("Backspace", "Return", "Q")
    assert not picked.document.objects
    picked.drag([(60, 100), (80, 100)])
    picked.settle()
    for key in "15":
        picked.press(key)
        mask = picked.document.mask
        assert mask.contains(130, 20)
        assert not mask.contains(70, 55)
        assert mask.to_array()[131:149, 11:39].all()
        assert not picked.document.unfinished.drawing.marks[3].covers(mask.shape).contains(7, 140)


def test_escape_drops_a_polygon_before_the_object(picked):
    picked.press("P")
    picked.dab((10, 130))
    picked.dab((40, 130))
    picked.press("Esc")
    assert picked.document.mask
    picked.press("Esc")
    assert not picked.document.unfinished
    assert not picked.features.picker.masks
    picked.press("Ctrl+Z")
    assert iou(picked.document.mask, DISC) > 0.85


def test_fill_holes_and_remove_specks_are_undoable(picked):
    picked.press("B")
    picked.dab((130, 20))
    picked.dab((70, 55), RIGHT)
    flawed = picked.document.mask
    picked.press("H", "K")
    picked.settle()
    assert picked.document.mask.contains(70, 55)
    assert not picked.document.mask.contains(130, 20)
    picked.press("H")
    picked.settle()
    assert "no holes" in picked.window.status.hint.text()
    picked.press("Ctrl+Z", "Ctrl+Z")
    assert picked.document.mask == flawed


def test_accepted_objects_are_touched_up_in_place_and_reopened(picked):
    picked.press("Return", "E")
    picked.dab((70, 55))
    assert not picked.document.objects[0].mask.contains(70, 55)
    picked.dab((70, 100), keys=Qt.KeyboardModifier.ControlModifier)
    picked.press("B")
    picked.dab((130, 20))
    assert picked.document.objects[0].mask.contains(130, 20)
    assert not picked.document.unfinished
    picked.press("S")
    picked.double_click((70, 100))
    picked.settle()
    assert picked.document.unfinished.reopened == picked.document.objects[0].id
    assert picked.document.mask == picked.document.objects[0].mask


def test_a_stroke_is_removed_without_the_later_ones(picked):
    picked.drag(ON_SQUARE)
    picked.drag(ON_GROUND, RIGHT)
    first, _, last = picked.document.unfinished.drawing.marks
    picked.press("U")
    picked.dab((180, 80))
    picked.settle()
    assert picked.document.unfinished.drawing.marks == (first, last)
    assert not picked.document.mask.contains(180, 80)


def test_a_new_object_keeps_off_accepted_ones_unless_overlap_is_allowed(picked):
    picked.press("Return", "C")
    picked.drag([(22, 32), (118, 128)])
    picked.settle()
    accepted = picked.document.objects[0].mask
    assert picked.features.proposer.answer
    assert not any(mask & accepted for mask in picked.features.picker.masks)
    picked.command("allow_overlap")
    picked.settle()
    assert max(iou(mask, DISC) for mask in picked.features.picker.masks) > 0.7


def test_the_wheel_zooms_at_the_pointer_and_fit_comes_back(labeller):
    fitted, before = labeller.canvas.view, labeller.position((200, 40))
    labeller.wheel((200, 40), 4)
    assert labeller.canvas.view.scale > 2 * fitted.scale
    assert (labeller.position((200, 40)) - before).manhattanLength() <= 4
    labeller.press("Ctrl+F")
    assert labeller.canvas.view == fitted


@pytest.mark.parametrize("with_space", [False, True])
def test_panning_draws_nothing(labeller, with_space):
    expected = labeller.position((130, 100))
    if with_space:
        QTest.keyPress(labeller.window.windowHandle(), Qt.Key.Key_Space)
    button = Qt.MouseButton.LeftButton if with_space else Qt.MouseButton.MiddleButton
    labeller.drag([(100, 80), (130, 100)], button)
    assert (labeller.position((100, 80)) - expected).manhattanLength() <= 2
    assert not labeller.document.unfinished


def test_brackets_size_the_brush(labeller):
    labeller.press(*"[" * 10)
    assert labeller.canvas.pointer.radius == 0.5
    labeller.press("]", "]")
    labeller.dab((70.5, 80.5))
    assert labeller.document.unfinished.drawing.marks[0].radius == 1.5


def test_the_keys_alone_can_draw(labeller):
    labeller.move((60, 80))
    labeller.press("Alt+Return", *["Alt+Right"] * 5, "Alt+Return")
    labeller.settle()
    assert iou(labeller.document.mask, DISC) > 0.8


def test_masks_can_be_hidden_outlined_and_faded(labeller):
    spot = labeller.canvas.to_widget((70, 55)).toPoint()

    def tint():
        return np.abs(labeller.look(labeller.canvas)[spot.y(), spot.x()] - bare).sum()

    bare = labeller.look(labeller.canvas)[spot.y(), spot.x()].astype(int)
    labeller.drag(ON_DISC)
    labeller.settle()
    usual = tint()
    labeller.press("-")
    assert 0 < tint() < usual
    for key in "VO":
        labeller.press(key)
        assert tint() == 0
        labeller.press(key)
