"""Presses physical keys on the test's own X server, and prints the commands that each one gave."""

import json
import os
import subprocess
import sys

from PySide6.QtGui import QAction

from divseg_engine.segment import first_stroke, segmenter
from divseg_gui.app.application import start_qt
from tests.gui.driver import User

_END = "96"  # F12, which follows each press, so that one with no command is seen to be over


def main():
    first_stroke.prepare_first_stroke = segmenter.warm_up = lambda: None
    start_qt()
    user, given = User(), []
    actions = [each for each in user.window.actions() if each.objectName()]
    for action in actions:
        action.triggered.disconnect()
        action.triggered.connect(lambda *_, action=action: given.append(action.objectName()))
        action.setEnabled(True)
        # The window may disable it again at any moment.
        action.enabledChanged.connect(lambda _, action=action: action.setEnabled(True))
    end = QAction(user.window, shortcut="F12")
    end.triggered.connect(lambda: given.append(None))
    user.window.addAction(end)
    user.settle()
    results = {}
    for keys in sys.argv[1:]:
        subprocess.run(["xdotool", "key", keys, _END], check=True)
        user.wait_until(lambda: None in given)
        results[keys] = given[:-1]
        given.clear()
    print(json.dumps(results), flush=True)
    os._exit(0)


if __name__ == "__main__":
    main()
