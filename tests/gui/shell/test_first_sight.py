"""The photo shows before the rest of the window is built, and nothing done meanwhile is lost."""

import os
import subprocess
import sys

import pytest
from PySide6.QtCore import Qt
from PySide6.QtTest import QTest

from benchmarks.user import LEFT, NO_KEYS, User
from divseg_gui.shell.first_sight import FirstSight
from divseg_gui.shell.window import Window
from divseg_gui.state.workbench.loading import begin_opening
from tests.gui.scenes import DISC, ON_DISC, iou

# Import these inside the function that needs them.
NEVER_AT_THE_START = {"numba", "scipy", "onnxruntime", "av", "yaml", "qtpy", "rich", "pycocotools"}
NEVER_AT_THE_START |= {"huggingface_hub", "divseg_engine.dataset.exchange.exporting"}
NEVER_AT_THE_START |= {"divseg_engine.dataset.exchange.importing", "importlib.metadata"}
NOT_BEFORE_THE_PHOTO = {"cv2", "filelock", "pillow_heif", "numpy.ma", "divseg_gui.state.session"}
NOT_BEFORE_THE_PHOTO |= {"divseg_gui.dialogs", "divseg_engine.dataset.exchange"}

_LIST_MODULES = """
import os, sys
from divseg_gui import launch
from divseg_gui.canvas.surface import Surface
from divseg_gui.shell import first_sight

def paint(canvas, event, paint=Surface.paintEvent):
    paint(canvas, event)
    if canvas.pointer.photo[2]:
        print(*sys.modules)
        canvas.window().furnish()
        print(*sys.modules, flush=True)
        os._exit(0)

Surface.paintEvent = paint
first_sight._PATIENCE_SECONDS = 60
launch.main()
"""


class EarlyUser(User):
    """Has the window as the command first shows it."""

    def __init__(self, path):
        opening = begin_opening(path)
        opening.exception()
        self.window = Window(bare=True)
        self.canvas = self.window.canvas
        self.sight = FirstSight(self.window, (path, opening))
        self.sight.begin()

    @property
    def session(self):
        return self.window.session

    @property
    def workbench(self):
        return self.session.workbench

    def breathe_until_furnished(self):
        while self.window.steps_left:
            self.breathe()


@pytest.fixture
def early(qapp):
    users = []

    def early(path):
        users.append(EarlyUser(path))
        return users[-1]

    yield early
    for user in users:
        user.sight.end()
        user.close()


def test_nothing_heavy_is_loaded_at_the_start(folder):
    command = [sys.executable, "-c", _LIST_MODULES, folder]
    variables = os.environ | {"QT_QPA_PLATFORM": "offscreen"}
    run = subprocess.run(command, env=variables, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    at_the_photo, when_built = (set(line.split()) for line in run.stdout.splitlines())
    assert not at_the_photo & NOT_BEFORE_THE_PHOTO
    assert not when_built & NEVER_AT_THE_START


@pytest.mark.parametrize("steps", [0, 5, -1])
def test_an_early_stroke_and_key_are_carried_out(early, folder, steps):
    user = early(folder)
    for _ in range(steps % user.window.steps_left):
        user.window.take_step()
    left = user.window.steps_left

    def nothing_moves_under_the_stroke():
        QTest.qWait(5)
        assert user.window.steps_left == left

    user.drag(ON_DISC, after_move=nothing_moves_under_the_stroke)
    (stroke,) = user.document.unfinished.drawing.marks
    assert stroke.radius == user.window.tools.width / 2
    user.activate()
    user.press("Return")
    user.settle()
    (item,) = user.document.objects
    assert iou(item.mask, DISC) > 0.85


def test_an_early_key_is_a_command(early, folder):
    user = early(folder)
    assert QTest.qWaitForWindowActive(user.window)
    user.press("B")
    assert user.session.actions["tool_brush"].isChecked()


def test_an_early_zoom_stays(early, folder):
    user = early(folder)
    user.wheel(ON_DISC[0], 3)
    scale = user.canvas.view.scale
    user.breathe_until_furnished()
    user.settle()
    assert user.canvas.view.scale == scale
    assert user.document.name == "a.png"


def test_at_the_next_start_the_photo_is_in_its_place_at_once(early, folder):
    first = early(folder)
    first.breathe_until_furnished()
    first.settle()
    assert first.window.close()
    second = early(folder)
    view, corner = second.canvas.view, second.position((0, 0))
    second.breathe_until_furnished()
    second.settle()
    assert (second.canvas.view, second.position((0, 0))) == (view, corner)


def test_a_file_that_is_no_photo_is_reported(early, tmp_path):
    (tmp_path / "a.jpg").write_text("no photo")
    user = early(tmp_path / "a.jpg")
    QTest.mouseClick(user.canvas, LEFT, NO_KEYS)
    QTest.keyClick(user.canvas, Qt.Key.Key_Q)
    user.settle()
    assert user.window.start_screen.isVisible()
    assert user.window.notice.isVisible()
