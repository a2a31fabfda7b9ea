"""Cards, the slider, the rings, and the parameters."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from PIL import Image
from PySide6.QtWidgets import QInputDialog

from divseg_engine.segment.options import LADDER_LEVELS
from divseg_gui.features.segment.nested_masks import NestedMasks
from tests.gui.scenes import DISC, ON_DISC, SHAPE, SQUARE
from tests.measures import iou


@pytest.fixture(autouse=True)
def no_polling(monkeypatch):
    """Keep other work away from the workers, so that any work is a solve."""
    monkeypatch.setattr("divseg_gui.document.file_watcher.POLL_MS", 10**6)


@pytest.fixture
def doubtful(labeller, tmp_path):
    """A probability map that fades from left to right, in two bands: all proposals differ."""
    ramp = np.tile(np.linspace(0.99, 0.01, SHAPE[1]), (SHAPE[0], 1))
    ramp[60:100] = 0
    Image.new("RGB", SHAPE[::-1], "grey").save(tmp_path / "grey.png")
    np.save(tmp_path / "ramp.npy", ramp)
    labeller.open(tmp_path / "grey.png")
    labeller.command("load_probability")
    labeller.choose_file(tmp_path / "ramp.npy")
    labeller.settle()
    return labeller


@given(
    arrays(np.uint8, st.tuples(st.integers(1, 6), st.integers(1, 6)), elements=st.integers(0, 4))
)
def test_nested_masks_equal_their_level_map(levels):
    height, width = levels.shape
    nested = NestedMasks(levels, (2, 1, 2 + width, 1 + height), (height + 1, width + 3), 4)
    for index in range(4):
        expected = np.pad(levels <= index, ((1, 0), (2, 1)))
        assert np.array_equal(nested[index].to_array(), expected)
        assert nested.areas[index] == expected.sum()


def test_the_slider_scrubs_nested_levels_with_no_solve(doubtful):
    slider, masks = doubtful.window.gallery.ladder, []
    proposer, ladder = doubtful.features.proposer, doubtful.features.proposer.ladder
    slider.setFocus()
    doubtful.press("Home")
    for _ in range(LADDER_LEVELS):
        masks.append(doubtful.document.mask)
        doubtful.press("Right")
        assert not proposer.is_working
        assert proposer.ladder is ladder
    assert slider.value() == LADDER_LEVELS - 1 >= 62
    assert not any(masks[index] - masks[index + 1] for index in range(len(masks) - 1))
    assert len(set(masks)) > 30
    assert set(doubtful.features.picker.masks) <= set(masks)


def test_hovering_previews_a_card_and_picks_nothing(doubtful):
    pick, before = doubtful.document.mask, doubtful.look(doubtful.canvas)
    doubtful.hover(doubtful.window.gallery.card_row.cards[4])
    assert not np.array_equal(doubtful.look(doubtful.canvas), before)
    assert doubtful.document.mask == pick
    doubtful.hover(doubtful.window.status)
    assert np.array_equal(doubtful.look(doubtful.canvas), before)


def test_a_click_in_the_rings_takes_one_piece_and_gives_it_back(doubtful):
    masks, pick = doubtful.features.picker.masks, doubtful.document.mask
    ring = (masks[4] - masks[3]).to_array()
    x = np.flatnonzero(ring[30]).mean() + 0.5
    doubtful.press("R")
    doubtful.dab((x, 30))
    ring[80:] = False
    assert np.array_equal((doubtful.document.mask - pick).to_array(), ring)
    assert not doubtful.features.proposer.is_working
    doubtful.press("1")
    assert doubtful.document.mask.contains(x, 30)
    doubtful.press("3")
    doubtful.dab((x, 30))
    assert doubtful.document.mask == pick


def test_m_goes_from_1_to_16(doubtful):
    for keys, count in (("," * 6, 1), ("." * 20, 16)):
        doubtful.press(*keys)
        doubtful.settle()
        cards = [card for card in doubtful.window.gallery.card_row.cards if card.isVisible()]
        masks = doubtful.features.proposer.answer.masks.read_all()
        assert len(masks) == count
        assert [card.content.mask for card in cards] == [mask for mask in masks if mask]
        assert sum(card.picked for card in cards) == 1


def test_more_diversity_spreads_the_proposals(doubtful):
    def spread():
        doubtful.settle()
        return doubtful.features.picker.masks[-1].area - doubtful.features.picker.masks[0].area

    usual = spread()
    doubtful.window.gallery.diversity.setFocus()
    doubtful.press("Home")
    assert spread() < usual


def test_each_measure_gives_its_own_proposals(doubtful):
    parameters, areas = doubtful.window.gallery.parameters, set()
    doubtful.press("Ctrl+P")
    doubtful.press("Tab")
    for key in ("Up", "Down", "Down"):
        doubtful.press(key)
        doubtful.settle()
        areas.add(tuple(mask.area for mask in doubtful.features.picker.masks))
    assert len(areas) == 3
    doubtful.click(parameters.fixed)
    parameters.lam.setValue(0.25)
    doubtful.settle()
    assert doubtful.features.proposer.answer.lam == 0.25


def test_the_superpixel_model(labeller):
    labeller.press("Ctrl+P", "S", "Esc")
    labeller.drag(ON_DISC)
    labeller.settle()
    assert labeller.window.status.model.text().startswith("Superpixel")
    assert iou(labeller.document.mask, DISC) > 0.8


def test_identical_proposals_are_marked(labeller):
    labeller.session.settings.update(fixed_lambda=True, lam=0.01, m=16)
    labeller.drag(ON_DISC)
    labeller.settle()
    masks, cards = labeller.features.picker.masks, labeller.window.gallery.card_row.cards
    marked = [card.content.caption.startswith("Same as") for card in cards[1:]]
    assert marked == [masks[index] == masks[index + 1] for index in range(15)]
    assert any(marked)


def test_a_class_is_chosen_from_a_probability_array(labeller, tmp_path):
    np.save(tmp_path / "p.npy", np.stack([~(DISC | SQUARE), DISC, SQUARE]).astype(np.float32))
    labeller.command("load_probability")
    labeller.choose_file(tmp_path / "p.npy")
    dialog = labeller.dialog(QInputDialog)
    dialog.setIntValue(2)
    dialog.accept()
    labeller.activate()
    labeller.settle()
    assert iou(labeller.document.mask, SQUARE) > 0.95
    labeller.press("Return")
    labeller.drag(ON_DISC)
    labeller.settle()
    assert iou(labeller.document.objects[0].mask, SQUARE) > 0.95
    assert labeller.features.proposer.answer.model == "basic"


def test_a_probability_map_of_other_proportions_is_refused(labeller, tmp_path):
    np.save(tmp_path / "p.npy", np.zeros((5, 70)))
    labeller.command("load_probability")
    labeller.choose_file(tmp_path / "p.npy")
    labeller.settle()
    assert "p.npy" in labeller.window.warning_popup.text.text()
    assert labeller.features.proposer.probability is None


@pytest.mark.parametrize("kind", ["half the size", "logits", "small logits"])
def test_a_probability_map_may_be_smaller_or_hold_logits(labeller, tmp_path, kind):
    values = SQUARE.astype(np.float32) if kind == "half the size" else np.where(SQUARE, 7.5, -9.0)
    np.save(tmp_path / "p.npy", values if kind == "logits" else values[::2, ::2])
    labeller.command("load_probability")
    labeller.choose_file(tmp_path / "p.npy")
    labeller.settle()
    assert iou(labeller.document.mask, SQUARE) > 0.9
    assert labeller.window.status.model.text().startswith("Probability map")
