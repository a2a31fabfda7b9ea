"""The photo shows before the rest of the window is built, and nothing done meanwhile is lost."""

import os
import subprocess
import sys
from concurrent.futures import Future

import numpy as np
import pytest
from PySide6.QtCore import Qt
from PySide6.QtTest import QTest

from divseg_gui.app.startup import StagedStartup
from divseg_gui.app.window import Window
from divseg_gui.document.loading import begin_opening
from tests.gui.driver import LEFT, NO_KEYS, User
from tests.gui.scenes import DISC, ON_DISC
from tests.measures import iou

# Import these inside the function that needs them.
NEVER_AT_THE_START = {"numba", "scipy", "onnxruntime", "av", "yaml", "qtpy", "rich", "pycocotools"}
NEVER_AT_THE_START |= {"huggingface_hub", "divseg_engine.transfer.exporting.write"}
NEVER_AT_THE_START |= {"divseg_engine.transfer.importing.steps", "importlib.metadata"}
NOT_BEFORE_THE_CANVAS = {
    "cv2",
    "filelock",
    "pillow_heif",
    "numpy.ma",
    "divseg_gui.document.session",
}
NOT_BEFORE_THE_CANVAS |= {"divseg_gui.features", "divseg_engine.transfer"}
NOT_BEFORE_THE_WINDOW = {"numpy", "PIL"}

_LIST_MODULES = """
import sys
from divseg_engine.core.tasks import exit_immediately
from divseg_gui import launch
from divseg_gui.app.startup import StagedStartup

def go_on(startup):
    print(*sys.modules)
    opening = startup._open(startup._path)
    startup._show_canvas()
    startup._show_photo(opening)
    startup.parent().repaint()
    print(*sys.modules)
    startup.parent().finish_building()
    print(*sys.modules, flush=True)
    exit_immediately(0)

StagedStartup._next_step = go_on
launch.main()
"""


class EarlyUser(User):
    """Has the window as the command first shows it."""

    def __init__(self, path):
        self.window = Window(bare=True)
        self.startup = StagedStartup(self.window, path)
        self.startup.begin()

    @property
    def canvas(self):
        return self.window.canvas

    def wait_for_photo(self):
        """Take the steps up to the photo by hand, so that a slow machine gets no further."""
        opening = self.startup._open(self.startup._path)
        self.startup._show_canvas()
        self.startup._show_photo(opening)

    @property
    def session(self):
        return self.window.session

    @property
    def features(self):
        return self.window.features

    def wait_until_built(self):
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
        user.startup.end()
        user.close()


def test_nothing_heavy_is_loaded_at_the_start(folder):
    command = [sys.executable, "-c", _LIST_MODULES, folder]
    variables = os.environ | {"QT_QPA_PLATFORM": "offscreen"}
    run = subprocess.run(command, env=variables, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    at_first, with_canvas, when_built = (set(line.split()) for line in run.stdout.splitlines())
    assert not at_first & NOT_BEFORE_THE_WINDOW
    assert not with_canvas & NOT_BEFORE_THE_CANVAS
    assert not when_built & NEVER_AT_THE_START


@pytest.mark.parametrize("steps", [0, 5, -1])
def test_an_early_stroke_and_key_are_carried_out(early, folder, steps):
    user = early(folder)
    user.wait_for_photo()
    handle, (start, *others) = user.window.windowHandle(), map(user.position, ON_DISC)
    left = user.window.steps_left - steps % user.window.steps_left
    while user.window.steps_left > left:
        user.breathe()
    QTest.mousePress(handle, LEFT, NO_KEYS, start)
    left = user.window.steps_left
    for end in others:
        QTest.mouseMove(handle, end)
    QTest.qWait(20)
    assert user.window.steps_left == left  # Nothing moves under a stroke.
    QTest.mouseRelease(handle, LEFT, NO_KEYS, end)
    (stroke,) = user.document.unfinished.drawing.marks
    assert np.allclose(stroke.points, ON_DISC, atol=1.5)  # about a screen pixel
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
    user.wait_for_photo()
    user.wheel(ON_DISC[0], 3)
    scale = user.canvas.view.scale
    user.wait_until_built()
    user.settle()
    assert user.canvas.view.scale == scale
    assert user.document.name == "a.png"


def test_at_the_next_start_the_photo_is_in_its_place_at_once(early, folder):
    first = early(folder)
    first.wait_until_built()
    first.settle()
    assert first.window.close()
    second = early(folder)
    second.wait_for_photo()
    corner = second.position((0.5, 0.5))
    second.wait_until_built()
    second.settle()
    assert (second.position((0.5, 0.5)) - corner).manhattanLength() <= 2


def test_a_press_before_a_slow_photo_shows_is_no_stroke(early, folder, monkeypatch):
    opening = Future()
    monkeypatch.setattr("divseg_gui.document.loading.begin_opening", lambda _: opening)
    user = early(folder)
    QTest.mouseClick(user.window.windowHandle(), LEFT, NO_KEYS)
    opening.set_result(begin_opening(folder).result())
    user.startup.end()
    user.settle()
    assert not user.document.unfinished


def test_a_file_that_is_no_photo_is_reported(early, tmp_path):
    (tmp_path / "a.jpg").write_text("no photo")
    user = early(tmp_path / "a.jpg")
    QTest.mouseClick(user.window.windowHandle(), LEFT, NO_KEYS)
    QTest.keyClick(user.window.windowHandle(), Qt.Key.Key_Q)
    user.settle()
    assert user.window.start_screen.isVisible()
    assert user.window.warning_popup.isVisible()
