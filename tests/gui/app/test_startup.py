"""The command opens the window on its photo, and loads nothing heavy before that."""

import json
import os
import subprocess
import sys

from divseg_gui.document.loading import begin_opening

# Import these inside the function that needs them.
NEVER_AT_THE_START = {"numba", "scipy", "onnxruntime", "av", "yaml", "qtpy", "tqdm", "pycocotools"}
NEVER_AT_THE_START |= {"huggingface_hub", "divseg_engine.transfer.exporting.write"}
NEVER_AT_THE_START |= {"divseg_engine.transfer.importing.steps", "importlib.metadata", "cv2"}

_START = """
import json, sys
from divseg_engine.core.tasks import exit_immediately
from divseg_gui import launch
from divseg_gui.app import application, window

def report(shown):
    print(json.dumps([shown.windowTitle(), loaded]), flush=True)
    exit_immediately(0)

def take_stock(handler):
    loaded.extend(sys.modules)

loaded, application._PHOTO_SECONDS = [], 60
window.Window.show, window.ErrorHandler.install = report, take_stock
launch.main()
"""


def test_the_window_appears_with_its_photo_and_nothing_heavy_is_loaded(folder):
    command = [sys.executable, "-c", _START, folder]
    variables = os.environ | {"QT_QPA_PLATFORM": "offscreen"}
    run = subprocess.run(command, env=variables, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    title, loaded = json.loads(run.stdout)
    assert title.startswith("a.png")
    assert "divseg_gui.app.window" in loaded
    assert not NEVER_AT_THE_START.intersection(loaded)


def test_a_file_that_is_no_photo_is_reported(user, tmp_path):
    (path := tmp_path / "a.jpg").write_text("no photo")
    user.session.opener.take_over(path, begin_opening(path))
    user.settle()
    assert user.window.start_screen.isVisible()
    assert user.window.warning_popup.isVisible()
