import shutil

import pytest
from PySide6.QtCore import QRect, Qt
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QAbstractButton

from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.imaging.photo import Photo
from divseg_gui.features.review import sheet as sheet_state
from divseg_gui.features.review.crops import CropCache, crops_of
from divseg_gui.features.review.widgets.sheet_dialog import SheetDialog
from divseg_gui.features.review.widgets.sheet_tiles import SheetTiles
from tests.gui.driver import LEFT, NO_KEYS
from tests.gui.features.review.drafts import DISC_MASK, current_after, on_disk, put
from tests.gui.scenes import SHAPE


def open_sheet(user):
    user.press("Ctrl+R")
    dialog = user.dialog(SheetDialog)
    user.wait_until(dialog.isActiveWindow)
    user.settle()
    return dialog


def close_sheet(user):
    user.press("Esc")
    user.activate()


def names(user):
    user.settle()
    return [entry.name for entry in user.features.sheet.entries]


def test_keys_judge_drafts_across_photos_and_take_it_back(reviewer):
    dialog = open_sheet(reviewer)
    assert names(reviewer) == ["a.png", "c.png"]
    assert dialog.count.text() == "2 drafts, and 2 of other classes"
    reviewer.press("Right", "Right", "Del")
    assert names(reviewer) == ["a.png"] and on_disk(reviewer, "c.png") == (0, 1, 1)
    reviewer.press("Ctrl+Z")
    assert dialog.tiles.selected == [1] and on_disk(reviewer, "c.png") == (0, 2, 0)
    reviewer.press("Ctrl+A", "Return", "T")
    assert names(reviewer) == ["a.png", "c.png"]
    reviewer.press("Y")
    assert on_disk(reviewer, "a.png") == on_disk(reviewer, "c.png") == (2, 0, 0)
    assert not reviewer.document.labels.drafts and not reviewer.session.overview.draft_count


def test_a_decision_is_taken_back_after_the_sheet_was_closed(reviewer):
    open_sheet(reviewer)
    reviewer.press("Y", "T")
    reviewer.settle()
    reviewer.press("Y")
    close_sheet(reviewer)
    reviewer.settle()
    open_sheet(reviewer)
    reviewer.press("Ctrl+Z")
    assert names(reviewer) == ["a.png", "c.png"]
    assert on_disk(reviewer, "a.png") == on_disk(reviewer, "c.png") == (1, 1, 0)


def test_the_keys_work_after_the_list_of_orders_was_closed_with_esc(reviewer):
    dialog = open_sheet(reviewer)
    reviewer.click(dialog.order)
    assert dialog.order.view().isVisible()
    QTest.keyClick(dialog.order.view(), Qt.Key.Key_Escape)
    assert dialog.isVisible() and not dialog.order.view().isVisible()
    dialog.activateWindow()
    reviewer.wait_until(dialog.isActiveWindow)
    reviewer.press("Y")
    assert on_disk(reviewer, "a.png") == (1, 1, 0) and dialog.tiles.hasFocus()


def test_a_double_click_opens_the_draft_in_the_gallery(reviewer):
    dialog = open_sheet(reviewer)
    middle = dialog.tiles.viewport().mapTo(dialog, dialog.tiles.tile_rect(1).center())
    QTest.mouseDClick(dialog.windowHandle(), LEFT, NO_KEYS, middle)
    reviewer.activate()
    reviewer.settle()
    assert current_after(reviewer) == ("c.png", "disc") and reviewer.features.picker.masks


def test_a_photo_that_was_open_before_shows_the_sheets_decision(reviewer):
    current_after(reviewer, "D", "D", "A")
    open_sheet(reviewer)
    reviewer.press("Y")
    close_sheet(reviewer)
    reviewer.settle()
    said = []
    reviewer.session.messages.informed.connect(said.append)
    assert current_after(reviewer, "D", "Return", "Del") == ("c.png", None)
    assert on_disk(reviewer, "c.png") == (1, 0, 1) and not said


def test_a_damaged_file_is_named_and_the_other_decisions_hold(reviewer, drafted):
    said = []
    reviewer.session.messages.warned.connect(said.append)
    open_sheet(reviewer)
    (drafted / "divseg-labels" / "c.png.json").write_text("{")
    reviewer.press("Y")
    assert on_disk(reviewer, "a.png") == (1, 1, 0)
    assert len(said) == 1 and "c.png" in said[0]


def test_each_tile_is_painted_again_when_its_picture_arrives(reviewer, monkeypatch):
    painted, draw = set(), SheetTiles.draw_picture

    def note(tiles, painter, area, entry):
        draw(tiles, painter, area, entry)
        if tiles.crops.get(entry):
            painted.add(entry)

    monkeypatch.setattr(SheetTiles, "draw_picture", note)
    with monkeypatch.context() as held_back:
        held_back.setattr(CropCache, "load_next", lambda _: None)
        dialog = open_sheet(reviewer)
        assert len(set(names(reviewer))) > 1 and not painted
    dialog.tiles.crops.load_next()
    reviewer.wait_until(lambda: painted == set(reviewer.features.sheet.entries))


def test_a_long_sheet_reads_only_what_is_near_the_view(user, folder, monkeypatch):
    boxes = [(x, y, x + 8, y + 8) for x in range(0, 200, 10) for y in range(0, 30, 10)]
    for number in range(10):
        shutil.copy(folder / "a.png", folder / f"{number}.png")
        put(folder, f"{number}.png", *(("dot", Mask.from_box(b, SHAPE), 0.5) for b in boxes))
    monkeypatch.setattr(sheet_state, "BATCH_DRAFTS", 200)
    user.open(folder)
    dialog = open_sheet(user)
    entries = user.features.sheet.entries
    assert len(entries) == 240 and "so far" in dialog.count.text()
    assert 0 < sum(dialog.tiles.crops.get(entry) is not None for entry in entries) < 120
    user.look(dialog)
    for widget in dialog.findChildren(QAbstractButton):
        assert dialog.rect().contains(QRect(widget.pos(), widget.minimumSizeHint()))
    seen = len(dialog.tiles.seen)
    user.press("Y")
    assert on_disk(user, "0.png") == (seen, 60 - seen, 0) and 16 <= seen <= 40
    user.press("Home", "End")
    assert len(names(user)) == 480 - seen


@pytest.mark.parametrize("box", [(0, 0, 240, 1), (239, 159, 240, 160), (0, 0, 240, 160)])
def test_any_mask_has_an_outline_on_its_crop(qapp, folder, box):
    groups = [Mask.from_box(box, SHAPE)], [DISC_MASK]
    (odd,), (disc,) = crops_of(Photo(folder / "a.png"), groups, 100)
    assert not odd.outline.isEmpty() and max(odd.picture.size().toTuple()) == 100
    assert disc.picture.pixelColor(50, 50).red() > 180
    assert abs(disc.outline.boundingRect().width() - 100 / 1.25) < 3
