"""The big models' work on each photo: stand-ins, the next photos, and making way for strokes."""

import gc
import time

import numpy as np
import pytest
from PySide6.QtTest import QTest

from divseg_engine import InputError, Segmenter, load_image
from divseg_engine.models import cache
from divseg_gui.core import priority_gate
from divseg_gui.document import navigator
from divseg_gui.features.models import prefetch as look_ahead
from tests.gui.driver import RIGHT
from tests.gui.scenes import DISC, ON_DISC, ON_SQUARE, write_photo
from tests.measures import iou


@pytest.fixture
def slow(installed, user, folder):
    """A window whose best model is still at the first photo."""
    installed.full.may_end.clear()
    user.session.opener.open(folder)
    user.wait_until(lambda: installed.full.begun)
    return user


def computed(model, folder):
    photos = {path.stem: load_image(path) for path in folder.glob("*.png")}
    return "".join(n for seen in model.begun for n in photos if np.array_equal(photos[n], seen))


def answered(user):
    user.wait_until(lambda: user.features.proposer.ladder)
    return user.features.proposer.answer


def test_a_lighter_model_answers_until_the_best_is_ready_and_the_pick_stays(installed, slow):
    slow.drag(ON_DISC)
    slow.press("2")
    answer, pick = answered(slow), slow.document.mask
    assert answer.model == "deep"
    assert "preparing full" in slow.window.status.model.text()
    assert not slow.window.status.better.isVisible()
    installed.full.may_end.set()
    slow.settle()
    assert slow.features.proposer.answer is answer
    assert slow.document.mask == pick
    slow.click(slow.window.status.better)
    assert answered(slow).model == "full"
    assert not slow.window.status.better.isVisible()


def test_a_pick_is_corrected_across_the_switch(installed, slow):
    slow.drag(ON_DISC)
    slow.press("5")
    answered(slow)
    pick = slow.document.mask
    installed.full.may_end.set()
    slow.settle()
    slow.dab((70, 116), RIGHT)
    assert answered(slow).model == "full"
    assert installed.full.asked[-1][1].previous == pick
    assert not slow.document.mask.contains(70, 116)
    assert iou(slow.document.mask, DISC) > 0.8


def test_a_damaged_model_is_named_and_offered_again(installed, slow):
    installed.full.error = InputError("model.safetensors: damaged")
    installed.full.may_end.set()
    slow.settle()
    slow.drag(ON_DISC)
    assert answered(slow).model == "deep"
    assert "damaged" in slow.window.warning_popup.text.text()
    assert slow.window.status.offer.isVisible()


def test_the_next_photos_go_to_the_disk_and_none_is_computed_twice(
    installed, user, folder, monkeypatch
):
    monkeypatch.setattr(look_ahead, "PHOTOS_AHEAD", 3)
    for seed, name in enumerate("def", 3):
        write_photo(folder / f"{name}.png", seed)
    user.open(folder)
    assert computed(installed.full, folder) == "abcd"
    gc.collect()
    held = [each for each in gc.get_objects() if type(each) is Segmenter]
    assert [each.model for each in held if each.model in ("deep", "full")] == ["full"]
    user.press("D")
    user.settle()
    user.drag(ON_DISC)
    assert answered(user).model == "full"
    assert computed(installed.full, folder) == "abcde"


def test_done_and_unreadable_photos_are_passed_over(installed, user, folder):
    user.session.settings.update(model="basic")
    (folder / "a2.png").write_text("no photo")
    user.open(folder / "b.png")
    user.press("Ctrl+D")
    user.session.navigator.go_to("a.png")
    user.settle()
    user.session.settings.update(model="auto")
    user.settle()
    (folder / "a2.png").unlink()
    assert computed(installed.full, folder) == "ac"
    assert not user.window.warning_popup.isVisible()


def test_catching_up_with_the_next_photo_loses_none_of_its_work(installed, user, folder):
    Segmenter(load_image(folder / "a.png"), "full").prepare()
    installed.full.may_end.clear()
    user.session.opener.open(folder)
    user.wait_until(lambda: len(installed.full.begun) == 2)
    user.press("D")
    user.wait_until(lambda: user.document.name == "b.png")
    user.drag(ON_SQUARE)
    assert answered(user).model == "basic"
    installed.full.may_end.set()
    user.settle()
    assert computed(installed.full, folder) == "abc"
    assert user.features.models.usable.name == "full"


def test_without_a_cache_nothing_is_prepared_in_vain(installed, user, folder, monkeypatch):
    monkeypatch.setenv(cache.SIZE_VARIABLE, "0")
    user.open(folder)
    assert computed(installed.full, folder) == "a"


def test_preparing_pauses_from_the_press_to_the_answer(installed, slow, monkeypatch):
    monkeypatch.setattr(priority_gate, "LONGEST_PAUSE_SECONDS", 600)
    full, during = installed.full, []
    predict = installed.deep.predict

    def note(*arguments):
        time.sleep(0.01)
        during.append(full.steps)
        return predict(*arguments) if arguments else None

    monkeypatch.setattr(installed.deep, "predict", note)
    slow.drag(ON_DISC, after_move=note)
    answered(slow)
    assert len(during) > 12
    # A step may be under way at the press.
    assert during[-1] - during[0] <= 1
    slow.wait_until(lambda: full.steps > during[-1] + 3)
    assert len(full.begun) == 1


def test_no_other_photo_is_read_beside_a_very_large_one(installed, user, folder, monkeypatch):
    monkeypatch.setattr(navigator, "MOST_PIXELS_BESIDE_BIG_MODEL", 1000)
    user.open(folder)
    assert computed(installed.full, folder) == "a"
    user.press("D")
    assert user.session.navigator.loading


def test_a_slow_listing_waits_for_the_solver(user, folder, monkeypatch):
    monkeypatch.setattr(priority_gate, "LONGEST_PAUSE_SECONDS", 600)
    monkeypatch.setattr("divseg_gui.document.overview._QUICK_LISTING_SECONDS", 0)
    user.settle()
    overview, gate = user.session.overview, user.session.workers.warming_gate
    gate.set_closed("test", True)
    user.session.opener.open(folder)
    user.wait_until(lambda: overview.busy)
    QTest.qWait(100)
    assert overview.names == ["a.png"]
    gate.set_closed("test", False)
    user.settle()
    assert overview.names == ["a.png", "b.png", "c.png"]
