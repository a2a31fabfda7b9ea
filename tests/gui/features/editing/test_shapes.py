"""Growing, dragging and splitting in the window, and the canvas's menu."""

import threading

import pytest
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QApplication

from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.imaging.masks.reshaping import offset
from divseg_engine.project.labels.strokes import Patch
from tests.gui.driver import RIGHT
from tests.gui.labelling import add_class, choose, class_names, disk_equals_screen
from tests.gui.scenes import DISC, ON_DISC, SHAPE, SQUARE
from tests.measures import iou

DISC_MASK, SQUARE_MASK = Mask.from_array(DISC), Mask.from_array(SQUARE)
CTRL = Qt.KeyboardModifier.ControlModifier


def accept(user, mask):
    user.document.add_mark(Patch(mask, adds=True))
    user.press("Return")
    user.settle()


def masks(user):
    user.settle()
    return [item.mask for item in user.document.objects]


def test_presses_add_up_and_each_is_one_saved_step(drawer):
    accept(drawer, DISC_MASK)
    accept(drawer, SQUARE_MASK)
    drawer.session.selection.select([1, 2])
    drawer.breathe()
    drawer.press("Shift+Up", "Shift+Up", "Shift+Up")
    assert masks(drawer) == [offset(DISC_MASK, 3), offset(SQUARE_MASK, 3)]
    assert disk_equals_screen(drawer)
    drawer.press("Shift+H", "Ctrl+Z", "Ctrl+Z")
    assert masks(drawer) == [offset(DISC_MASK, 2), offset(SQUARE_MASK, 2)]


def test_later_keys_and_the_next_photo_wait_for_the_worker(drawer, monkeypatch):
    may_end, threads = threading.Event(), []

    def held(mask, distance):
        threads.append(threading.current_thread())
        may_end.wait()
        return offset(mask, distance)

    monkeypatch.setattr("divseg_gui.features.editing.shape_commands.offset", held)
    drawer.drag(ON_DISC)
    drawer.settle()
    document, pick = drawer.document, drawer.document.mask
    try:
        drawer.press("Shift+Down")
        drawer.wait_until(lambda: threads)
        document.set_done(True)  # A change that does not wait makes the edit begin again.
        drawer.press("Shift+Down")
        drawer.session.queue.run_when_solved(drawer.session.photo.accept)
        drawer.press("D")
        assert drawer.document is document and document.mask == pick
    finally:
        may_end.set()
    drawer.settle()
    assert [item.mask for item in document.objects] == [offset(pick, -2)]
    assert document.labels.done and drawer.document.name == "b.png"
    assert threading.main_thread() not in threads


def test_a_stretch_of_the_selected_outline_is_dragged(drawer):
    accept(drawer, SQUARE_MASK)
    drawer.press("S")
    drawer.dab((180, 80))
    drawer.settle()
    drawer.drag([(180, 50), (180, 35)])
    (mask,) = masks(drawer)
    assert mask.contains(180, 38) and not mask.contains(180, 32) and not SQUARE_MASK - mask
    drawer.press("Ctrl+Z", "Q")
    drawer.settle()
    drawer.drag([(150, 80), (165, 80)], keys=CTRL)
    (mask,) = masks(drawer)
    assert not mask.contains(162, 80) and mask.contains(168, 80) and not mask - SQUARE_MASK


def test_a_line_and_the_pieces_split(drawer):
    accept(drawer, DISC_MASK | SQUARE_MASK)
    drawer.press("J", "Shift+K")
    assert masks(drawer) == [DISC_MASK, SQUARE_MASK]
    drawer.press("Shift+X")
    drawer.drag([(140, 70), (220, 70)])
    assert [mask.area for mask in masks(drawer)[1:]] == pytest.approx([2400, 1200], abs=61)
    assert disk_equals_screen(drawer)
    drawer.press("Ctrl+Z")
    assert masks(drawer) == [DISC_MASK, SQUARE_MASK]


def test_clicks_split_along_the_photos_edges_and_a_further_one_adds_a_part(drawer):
    whole = DISC_MASK | SQUARE_MASK | Mask.from_box((90, 65, 160, 95), SHAPE)
    accept(drawer, whole)
    drawer.press("Shift+X")
    drawer.dab((60, 80))
    drawer.settle()
    assert "other part" in drawer.window.status.hint.text()
    drawer.dab((185, 80))
    assert len(masks(drawer)) == 2
    drawer.dab((135, 80))
    disc, square, _ = parts = masks(drawer)
    assert iou(disc, DISC) > 0.97 and iou(square, SQUARE) > 0.97
    assert Mask.union(parts, SHAPE) == whole and disk_equals_screen(drawer)
    drawer.press("Ctrl+Z")
    assert len(masks(drawer)) == 2 and not drawer.canvas.scene.strokes
    drawer.press("Ctrl+Z")
    assert masks(drawer) == [whole]


def test_a_right_click_on_an_object_opens_its_menu(drawer):
    add_class(drawer, "R&D")
    add_class(drawer, "cat")
    accept(drawer, DISC_MASK)
    drawer.dab((70, 80), RIGHT)
    menu = QApplication.activePopupWidget()
    assert drawer.session.selection.ids == (1,) and not drawer.document.unfinished
    choose(menu, "Set class", "R&D")
    menu.close()
    assert class_names(drawer) == ["R&D"]
