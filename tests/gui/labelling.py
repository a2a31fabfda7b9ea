"""Gestures on the window's panels."""

from PySide6.QtCore import QPoint, Qt
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QMenu, QMessageBox

from divseg_engine.project.project import LabelProject
from tests.gui.driver import LEFT, NO_KEYS

FIRST, SECOND, THIRD = (20, 20), (120, 20), (220, 20)


def paint_object(user, point=FIRST):
    """Paint an object with the brush, which needs no solver."""
    user.press("Esc", "B")
    user.dab(point)
    user.press("Return")


def type_text(user, text):
    QTest.keyClicks(user.window.focusWidget(), text)


def add_class(user, name):
    user.press("Ctrl+N")
    type_text(user, name)
    user.press("Return")


def click_row(user, rows, number, x=90, keys=NO_KEYS):
    """`x` counts from the row's left end, or if negative from its right."""
    user.process_events()
    area = rows.row_rect(number)
    point = rows.viewport().mapTo(user.window, QPoint(x % area.width(), area.center().y()))
    QTest.mouseClick(user.window.windowHandle(), LEFT, keys, point)


def choose(menu, *texts):
    """Take an item of a menu, or of its submenus, by its text as shown."""
    for text in texts:
        menu.aboutToShow.emit()
        shown = {a.text().replace("&&", "\0").replace("&", ""): a for a in menu.actions()}
        action = shown[text.replace("&", "\0")]
        # Not `action.menu()`, which in PySide 6.8 makes the action the owner of the submenu.
        menu = next((sub for sub in menu.findChildren(QMenu) if sub.menuAction() == action), None)
    action.trigger()


def answer(user, text):
    box = user.dialog(QMessageBox)
    next(button for button in box.buttons() if text in button.text()).click()
    user.activate()


def click_banner(user, text):
    banner = user.window.panels.banner
    user.wait_until(banner.isVisible)
    user.process_events()
    user.click(next(b for b in banner.buttons if b.isVisible() and text in b.text()))


def titles(rows):
    spoken = Qt.ItemDataRole.AccessibleTextRole
    return [rows.model().index(number).data(spoken) for number in range(rows.count)]


def class_names(user):
    return [user.session.classes.all[item.class_id].name for item in user.document.objects]


def disk_equals_screen(user):
    user.settle()
    document = user.document
    stored = LabelProject.open(document.project.folder).read(document.name)
    return (stored or document.labels.blank) == document.labels
