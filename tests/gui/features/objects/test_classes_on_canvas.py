"""Keys, names and colours of classes, and hiding and locking one."""

import pytest
from PySide6.QtCore import QEvent, QPointF
from PySide6.QtGui import QMouseEvent

from divseg_gui.features.objects import class_keys
from tests.gui.driver import NO_KEYS, RIGHT
from tests.gui.labelling import (
    FIRST,
    SECOND,
    THIRD,
    add_class,
    choose,
    class_names,
    click_row,
    disk_equals_screen,
    paint_object,
)


@pytest.fixture
def pets(labeller):
    """Two cats and a dog."""
    add_class(labeller, "cat")
    paint_object(labeller, FIRST)
    paint_object(labeller, SECOND)
    add_class(labeller, "dog")
    paint_object(labeller, THIRD)
    labeller.settle()
    return labeller


def fills(user):
    user.settle()
    return [style.fill for _, style in user.canvas.scene.objects]


def test_a_number_chooses_the_class_and_gives_it_to_the_selection(pets, monkeypatch):
    monkeypatch.setattr(class_keys, "_DIGIT_PAUSE_SECONDS", 3600)
    pets.session.classes.add((f"class {number}", None) for number in range(3, 22))
    pets.settle()
    pets.press("Alt+0")
    assert pets.session.classes.current.name == "class 10"
    steps = pets.document.position
    pets.press("J", "Alt+2", "Alt+1")
    assert class_names(pets) == ["class 21", "cat", "dog"]
    assert pets.document.position == steps + 1
    pets.press("Alt+3")
    assert class_names(pets) == ["class 3", "cat", "dog"]
    assert disk_equals_screen(pets)


def test_each_object_can_have_its_colour_and_its_name(pets):
    assert len(set(fills(pets))) == 2
    plain = pets.look(pets.canvas)
    pets.press("Shift+L")
    assert sorted(tag.text for tag in pets.canvas.scene.tags) == ["cat", "cat", "dog"]
    assert (pets.look(pets.canvas) != plain).any()
    pets.press("Shift+L")
    assert (pets.look(pets.canvas) == plain).all()
    pets.press("Shift+O")
    assert len(set(fills(pets))) == 3


def test_the_eye_hides_a_class_from_the_canvas_and_the_eraser(pets):
    before = pets.document.objects
    click_row(pets, pets.window.panels.class_panel.list, 0, x=-12)
    assert len(fills(pets)) == 1
    pets.press("E")
    pets.dab(FIRST)
    assert pets.document.objects == before
    click_row(pets, pets.window.panels.class_panel.list, 0, x=-12)
    assert len(fills(pets)) == 3


def test_the_eye_chooses_no_class_after_a_menu_took_a_release(pets):
    rows = pets.window.panels.class_panel.list
    press = QMouseEvent(
        QEvent.Type.MouseButtonPress,
        *[QPointF(rows.row_rect(1).center())] * 2,
        RIGHT,
        RIGHT,
        NO_KEYS,
    )
    rows.mousePressEvent(press)
    click_row(pets, rows, 0, x=-12)
    assert pets.session.classes.all.named("cat").hidden
    assert pets.session.classes.current.name == "dog"


def test_no_key_accepts_the_drafts_of_a_hidden_class(pets):
    cat, _, dog = pets.document.objects
    pets.document.delete([cat.id, dog.id])
    pets.document.add_drafts("suggest", [cat, dog])
    click_row(pets, pets.window.panels.class_panel.list, 0, x=-12)
    pets.settle()
    pets.press("Y")
    assert [item.mask for item in pets.document.labels.drafts] == [cat.mask]


def test_a_locked_class_says_so_until_its_lock_is_clicked(pets):
    panel, before = pets.window.panels.class_panel, pets.document.objects
    choose(panel.more.menu(), "Locked")
    pets.press("E")
    pets.dab(THIRD)
    assert "“dog” is locked" in pets.window.status.hint.text()
    pets.press("J", "J", "J", "Del", "F")
    assert pets.document.objects == before
    assert not pets.document.unfinished
    click_row(pets, panel.list, 1, x=-12)
    pets.press("J", "J", "J", "Del")
    assert class_names(pets) == ["cat", "cat"]
