"""The offer of the best model, its download from the test's own server, and folders."""

import json
import time

import pytest

from divseg_engine.models.dinov2.model import DINOV2
from divseg_engine.models.download import download_all
from divseg_gui.core.settings import store
from divseg_gui.features.models import download as model_download
from tests.gui.scenes import DISC, ON_DISC
from tests.gui.stand_ins import install
from tests.measures import iou
from tests.models.hub import CONTENT, OTHER, OTHER_CONTENT

pytestmark = pytest.mark.usefixtures("stand_ins")


@pytest.fixture
def server(hub, monkeypatch):
    monkeypatch.setattr(model_download, "megabytes", lambda count: f"{count} bytes")
    return hub


def reopened(user, start, folder):
    user.window.close()
    again = start()
    again.open(folder)
    return again


def test_a_declined_offer_is_not_made_again_and_stays_in_the_menu(server, labeller, start, folder):
    assert str(DINOV2.size + OTHER.size) in labeller.window.offer.accept.text()
    labeller.click(labeller.window.offer.decline)
    assert not labeller.window.offer.isVisible()
    again = reopened(labeller, start, folder)
    assert not (again.window.offer.isVisible() or again.window.status.offer.isVisible())
    assert server.starts == []
    again.command("get_model")
    again.settle()
    assert again.features.models.usable.name == "full"
    assert not again.session.actions["get_model"].isEnabled()


def test_who_has_deep_is_offered_only_the_rest(server, start, folder):
    install(DINOV2, CONTENT)
    user = start()
    user.open(folder)
    assert f"full model ({OTHER.size} bytes)" in user.session.actions["get_model"].text()
    user.click(user.window.offer.accept)
    user.settle()
    assert len(server.starts) == 1
    assert user.features.models.usable.name == "full"
    assert not (user.window.offer.isVisible() or user.window.status.offer.isVisible())


def test_choosing_a_model_downloads_only_what_that_needs(server, labeller):
    labeller.press("Ctrl+P", "D", "Esc")
    labeller.settle()
    assert labeller.features.models.usable.name == "deep"
    assert OTHER.find() is None


@pytest.mark.parametrize("end", ["stopped", "cut off"])
def test_a_download_that_does_not_finish_leaves_basic_working_and_is_offered_again(
    server, labeller, monkeypatch, end
):
    def stalling(needs, progress, cancel):
        def step(done, total):
            progress(done, total)
            while done and not cancel.cancelled:
                reached.append(done)
                time.sleep(0.002)

        download_all(needs, step, cancel)

    status, reached = labeller.window.status, []
    with monkeypatch.context() as patch:
        if end == "stopped":
            patch.setattr(model_download, "download_all", stalling)
            labeller.click(labeller.window.offer.accept)
            labeller.wait_until(lambda: reached)
            labeller.click(status.cancel)
        else:
            server.cuts = [300_000] + [0] * 50
            labeller.click(labeller.window.offer.accept)
        labeller.settle()
    assert labeller.window.warning_popup.isVisible() == (end == "cut off")
    labeller.drag(ON_DISC)
    labeller.settle()
    assert iou(labeller.document.mask, DISC) > 0.85
    server.cuts.clear()
    labeller.click(status.offer)
    labeller.settle()
    assert labeller.features.models.usable.name == "full"


@pytest.mark.parametrize("order", [1, -1])
def test_each_file_can_come_from_a_folder(labeller, tmp_path, order):
    first, second = [(DINOV2, CONTENT), (OTHER, OTHER_CONTENT)][::order]
    for (weights, content), name in ((first, "one"), (second, "two")):
        labeller.command("find_model")
        labeller.choose_file(install(weights, content, tmp_path / name))
        labeller.settle()
        said = labeller.window.status.hint.text()
        assert (f"also needs {second[0].repository}" in said) == (name == "one")
    assert labeller.features.models.usable.name == "full"


def test_stored_keys_outlast_a_new_default(start):
    stored = store()
    keys = {"get_model": ["F7"], "find_model": ["F8"], "tool_box": ["L"]}
    stored.setValue("window/keys", json.dumps(keys))
    stored.sync()
    actions = start().session.actions
    names = "get_model", "find_model", "tool_box", "adjust_photo"
    assert [actions.key_texts(name) for name in names] == [["F7"], ["F8"], ["L"], []]
