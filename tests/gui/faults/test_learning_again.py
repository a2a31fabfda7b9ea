"""The window's classes learn from the photos as they are, and as they are shown."""

import pytest

from divseg_engine import Project
from divseg_engine.imaging.display import Display
from divseg_engine.imaging.masks.mask import Mask
from tests.gui.features.suggest.test_learning import label, learnt
from tests.gui.labelling import add_class, click_banner
from tests.gui.scenes import DISC, ON_DISC, write_photo
from tests.measures import iou


def accept_disc(user):
    add_class(user, "disc")
    user.drag(ON_DISC)
    user.press("Return")
    assert learnt(user, "disc") == 1


@pytest.mark.parametrize("accepted", ["earlier", "in this window"])
def test_suggest_finds_the_class_after_the_bands_change(user, folder, accepted):
    if accepted == "earlier":
        label(folder, "a.png")
    user.open(folder)
    if accepted != "earlier":
        accept_disc(user)
        user.document.set_done(True)
    user.press("D")
    user.settle()
    user.features.adjuster.apply(Display((2, 0, 1)), to_all=True)
    user.settle()
    user.command("suggest")
    user.settle()
    drafts = Project.open(folder).objects("c.png", drafts=True)
    assert [iou(Mask.from_array(item.mask), DISC) > 0.8 for item in drafts] == [True]


def test_a_replaced_photo_teaches_nothing_until_its_labels_are_kept(labeller, folder):
    accept_disc(labeller)
    write_photo(folder / "a.png", 9)
    labeller.press("F5")
    labeller.wait_until(lambda: not labeller.session.is_reading)
    assert learnt(labeller, "disc") == 0
    click_banner(labeller, "Keep the labels")
    assert learnt(labeller, "disc") == 1
