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


def test_presses_add_up_and_each_is_one_saved_step(labeller):
    accept(labeller, DISC_MASK)
    accept(labeller, SQUARE_MASK)
    labeller.session.selection.select([1, 2])
    labeller.process_events()
    labeller.press("Shift+Up", "Shift+Up", "Shift+Up")
    assert masks(labeller) == [offset(DISC_MASK, 3), offset(SQUARE_MASK, 3)]
    assert disk_equals_screen(labeller)
    labeller.press("Shift+H", "Ctrl+Z", "Ctrl+Z")
    assert masks(labeller) == [offset(DISC_MASK, 2), offset(SQUARE_MASK, 2)]


def test_later_keys_and_the_next_photo_wait_for_the_worker(labeller, monkeypatch):
    may_end, threads = threading.Event(), []

    def held(mask, distance):
        threads.append(threading.current_thread())
        may_end.wait()
        return offset(mask, distance)

    monkeypatch.setattr("divseg_gui.features.editing.shape_commands.offset", held)
    labeller.drag(ON_DISC)
    labeller.settle()
    document, pick = labeller.document, labeller.document.mask
    try:
        labeller.press("Shift+Down")
        labeller.wait_until(lambda: threads)
        document.set_done(True)  # A change that does not wait makes the edit begin again.
        labeller.press("Shift+Down")
        labeller.session.queue.run_when_solved(labeller.session.photo.accept)
        labeller.press("D")
        assert labeller.document is document and document.mask == pick
    finally:
        may_end.set()
    labeller.settle()
    assert [item.mask for item in document.objects] == [offset(pick, -2)]
    assert document.labels.done and labeller.document.name == "b.png"
    assert threading.main_thread() not in threads


def test_a_stretch_of_the_selected_outline_is_dragged(labeller):
    accept(labeller, SQUARE_MASK)
    labeller.press("S")
    labeller.dab((180, 80))
    labeller.settle()
    labeller.drag([(180, 50), (180, 35)])
    (mask,) = masks(labeller)
    assert mask.contains(180, 38) and not mask.contains(180, 32) and not SQUARE_MASK - mask
    labeller.press("Ctrl+Z", "Q")
    labeller.settle()
    labeller.drag([(150, 80), (165, 80)], keys=CTRL)
    (mask,) = masks(labeller)
    assert not mask.contains(162, 80) and mask.contains(168, 80) and not mask - SQUARE_MASK


def test_a_line_and_the_pieces_split(labeller):
    accept(labeller, DISC_MASK | SQUARE_MASK)
    labeller.press("J", "Shift+K")
    assert masks(labeller) == [DISC_MASK, SQUARE_MASK]
    labeller.press("Shift+X")
    labeller.drag([(140, 70), (220, 70)])
    assert [mask.area for mask in masks(labeller)[1:]] == pytest.approx([2400, 1200], abs=61)
    assert disk_equals_screen(labeller)
    labeller.press("Ctrl+Z")
    assert masks(labeller) == [DISC_MASK, SQUARE_MASK]


def test_clicks_split_along_the_photos_edges_and_a_further_one_adds_a_part(labeller):
    whole = DISC_MASK | SQUARE_MASK | Mask.from_box((90, 65, 160, 95), SHAPE)
    accept(labeller, whole)
    labeller.press("Shift+X")
    labeller.dab((60, 80))
    labeller.settle()
    assert "other part" in labeller.window.status.hint.text()
    labeller.dab((185, 80))
    assert len(masks(labeller)) == 2
    labeller.dab((135, 80))
    disc, square, _ = parts = masks(labeller)
    assert iou(disc, DISC) > 0.97 and iou(square, SQUARE) > 0.97
    assert Mask.union(parts, SHAPE) == whole and disk_equals_screen(labeller)
    labeller.press("Ctrl+Z")
    assert len(masks(labeller)) == 2 and not labeller.canvas.scene.strokes
    labeller.press("Ctrl+Z")
    assert masks(labeller) == [whole]


def test_a_right_click_on_an_object_opens_its_menu(labeller):
    add_class(labeller, "R&D")
    add_class(labeller, "cat")
    accept(labeller, DISC_MASK)
    labeller.dab((70, 80), RIGHT)
    menu = QApplication.activePopupWidget()
    assert labeller.session.selection.ids == (1,) and not labeller.document.unfinished
    choose(menu, "Set class", "R&D")
    menu.close()
    assert class_names(labeller) == ["R&D"]
