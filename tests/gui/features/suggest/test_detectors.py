"""Suggest by name and with a person's own network, and the photo that teaches most."""

import hashlib

import pytest
from PySide6.QtWidgets import QMessageBox

from divseg_engine.jobs import next_photos
from divseg_engine.models import registry
from divseg_engine.models.detr.weights import DETR
from tests.gui.app.test_drops import COPY, drop_with_shift
from tests.gui.driver import RIGHT
from tests.gui.features.review.drafts import current_after, hint, on_disk
from tests.gui.features.suggest.test_learning import label
from tests.gui.labelling import add_class, answer, titles, type_text
from tests.gui.scenes import DISC
from tests.measures import iou
from tests.models.exported_networks import ultralytics
from tests.models.hub import CONTENT

pytestmark = pytest.mark.filterwarnings("ignore:.*QDrag.*Event:DeprecationWarning")


@pytest.fixture
def served_detector(hub, monkeypatch, tmp_path):
    """The test's own server has the detector's file, and a small network runs in its place."""
    monkeypatch.setitem(vars(DETR), "size", len(CONTENT))
    monkeypatch.setitem(vars(DETR), "sha256", hashlib.sha256(CONTENT).hexdigest())
    network = registry.detector(ultralytics(tmp_path / "net.onnx", names=["cup", "apple"]))
    monkeypatch.setattr(registry, "detector", lambda own_network=None: network)
    return hub


def test_the_class_field_offers_the_detectors_names(drawer):
    add_class(drawer, "Dogs")
    drawer.press("Ctrl+N")
    type_text(drawer, "do")
    rows = titles(drawer.window.panels.class_panel.list)
    assert [row.split(",")[0] for row in rows] == [
        "Add “do”",
        "Dogs",
        "Add “donut”",
        "Add “hot dog”",
    ]
    drawer.press("Down", "Down", "Return")
    drawer.settle()
    assert drawer.session.classes.current.name == "donut"


def test_suggest_offers_the_detector_and_then_drafts_by_name(served_detector, drawer):
    add_class(drawer, "apple")
    drawer.settle()
    assert "finds “apple” by name" in hint(drawer)
    drawer.press("Ctrl+G")
    assert served_detector.starts == [] and "“apple”" in drawer.dialog(QMessageBox).text()
    answer(drawer, "Download")
    assert on_disk(drawer, "a.png") == on_disk(drawer, "c.png") == (0, 1, 0)
    assert current_after(drawer, "Return") == ("a.png", "apple")
    drawer.settle()
    draft = drawer.session.selection.current_draft
    assert draft.mask in list(drawer.features.picker.masks)
    assert drawer.features.proposer.request.prompt.previous is None
    drawer.dab((40, 80), RIGHT)
    drawer.settle()
    assert drawer.features.proposer.request.prompt.previous == draft.mask


def test_a_failed_download_ends_suggest(served_detector, drawer):
    served_detector.errors["lookup"] = [404] * 9
    add_class(drawer, "apple")
    drawer.press("Ctrl+G")
    answer(drawer, "Download")
    drawer.settle()
    assert "Could not download" in drawer.window.warning_popup.text.text()
    assert not drawer.features.suggester.is_on and drawer.session.activities.latest is None


def test_a_declined_detector_is_not_offered_again(user, folder):
    label(folder, "a.png", "b.png")
    user.open(folder)
    add_class(user, "dog")
    user.press("Ctrl+G")
    answer(user, "only my examples")
    assert on_disk(user, "c.png") == (0, 1, 0)
    user.press("Ctrl+G")
    user.settle()
    assert "Looked at 0 photos" in hint(user)


def test_a_dropped_network_drafts_the_folder_and_a_bad_one_is_refused(drawer, tmp_path):
    (tmp_path / "best.pt").write_bytes(b"PK")
    drop_with_shift(drawer.canvas, tmp_path / "best.pt", COPY)
    drawer.settle()
    assert "expected an ONNX file" in drawer.window.warning_popup.text.text()
    assert not drawer.session.actions["own_network"].isChecked()
    drawer.window.warning_popup.hide()
    drop_with_shift(drawer.canvas, ultralytics(tmp_path / "best.onnx"), COPY)
    assert on_disk(drawer, "a.png") == on_disk(drawer, "c.png") == (0, 1, 0)
    assert iou(drawer.document.objects[0].mask, DISC) > 0.9
    assert drawer.window.panels.class_panel.list.count == 2
    assert drawer.session.actions["own_network"].isChecked()
    drawer.command("own_network")
    assert drawer.features.suggester.own_network is None


def test_one_key_opens_the_photo_that_next_names(user, folder):
    label(folder, "a.png")
    user.open(folder / "a.png")
    user.press("Shift+W")
    user.settle()
    assert (
        [user.document.name]
        == next_photos.photos_to_label(user.session.folder.project)
        != ["a.png"]
    )
    user.press("Shift+W")
    user.settle()
    assert "This photo would teach" in hint(user)
