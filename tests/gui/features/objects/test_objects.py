from PySide6.QtCore import Qt
from PySide6.QtGui import QColor
from PySide6.QtWidgets import QColorDialog, QInputDialog, QMessageBox

from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.project.labels.photo_labels import LabelObject
from divseg_engine.project.project import LabelProject
from tests.gui.labelling import (
    FIRST,
    SECOND,
    THIRD,
    add_class,
    answer,
    choose,
    class_names,
    click_row,
    disk_equals_screen,
    paint_object,
    titles,
    type_text,
)
from tests.gui.scenes import DISC, ON_DISC, ON_SQUARE


def cat_and_dog(user):
    for name, point in (("cat", FIRST), ("dog", SECOND)):
        add_class(user, name)
        paint_object(user, point)
    return user.window.panels.class_panel.more.menu()


def test_a_stroke_a_digit_and_enter_make_an_object_of_the_last_class(drawer):
    add_class(drawer, "cat")
    add_class(drawer, "dog")
    for stroke in (ON_DISC, ON_SQUARE):
        drawer.drag(stroke)
        drawer.press("2", "Return")
        drawer.settle()
    assert class_names(drawer) == ["dog", "dog"]
    assert titles(drawer.window.panels.class_panel.list) == ["cat", "dog, 2"]


def test_the_photo_and_the_class_are_those_of_last_time(start, folder):
    first = start()
    first.open(folder)
    cat_and_dog(first)
    first.press("D")
    first.settle()
    first.window.close()
    first.session.stop_file_access()
    again = start()
    again.open(folder)
    assert (again.document.name, again.session.classes.current.name) == ("b.png", "dog")


def test_the_field_finds_a_class_and_keys_step_through_them(drawer):
    cat_and_dog(drawer)
    drawer.press("Ctrl+N")
    type_text(drawer, "ca")
    assert titles(drawer.window.panels.class_panel.list)[:2] == ["Add “ca”", "cat, 1"]
    drawer.press("Down", "Return")
    assert drawer.session.classes.current.name == "cat"
    drawer.press("T")
    assert drawer.session.classes.current.name == "dog"


def test_classes_are_renamed_recoloured_merged_deleted_and_restored(drawer, folder):
    menu = cat_and_dog(drawer)
    choose(menu, "Rename…")
    dialog = drawer.dialog(QInputDialog)
    dialog.setTextValue("wolf")
    dialog.accept()
    choose(menu, "Colour…")
    dialog = drawer.dialog(QColorDialog)
    dialog.setCurrentColor(QColor("#123456"))
    dialog.accept()
    choose(menu, "Merge into", "cat")
    assert class_names(drawer) == ["cat", "cat"]
    drawer.settle()
    choose(menu, "Restore", "wolf")
    assert class_names(drawer) == ["cat", "wolf"]
    choose(menu, "Delete")
    drawer.dialog(QMessageBox).close()
    assert class_names(drawer) == ["cat", "wolf"]
    choose(menu, "Delete")
    answer(drawer, "Delete")
    assert class_names(drawer) == ["cat"] and disk_equals_screen(drawer)
    assert LabelProject.open(folder).classes.restored(2)[2].colour == "#123456"


def test_classes_that_look_like_markup_stay_text(drawer, tmp_path):
    names = ["<b>x</b>", "../x", "a: b", "no", "1", "R&D", "café", "고양이"]
    (tmp_path / "classes.txt").write_bytes("\r\n\r\n".join(names).encode("utf-16"))
    drawer.command("load_classes")
    drawer.choose_file(tmp_path / "classes.txt")
    drawer.settle()
    panel = drawer.window.panels.class_panel
    assert titles(panel.list) == names
    assert "&lt;b&gt;x" in panel.list.model().index(0).data(Qt.ItemDataRole.ToolTipRole)
    paint_object(drawer)
    choose(panel.more.menu(), "Merge into", "R&D")
    assert class_names(drawer) == ["R&D"]


def test_objects_are_selected_hidden_reclassified_merged_and_deleted(drawer):
    cat_and_dog(drawer)
    paint_object(drawer, THIRD)
    rows = drawer.window.panels.object_panel.list
    click_row(drawer, rows, 1, x=-10)
    assert [item.hidden for item in drawer.document.objects] == [False, True, False]
    click_row(drawer, rows, 0)
    drawer.press("G")
    assert class_names(drawer) == ["dog"] * 3
    click_row(drawer, rows, 2, keys=Qt.KeyboardModifier.ControlModifier)
    drawer.press("M")
    merged = drawer.document.objects[0].mask
    assert merged.contains(*FIRST) and merged.contains(*THIRD)
    drawer.press("J", "Del")
    assert [item.mask for item in drawer.document.objects] == [merged]
    drawer.press(*["Ctrl+Z"] * 3)
    assert class_names(drawer) == ["cat", "dog", "dog"] and disk_equals_screen(drawer)


def test_the_keyboard_alone_reopens_an_object_from_the_list(drawer):
    cat_and_dog(drawer)
    rows = drawer.window.panels.object_panel.list
    for _ in range(60):
        if not rows.hasFocus():
            drawer.press("Tab")
    drawer.press("End", "Return")
    assert drawer.document.unfinished.reopened == 2
    assert drawer.document.unfinished.drawing == drawer.document.objects[1].drawing
    assert drawer.canvas.hasFocus()


def test_drafts_are_found_and_accepted(user, folder):
    project = LabelProject.open(folder)
    draft = LabelObject(1, project.ensure_classes(["a"])["a"], Mask.from_array(DISC), draft=True)
    project.update("c.png", lambda labels: labels.with_all([draft]))
    user.open(folder)
    photos = user.window.panels.photos
    choose(photos.filter.menu(), "With drafts")
    assert titles(photos.list) == ["c.png, 1 draft"]
    user.press("D")
    user.settle()
    user.press("Y")
    assert titles(photos.list) == ["c.png, 1 object"] and disk_equals_screen(user)
