"""Faults of drawing that other labelling tools have had."""

import os
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from PySide6.QtCore import QEvent, QPointF, Qt
from PySide6.QtGui import QInputDevice, QPointingDevice, QTabletEvent
from PySide6.QtWidgets import QApplication

from tests.gui.driver import LEFT, NO_KEYS
from tests.gui.scenes import DISC, ON_DISC, ON_SQUARE, SHAPE
from tests.measures import iou

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize("gesture", ["dab", "stroke", "whole box", "everything", "outside"])
@pytest.mark.parametrize("size", [SHAPE[::-1], (1, 1)])
def test_meagre_input_on_a_flat_photo_gives_proposals_or_a_hint(user, tmp_path, gesture, size):
    Image.new("RGB", size, "grey").save(tmp_path / "grey.png")
    user.open(tmp_path / "grey.png")
    (width, height), beyond = size, 5 / user.canvas.view.scale
    user.window.tools.set_width(1024 if gesture == "everything" else 2)
    if gesture == "whole box":
        user.press("C")
    user.drag(
        {
            "dab": [(width // 2, height // 2)],
            "outside": [(-beyond, -beyond)],
        }.get(gesture, [(-beyond, -beyond), (width + beyond, height + beyond)])
    )
    user.settle()
    assert not user.features.proposer.problem
    assert bool(user.features.picker.masks) == bool(user.document.unfinished)
    assert user.document.unfinished or gesture == "outside"


@pytest.mark.parametrize("size", [(40000, 10), (1, 40000)])
def test_a_long_strip_is_seen_and_drawn_on(user, tmp_path, size):
    Image.new("RGB", size, "magenta").save(tmp_path / "strip.png")
    user.open(tmp_path / "strip.png")
    for key in ("Ctrl+F", "Ctrl+1"):
        user.press(key)
        assert (user.look(user.canvas) == (255, 0, 255)).all(axis=2).sum() > 300
    user.dab((size[0] / 2, size[1] / 2))
    user.press("Ctrl+F")
    user.settle()
    assert user.document.mask.contains(size[0] / 2, size[1] / 2)


@pytest.mark.parametrize("factor", ["1.5", "2"])
def test_a_dab_marks_the_pixel_under_it_on_dense_screens(factor, folder):
    run = subprocess.run(
        [sys.executable, "-m", "tests.gui.canvas.dab_at_scale", folder / "a.png"],
        env=os.environ | {"QT_SCALE_FACTOR": factor, "QT_QPA_PLATFORM": "offscreen"},
        cwd=ROOT,
        capture_output=True,
        text=True,
    )
    assert (run.returncode, run.stdout.strip()) == (0, str(float(factor))), run.stderr


def test_the_pointer_stays_visible_with_the_smallest_brush_zoomed_out(labeller):
    labeller.press(*"[" * 10, *["Ctrl+-"] * 12)
    before = labeller.look(labeller.canvas)
    labeller.move((70, 80))
    assert labeller.canvas.view.scale <= 1
    assert labeller.canvas.cursor().shape() == Qt.CursorShape.CrossCursor
    assert (labeller.look(labeller.canvas) != before).any()


@pytest.mark.parametrize("end", ["Pen", "Eraser"])
def test_a_pen_paints_like_the_mouse_and_its_other_end_like_the_right_button(labeller, end):
    kind, abilities = QPointingDevice.PointerType[end], QInputDevice.Capability.Pressure
    pen = QPointingDevice("pen", 1, QInputDevice.DeviceType.Stylus, kind, abilities, 1, 1)
    none, types = Qt.MouseButton.NoButton, QEvent.Type
    steps = (types.TabletPress, LEFT, LEFT), (types.TabletMove, none, LEFT)
    for point, (step, *buttons) in zip(
        ON_DISC, (*steps, (types.TabletRelease, LEFT, none)), strict=True
    ):
        at = labeller.canvas.to_widget(point)
        places = at, QPointF(labeller.canvas.mapToGlobal(at))
        event = QTabletEvent(step, pen, *places, 0.5, 0, 0, 0, 0, 0, NO_KEYS, *buttons)
        QApplication.sendEvent(labeller.canvas, event)
    labeller.settle()
    (stroke,) = labeller.document.unfinished.drawing.marks
    assert np.allclose(stroke.points, ON_DISC, atol=0.02)
    assert stroke.adds == (end == "Pen") == (iou(labeller.document.mask, DISC) > 0.85)


def test_undo_takes_only_the_next_objects_stroke(labeller):
    labeller.drag(ON_DISC)
    labeller.press("Return")
    labeller.settle()
    objects = labeller.document.objects
    labeller.drag(ON_SQUARE)
    labeller.settle()
    pick = labeller.document.mask
    labeller.press("Ctrl+Z")
    assert len(objects) == 1
    assert labeller.document.objects == objects
    assert not labeller.document.unfinished
    labeller.press("Ctrl+Shift+Z")
    labeller.settle()
    assert labeller.document.mask == pick


def test_a_solve_never_shows_on_the_next_photo(labeller, gate):
    labeller.drag(ON_DISC)
    labeller.wait_until(gate.entered.is_set)
    labeller.press("D")
    labeller.wait_until(lambda: labeller.document.name == "b.png")
    gate.opened.set()
    labeller.settle()
    assert not labeller.document.unfinished
    assert not labeller.canvas.scene.proposals
    assert not any(card.content for card in labeller.window.gallery.card_row.cards)
    labeller.press("A")
    labeller.settle()
    assert iou(labeller.document.mask, DISC) > 0.85


def test_qt_starts_though_opencv_points_it_at_other_plugins():
    plugins = Path(find_spec("cv2").origin).parent / "qt" / "plugins"
    # The variable is what importing opencv-python sets on Linux.
    script = (
        "import os; from divseg_gui.app.application import start_qt; start_qt();"
        "print(os.environ.get('QT_QPA_PLATFORM_PLUGIN_PATH'))"
    )
    variables = {"QT_QPA_PLATFORM_PLUGIN_PATH": str(plugins), "QT_QPA_PLATFORM": "offscreen"}
    run = subprocess.run(
        [sys.executable, "-c", script], env=os.environ | variables, capture_output=True, text=True
    )
    assert (run.returncode, run.stdout.strip()) == (0, "None"), run.stderr


def tap(user, point, milliseconds):
    kind, abilities = QPointingDevice.PointerType.Pen, QInputDevice.Capability.Pressure
    pen = QPointingDevice("pen", 1, QInputDevice.DeviceType.Stylus, kind, abilities, 1, 1)
    at, types = user.canvas.to_widget(point), QEvent.Type
    places = at, QPointF(user.canvas.mapToGlobal(at))
    for step, held in ((types.TabletPress, LEFT), (types.TabletRelease, Qt.MouseButton.NoButton)):
        event = QTabletEvent(step, pen, *places, 0.5, 0, 0, 0, 0, 0, NO_KEYS, LEFT, held)
        event.setTimestamp(milliseconds)
        QApplication.sendEvent(user.canvas, event)


def test_a_pens_double_click_closes_a_polygon_and_reopens_an_object(labeller):
    labeller.press("P")
    # Corners that follow quickly, but far apart, are no double click.
    for number, corner in enumerate([(20, 20), (120, 20), (120, 120), (20, 120), (21, 120)]):
        tap(labeller, corner, 100 * number)
    (polygon,) = labeller.document.unfinished.drawing.marks
    assert len(polygon.points) == 4
    labeller.press("Return", "S")
    for milliseconds in (5000, 9000):
        tap(labeller, (70, 70), milliseconds)
    assert not labeller.document.unfinished
    tap(labeller, (71, 70), 9150)
    assert labeller.document.unfinished.reopened == labeller.document.objects[0].id
