"""The window as a whole: reach by keyboard, names, keys, settings and fit."""

from collections import Counter

import pytest
from PySide6.QtCore import SIGNAL, QRect, Qt
from PySide6.QtGui import QKeySequence
from PySide6.QtWidgets import (
    QAbstractButton,
    QAbstractItemView,
    QAbstractSpinBox,
    QApplication,
    QComboBox,
    QLabel,
    QLineEdit,
    QSlider,
    QWidget,
)

from divseg_gui.app.keys_dialog import KeysDialog
from divseg_gui.core.action_table import ENTRIES
from divseg_gui.core.settings import Preferences, Settings
from divseg_gui.core.tools import Tool
from divseg_gui.widgets.theme import DARK, LIGHT, colours
from tests.gui.scenes import ON_DISC, ON_SQUARE

CONTROLS = QAbstractButton | QAbstractItemView | QAbstractSpinBox | QComboBox | QLineEdit | QSlider


@pytest.fixture
def busy_desk(labeller):
    labeller.drag(ON_SQUARE)
    labeller.press("Return")
    labeller.drag(ON_DISC)
    labeller.settle()
    return labeller


def controls(window):
    found = [each for each in window.findChildren(QWidget) if isinstance(each, CONTROLS)]
    return [each for each in found if each.isVisible() and not isinstance(each.parent(), CONTROLS)]


def test_every_control_has_a_name_and_a_tooltip_and_is_reached_by_tab(busy_desk):
    shown, reached = controls(busy_desk.window), set()
    for _ in range(2 * len(shown)):
        busy_desk.press("Tab")
        reached.add(QApplication.focusWidget())
    assert len(shown) > 30
    assert busy_desk.canvas in reached
    for control in shown:
        assert control.accessibleName(), control
        assert control.toolTip() or isinstance(control, QAbstractItemView), control
        assert control in reached or not control.isEnabled(), control.accessibleName()


def test_no_key_or_mnemonic_is_used_twice(user):
    keys = Counter(QKeySequence(key).toString() for e in ENTRIES.values() for key in e.keys)
    assert [key for key, count in keys.items() if count > 1 or not key] == []
    for menu in (user.window.menuBar(), *user.window.menus.by_title.values()):
        letters = [QKeySequence.mnemonic(a.text()).toString() for a in menu.actions() if a.text()]
        assert len(set(letters)) == len(letters), letters


def test_every_command_does_something(user):
    signal = SIGNAL("triggered(bool)")
    actions = user.session.actions
    idle = [name for name in ENTRIES if not actions[name].receivers(signal)]
    assert idle == []


@pytest.mark.parametrize("size", [(1920, 1080), (1280, 690), (853, 450), (640, 330)])
def test_nothing_is_clipped(busy_desk, size):
    window = busy_desk.window
    window.resize(*size)
    busy_desk.look()
    assert window.size().toTuple() == size
    for widget in controls(window) + [w for w in window.findChildren(QLabel) if w.isVisible()]:
        name = widget.accessibleName() or widget.text()
        place = QRect(widget.mapTo(window, widget.rect().topLeft()), widget.size())
        assert window.rect().contains(place), name
        if isinstance(widget, QAbstractButton | QLabel):
            assert widget.width() >= widget.minimumSizeHint().width(), name


def test_a_key_is_rebound_in_the_key_sheet_and_remembered(labeller, start):
    labeller.press("F1")
    sheet = labeller.dialog(KeysDialog)
    labeller.wait_until(sheet.isActiveWindow)
    labeller.press(*"BOX")
    assert sheet.rows["undo"].isHidden()
    sheet.tree.setCurrentItem(sheet.rows["tool_box"])
    labeller.click(sheet.key)
    labeller.press("B")
    assert "Brush" in sheet.note.text()
    assert (sheet.rows["tool_box"].text(1), sheet.rows["tool_brush"].text(1)) == ("B", "")
    labeller.press("Esc")
    labeller.activate()
    labeller.press("B")
    assert labeller.canvas.pointer.tool is Tool.BOX
    labeller.window.close()
    assert start().session.actions["tool_box"].toolTip().endswith("(B)")


def test_settings_and_layout_are_remembered(labeller, start, folder):
    labeller.command("theme_light")
    assert colours() is LIGHT
    labeller.press(".", "O", "F9", "]")
    labeller.window.side_panels.moveSplitter(labeller.window.width() - 301, 2)
    labeller.window.close()
    again = start()
    again.open(folder)
    assert again.session.settings.values == labeller.session.settings.values != Preferences()
    assert again.window.panels.photos.isHidden()
    assert again.window.panels.objects.width() == 300
    assert colours() is LIGHT
    again.command("theme_dark")
    assert colours() is DARK


@pytest.mark.parametrize(
    "content",
    [
        b"\xff\xfe\x00garbage",
        b'[window]\nm=99\nopacity=NaN\ntheme=7\nkeys="{\\"undo\\": 3}"\nrecent=[1]\nspread=0\n',
    ],
)
def test_damaged_settings_give_way_to_the_defaults(qapp, user_folders, content):
    (user_folders / "settings.ini").write_bytes(content)
    assert Settings().values == Preferences()


def test_a_folders_name_stays_text(user, folder):
    odd = folder.rename(folder.with_name("R&D [x]"))
    user.open(odd)
    assert user.window.start_screen.recent[0].text().endswith("R&&D [x]")
    user.session.messages.warned.emit("<b>x</b>")
    assert user.window.warning_popup.text.textFormat() == Qt.TextFormat.PlainText


def test_a_warning_covers_no_banner_and_does_not_outlast_its_project(labeller, folder):
    window = labeller.window
    labeller.session.messages.warned.emit("A warning")
    labeller.session.folder.project.labels_path("c.png").parent.mkdir(parents=True, exist_ok=True)
    labeller.session.folder.project.labels_path("c.png").write_text("{")
    labeller.session.navigator.go_to("c.png")
    labeller.settle()
    banner = window.panels.banner
    assert banner.isVisible() and window.warning_popup.isVisible()
    assert window.warning_popup.y() > banner.mapTo(window, banner.rect().bottomLeft()).y()
    labeller.open(folder / "a.png")
    assert not window.warning_popup.isVisible()
