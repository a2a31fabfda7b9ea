"""Brightness, contrast and bands: the models see what the person sees, and the file stays."""

import numpy as np
import pytest
import tifffile
from PIL import Image

from divseg_engine import InputError, load_image
from divseg_engine.project.project import LabelProject
from tests.gui.scenes import DISC, ON_DISC, SHAPE
from tests.measures import iou


@pytest.fixture
def dark(folder):
    for path in folder.glob("*.png"):
        Image.fromarray(load_image(path) // 12).save(path)
    return folder


def seen(user, point=(70, 60)):
    """The colour on the screen, at a point of the photo."""
    at = user.canvas.to_widget(point).toPoint()
    return user.look(user.canvas)[at.y(), at.x()].astype(int)


def controls(user):
    user.press("L")
    return user.window.toolbar.adjustments


def test_a_dark_photo_is_brightened_for_the_eye_and_the_model(installed, user, dark):
    files = {path: path.read_bytes() for path in dark.glob("*.png")}
    user.open(dark)
    assert "L adjusts this photo (dark)" in user.window.status.hint.text()
    user.wheel((120, 80), 2)
    view, before = user.canvas.view, seen(user)
    user.click(controls(user).auto)
    user.press("Esc")
    user.settle()
    assert user.canvas.view == view
    assert seen(user)[0] > 5 * before[0]
    shown = seen(user, (70.5, 60.5))
    user.drag(ON_DISC)
    user.settle()
    photo = installed.full.asked[-1][0]
    assert np.array_equal(photo, user.session.photo.prepared.pyramid.photo)
    assert any(np.array_equal(photo, each) for each in installed.full.begun)
    assert np.abs(photo[60, 70] - shown).max() < 12
    assert {path: path.read_bytes() for path in files} == files


def test_a_slider_previews_while_it_is_held_and_the_pick_stays(labeller):
    labeller.drag(ON_DISC)
    labeller.press("1")
    labeller.settle()
    pick, prepared, before = (
        labeller.document.mask,
        labeller.session.photo.prepared,
        seen(labeller, (5, 5)),
    )
    slider = controls(labeller).brightness
    slider.setSliderDown(True)
    for value in (20, 40, 60):
        slider.setValue(value)
    labeller.settle()
    preview = seen(labeller, (5, 5))
    assert preview.sum() > before.sum() + 60
    assert labeller.session.photo.prepared is prepared
    slider.setSliderDown(False)
    labeller.settle()
    assert np.array_equal(seen(labeller, (5, 5)), preview)
    assert (
        labeller.features.proposer.request.prepared
        is labeller.session.photo.prepared
        is not prepared
    )
    assert labeller.document.mask == pick
    labeller.click(labeller.window.toolbar.adjustments.reset)
    labeller.settle()
    assert np.array_equal(seen(labeller, (5, 5)), before)


def test_the_preview_of_a_large_photo_lies_where_the_photo_does(user, folder):
    with Image.open(folder / "a.png") as small:
        small.resize((3601, 2399)).save(folder / "large.bmp")
    user.open(folder / "large.bmp")
    slider = controls(user).contrast
    slider.setSliderDown(True)
    slider.setValue(50)
    user.settle()
    preview = user.look(user.canvas).astype(int)
    slider.setSliderDown(False)
    user.settle()
    assert (np.abs(user.look(user.canvas) - preview) > 40).mean() < 0.005


def test_an_object_in_the_fifth_band_is_seen_and_segmented(user, tmp_path):
    bands = np.random.default_rng(0).normal(2000, 30, (5, *SHAPE)).astype(np.uint16)
    bands[4][DISC] += 900
    (folder := tmp_path / "field").mkdir()
    tifffile.imwrite(folder / "a.tif", bands, photometric="minisblack", planarconfig="separate")
    user.open(folder)
    assert "5 bands" in user.window.status.hint.text()
    panel = controls(user)
    panel.way.setFocus()
    user.press("Down", "Tab", "End", "Esc")
    user.settle()
    assert seen(user).min() > seen(user, (200, 20)).max() + 100
    user.drag(ON_DISC)
    user.settle()
    assert iou(user.document.mask, DISC) > 0.9


def test_the_look_is_remembered_for_one_photo_or_for_all(start, dark):
    user = start()
    user.open(dark)
    panel = controls(user)
    user.click(panel.auto)
    user.press("Esc")
    user.settle()
    user.press("D")
    user.settle()
    assert seen(user)[0] < 30
    user.press("A")
    user.settle()
    assert seen(user)[0] > 150
    user.click(controls(user).for_all)
    user.settle()
    user.press("D")
    user.settle()
    assert seen(user)[0] > 150
    again = start()
    again.open(dark / "c.png")
    assert seen(again)[0] > 150


def test_a_look_that_cannot_be_saved_is_shown_all_the_same(user, dark, monkeypatch):
    def refuse(*_):
        raise InputError("the folder is read-only")

    monkeypatch.setattr(LabelProject, "set_display", refuse)
    user.open(dark)
    user.click(controls(user).auto)
    user.settle()
    assert seen(user)[0] > 150
    assert "were not saved" in user.window.status.hint.text()
