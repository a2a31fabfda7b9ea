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


def test_a_stroke_a_digit_and_enter_make_an_object_of_the_last_class(labeller):
    add_class(labeller, "cat")
    add_class(labeller, "dog")
    for stroke in (ON_DISC, ON_SQUARE):
        labeller.drag(stroke)
        labeller.press("2", "Return")
        labeller.settle()
    assert class_names(labeller) == ["dog", "dog"]
    assert titles(labeller.window.panels.class_panel.list) == ["cat", "dog, 2"]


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


def test_the_field_finds_a_class_and_keys_step_through_them(labeller):
    cat_and_dog(labeller)
    labeller.press("Ctrl+N")
    type_text(labeller, "ca")
    assert titles(labeller.window.panels.class_panel.list)[:2] == ["Add “ca”", "cat, 1"]
    labeller.press("Down", "Return")
    assert labeller.session.classes.current.name == "cat"
    labeller.press("T")
    assert labeller.session.classes.current.name == "dog"


def test_classes_are_renamed_recoloured_merged_deleted_and_restored(labeller, folder):
    menu = cat_and_dog(labeller)
    choose(menu, "Rename…")
    dialog = labeller.dialog(QInputDialog)
    dialog.setTextValue("wolf")
    dialog.accept()
    choose(menu, "Colour…")
    dialog = labeller.dialog(QColorDialog)
    dialog.setCurrentColor(QColor("#123456"))
    dialog.accept()
    choose(menu, "Merge into", "cat")
    assert class_names(labeller) == ["cat", "cat"]
    labeller.settle()
    choose(menu, "Restore", "wolf")
    assert class_names(labeller) == ["cat", "wolf"]
    choose(menu, "Delete")
    labeller.dialog(QMessageBox).close()
    assert class_names(labeller) == ["cat", "wolf"]
    choose(menu, "Delete")
    answer(labeller, "Delete")
    assert class_names(labeller) == ["cat"] and disk_equals_screen(labeller)
    assert LabelProject.open(folder).classes.restored(2)[2].colour == "#123456"


def test_classes_that_look_like_markup_stay_text(labeller, tmp_path):
    names = ["<b>x</b>", "../x", "a: b", "no", "1", "R&D", "café", "고양이"]
    (tmp_path / "classes.txt").write_bytes("\r\n\r\n".join(names).encode("utf-16"))
    labeller.command("load_classes")
    labeller.choose_file(tmp_path / "classes.txt")
    labeller.settle()
    panel = labeller.window.panels.class_panel
    assert titles(panel.list) == names
    assert "&lt;b&gt;x" in panel.list.model().index(0).data(Qt.ItemDataRole.ToolTipRole)
    paint_object(labeller)
    choose(panel.more.menu(), "Merge into", "R&D")
    assert class_names(labeller) == ["R&D"]


def test_objects_are_selected_hidden_reclassified_merged_and_deleted(labeller):
    cat_and_dog(labeller)
    paint_object(labeller, THIRD)
    rows = labeller.window.panels.object_panel.list
    click_row(labeller, rows, 1, x=-10)
    assert [item.hidden for item in labeller.document.objects] == [False, True, False]
    click_row(labeller, rows, 0)
    labeller.press("G")
    assert class_names(labeller) == ["dog"] * 3
    click_row(labeller, rows, 2, keys=Qt.KeyboardModifier.ControlModifier)
    labeller.press("M")
    merged = labeller.document.objects[0].mask
    assert merged.contains(*FIRST) and merged.contains(*THIRD)
    labeller.press("J", "Del")
    assert [item.mask for item in labeller.document.objects] == [merged]
    labeller.press(*["Ctrl+Z"] * 3)
    assert class_names(labeller) == ["cat", "dog", "dog"] and disk_equals_screen(labeller)


def test_the_keyboard_alone_reopens_an_object_from_the_list(labeller):
    cat_and_dog(labeller)
    rows = labeller.window.panels.object_panel.list
    for _ in range(60):
        if not rows.hasFocus():
            labeller.press("Tab")
    labeller.press("End", "Return")
    assert labeller.document.unfinished.reopened == 2
    assert labeller.document.unfinished.drawing == labeller.document.objects[1].drawing
    assert labeller.canvas.hasFocus()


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
