"""The lists and menus show the present state, and explain it."""

from dataclasses import replace

import pytest
from PIL import Image

from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.project.project import LabelProject
from tests.gui.labelling import paint_object
from tests.gui.scenes import SHAPE, SQUARE


def is_blue(rows):
    picture = rows.describe(0).picture
    return picture is not None and picture.pixelColor(picture.rect().center()).blue() > 200


@pytest.mark.parametrize("is_open", [True, False])
def test_thumbnails_follow_a_replaced_photo(labeller, folder, is_open):
    photos, objects = labeller.window.panels.photos.list, labeller.window.panels.object_panel.list
    paint_object(labeller)
    labeller.wait_until(lambda: photos.describe(0).picture)
    assert not is_blue(photos) and not is_blue(objects)
    if not is_open:
        labeller.press("D")
    labeller.settle()
    Image.new("RGB", SHAPE[::-1], "blue").save(folder / "a.png")
    labeller.press("F5")
    labeller.wait_until(lambda: is_blue(photos))
    if not is_open:
        labeller.press("A")
    labeller.wait_until(lambda: objects.count and is_blue(objects))


def test_a_void_area_is_explained(user, folder):
    LabelProject.open(folder).update("a.png", lambda x: replace(x, void=Mask.from_array(SQUARE)))
    user.open(folder)
    note = user.window.panels.object_panel.void_note
    assert note.isVisible() and "neither object nor background" in note.text()
    user.press("D")
    user.settle()
    assert not note.isVisible()


def test_an_option_that_is_off_shows_an_empty_box(labeller):
    menu, action = (
        labeller.window.menus.by_title["&Edit"],
        labeller.session.actions["allow_overlap"],
    )
    menu.adjustSize()
    left_end = menu.actionGeometry(action)
    left_end.setWidth(20)
    image = menu.grab(left_end).toImage()
    assert len({image.pixel(x, image.height() // 2) for x in range(image.width())}) > 1
