"""The process from which `kill` forks each life. Importing this loads all that a start would."""

import os

import cv2

import tests.gui.driver  # noqa: F401
from divseg_engine.segment import first_stroke, segmenter
from divseg_gui.app.application import start_qt
from divseg_gui.core.action_table import ENTRIES
from divseg_gui.widgets.theme import apply_theme, icon, prepare_theme

# Threads do not survive a fork, so the libraries must start none here.
_threads = os.environ.get("DIVSEG_THREADS", "")
os.environ["DIVSEG_THREADS"] = "1"
cv2.setNumThreads(0)
segmenter.warm_up()
os.environ["DIVSEG_THREADS"] = _threads
first_stroke.prepare_first_stroke = segmenter.warm_up = lambda: None

# Qt with its fonts and icons, but no window: each life makes its own, with its own threads.
os.environ["QT_QPA_PLATFORM"] = "offscreen"
start_qt()
prepare_theme("system")
apply_theme("system")
for _entry in ENTRIES.values():
    if _entry.icon:
        icon(_entry.icon)
