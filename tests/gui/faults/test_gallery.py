"""What the cards and the unfinished mask show, and what the next gesture does."""

import numpy as np
import pytest
from PySide6.QtCore import Qt

from divseg_engine.models.dinov2.model import DINOV2
from divseg_gui.core.tools import Tool
from divseg_gui.features.segment.nested_masks import NestedMasks
from divseg_gui.features.segment.request import SolvedMasks, solve
from tests.gui.labelling import add_class, paint_object
from tests.gui.scenes import ON_DISC, ON_GROUND, SHAPE
from tests.gui.stand_ins import install
from tests.models.hub import CONTENT


def test_an_empty_proposal_has_no_card_and_is_not_picked(labeller, monkeypatch):
    levels = np.full(SHAPE, 5, np.uint8)
    for level, reach in ((4, 30), (3, 20), (2, 10)):
        levels[80 - reach : 80 + reach, 70 - reach : 70 + reach] = level
    masks = NestedMasks(levels, (0, 0, SHAPE[1], SHAPE[0]), SHAPE, 5)

    def two_empty(request, model, executor, cancel):
        return SolvedMasks(masks, 1, 1.0, model, 0.0), solve(request, model, executor, cancel)[1]

    monkeypatch.setattr("divseg_gui.features.segment.proposer.solve", two_empty)
    labeller.press("C")
    labeller.drag([(22, 32), (118, 128)])
    labeller.settle()
    cards = [card for card in labeller.window.gallery.card_row.cards if card.isVisible()]
    assert [card.content.mask.area for card in cards] == [400, 1600, 3600]
    assert [card.picked for card in cards] == [True, False, False]
    for key, area in (("3", 3600), ("4", 3600), ("Left", 1600), ("1", 400), ("Left", 400)):
        labeller.press(key)
        assert labeller.document.mask.area == area


@pytest.mark.parametrize("tool", ["S", "E"])
def test_the_drag_after_f_is_a_stroke(labeller, tool):
    paint_object(labeller, (70, 80))
    labeller.press(tool)
    labeller.dab((70, 80), keys=Qt.KeyboardModifier.ControlModifier)
    labeller.press("F")
    assert labeller.canvas.pointer.tool is Tool.OBJECT
    labeller.drag(ON_DISC)
    assert labeller.document.unfinished.drawing.marks[-1].guides


def test_a_model_that_arrives_is_offered_and_moves_no_pick(stand_ins, labeller):
    labeller.drag(ON_DISC)
    labeller.settle()
    labeller.drag(ON_GROUND, Qt.MouseButton.RightButton)
    labeller.press("5")
    labeller.settle()
    before = labeller.document.unfinished
    install(DINOV2, CONTENT)
    labeller.features.models.look_again()
    labeller.settle()
    assert labeller.document.unfinished == before
    assert "deep model is ready. Press I" in labeller.window.status.hint.text()
    assert labeller.window.status.better.isVisible()
    labeller.press("I")
    labeller.settle()
    assert labeller.features.proposer.answer.model == "deep"
    assert labeller.document.prompt.previous is None
    assert "is ready" not in labeller.window.status.hint.text()
    labeller.press("Ctrl+Z")
    labeller.settle()
    assert labeller.document.unfinished == before


def test_an_unfinished_mask_shows_its_class(labeller):
    def shown():
        labeller.settle()
        (tag,), ((_, style),) = labeller.canvas.scene.tags, labeller.canvas.scene.proposals
        assert (
            "#" + style.fill[3:]
            == tag.colour
            == labeller.session.classes.all.named(tag.text).colour
        )
        return tag.text

    add_class(labeller, "cat")
    add_class(labeller, "dog")
    labeller.drag(ON_DISC)
    assert shown() == "dog"
    labeller.press("T")
    assert shown() == "cat"
    labeller.press("Return", "T", "J", "F")
    assert shown() == "cat"
