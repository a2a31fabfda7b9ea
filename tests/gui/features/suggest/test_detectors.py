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


def test_the_class_field_offers_the_detectors_names(labeller):
    add_class(labeller, "Dogs")
    labeller.press("Ctrl+N")
    type_text(labeller, "do")
    rows = titles(labeller.window.panels.class_panel.list)
    assert [row.split(",")[0] for row in rows] == [
        "Add “do”",
        "Dogs",
        "Add “donut”",
        "Add “hot dog”",
    ]
    labeller.press("Down", "Down", "Return")
    labeller.settle()
    assert labeller.session.classes.current.name == "donut"


def test_suggest_offers_the_detector_and_then_drafts_by_name(served_detector, labeller):
    add_class(labeller, "apple")
    labeller.settle()
    assert "finds “apple” by name" in hint(labeller)
    labeller.press("Ctrl+G")
    assert served_detector.starts == [] and "“apple”" in labeller.dialog(QMessageBox).text()
    answer(labeller, "Download")
    assert on_disk(labeller, "a.png") == on_disk(labeller, "c.png") == (0, 1, 0)
    assert current_after(labeller, "Return") == ("a.png", "apple")
    labeller.settle()
    draft = labeller.session.selection.current_draft
    assert draft.mask in list(labeller.features.picker.masks)
    assert labeller.features.proposer.request.prompt.previous is None
    labeller.dab((40, 80), RIGHT)
    labeller.settle()
    assert labeller.features.proposer.request.prompt.previous == draft.mask


def test_a_failed_download_ends_suggest(served_detector, labeller):
    served_detector.errors["lookup"] = [404] * 9
    add_class(labeller, "apple")
    labeller.press("Ctrl+G")
    answer(labeller, "Download")
    labeller.settle()
    assert "Could not download" in labeller.window.warning_popup.text.text()
    assert not labeller.features.suggester.is_on and labeller.session.activities.latest is None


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


def test_a_dropped_network_drafts_the_folder_and_a_bad_one_is_refused(labeller, tmp_path):
    (tmp_path / "best.pt").write_bytes(b"PK")
    drop_with_shift(labeller.canvas, tmp_path / "best.pt", COPY)
    labeller.settle()
    assert "expected an ONNX file" in labeller.window.warning_popup.text.text()
    assert not labeller.session.actions["own_network"].isChecked()
    labeller.window.warning_popup.hide()
    drop_with_shift(labeller.canvas, ultralytics(tmp_path / "best.onnx"), COPY)
    assert on_disk(labeller, "a.png") == on_disk(labeller, "c.png") == (0, 1, 0)
    assert iou(labeller.document.objects[0].mask, DISC) > 0.9
    assert labeller.window.panels.class_panel.list.count == 2
    assert labeller.session.actions["own_network"].isChecked()
    labeller.command("own_network")
    assert labeller.features.suggester.own_network is None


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
