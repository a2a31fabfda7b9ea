"""Every key does what the Keys dialog says, on German, French and Russian keyboards."""

import json
import os
import shutil
import subprocess
import sys
from types import SimpleNamespace

import pytest
from PySide6.QtCore import QEvent, Qt
from PySide6.QtGui import QKeyEvent
from PySide6.QtWidgets import QApplication

from divseg_gui.app.system_check import missing_debian_packages
from divseg_gui.core import keyboard
from divseg_gui.core.action_table import ENTRIES

_Keys = Qt.KeyboardModifier
NONE, SHIFT, CTRL, ALT = (
    _Keys.NoModifier,
    _Keys.ShiftModifier,
    _Keys.ControlModifier,
    _Keys.AltModifier,
)

# The X key codes that are pressed together to type each character, where that is no plain key.
_SHIFT, _CTRL, _ALT_GR = 50, 37, 108
_PLAIN = {
    "de": ("1234567890", "QWERTZUIOP +", "ASDFGHJKL", "YXCVBNM,.-"),
    "fr": ("12345-7890 =", "AZERTYUIOP", "QSDFGHJKLM", "WXCVBN,"),
    "ru": ("1234567890-=", "QWERTYUIOP[]", "ASDFGHJKL", "ZXCVBNM,."),
}
_COMBINED = {
    "de": {"[": (_ALT_GR, 17), "]": (_ALT_GR, 18), "/": (_SHIFT, 16), "=": (_SHIFT, 19)},
    "fr": {
        **{"[": (_ALT_GR, 14), "]": (_ALT_GR, 20), "/": (_SHIFT, 60), ".": (_SHIFT, 59)},
        **{"6": (_SHIFT, 15), "+": (_SHIFT, 21)},
    },
    "ru": {"/": (_SHIFT, 51), "+": (_SHIFT, 21)},
}
_ALSO = {
    "de": {"108+11": [], "108+16": [], "108+24": [], "50+17": []},  # ², {, @ and (
    "fr": {"50+10": ["pick_1"], "50+18": ["pick_9"], "108+12": []},
    "ru": {"61": ["more_proposals"], "50+61": ["fewer_proposals"], "50+10": []},
}


def sheet_as_key_codes(layout):
    rows = zip(_PLAIN[layout], (10, 24, 38, 52), strict=True)
    codes = {key: (code,) for row, first in rows for code, key in enumerate(row, first)}
    codes |= _COMBINED[layout]
    wanted = {}
    for name, entry in ENTRIES.items():
        for key in entry.keys:
            if key[:-1] in ("", "Ctrl+", "Shift+", "Ctrl+Shift+"):
                held = [_CTRL] * ("Ctrl" in key) + [_SHIFT] * ("Shift" in key)
                wanted["+".join(map(str, [*held, *codes[key[-1]]]))] = [name]
    return wanted


@pytest.fixture
def display():
    if not all(map(shutil.which, ("Xvfb", "setxkbmap", "xdotool"))):
        pytest.skip("needs Xvfb, setxkbmap and xdotool")
    if missing := missing_debian_packages(with_display=True):
        pytest.skip(f"Qt needs {missing} on X11")
    command = ["Xvfb", "-displayfd", "1", "-noreset", "-nolisten", "tcp"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as server:
        yield ":" + server.stdout.readline().decode().strip()
        server.terminate()


@pytest.mark.parametrize("layouts", ["de", "fr", "ru", "ru,us"])
def test_every_key_of_the_sheet_on_a_real_layout(display, layouts):
    environment = os.environ | {"DISPLAY": display, "QT_QPA_PLATFORM": "xcb"}
    subprocess.run(["setxkbmap", "-layout", layouts], env=environment, check=True)
    wanted = sheet_as_key_codes(layouts[:2]) | _ALSO[layouts[:2]]
    command = [sys.executable, "-m", "tests.gui.app.type_on_x11", *wanted]
    given = json.loads(subprocess.check_output(command, env=environment, timeout=300))
    assert len(wanted) > 60
    assert {keys: names for keys, names in given.items() if names != wanted[keys]} == {}


def press(monkeypatch, system, character, held, code, text):
    """As Qt reports a press there: first as an offer to the focused widget, then as itself."""
    monkeypatch.setattr(
        keyboard, "sys", SimpleNamespace(platform=system, maxunicode=sys.maxunicode)
    )
    for kind in (QEvent.Type.ShortcutOverride, QEvent.Type.KeyPress):
        event = QKeyEvent(kind, ord(character), held, code, code, 0, text)
        QApplication.sendEvent(QApplication.focusWidget(), event)


@pytest.mark.parametrize(
    ("keys", "command"),
    [
        (("win32", "[", CTRL | ALT, 9, "["), "smaller_brush"),
        (("win32", "9", CTRL | ALT, 10, "]"), "larger_brush"),
        (("win32", "{", CTRL | ALT, 8, "{"), None),
        (("win32", "8", CTRL | ALT, 9, "8"), None),
        (("win32", "É", NONE, 3, "é"), "pick_2"),
        (("win32", "Ц", NONE, 17, "ц"), "tool_background"),
        (("win32", "Е", SHIFT, 20, "Е"), "previous_class"),
        (("darwin", "5", ALT, 23, "["), "smaller_brush"),
        (("darwin", "&", NONE, 18, "&"), "pick_1"),
        (("darwin", "С", NONE, 8, "с"), "tool_box"),
        (("darwin", "Ъ", NONE, 30, "ъ"), "larger_brush"),
    ],
)
def test_keys_as_windows_and_macos_report_them(labeller, monkeypatch, keys, command):
    given = []
    for name in ENTRIES:
        labeller.session.actions.on(name, lambda name=name: given.append(name))
    press(monkeypatch, *keys)
    assert given == [command] * bool(command)


def test_a_field_gets_the_characters_that_alt_gr_types(labeller, monkeypatch):
    labeller.press("Ctrl+N")
    width = labeller.window.tools.width
    press(monkeypatch, "win32", "[", CTRL | ALT | _Keys.GroupSwitchModifier, 9, "[")
    press(monkeypatch, "win32", "Ц", NONE, 17, "ц")
    assert labeller.window.panels.class_panel.field.text() == "[ц"
    assert labeller.window.tools.width == width
