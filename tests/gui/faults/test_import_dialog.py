"""The import dialog says what will happen, and lets the person settle conflicts."""

import json

import pytest

from divseg_gui.features.transfer.widgets.import_dialog import ImportDialog
from tests.faults.importing import coco, only_box, thing
from tests.gui.features.transfer.test_transfer import confirm, opened, run
from tests.gui.scenes import SHAPE

CAT, TALLER_CAT, DOG = (10, 10, 50, 60), (10, 10, 50, 70), (60, 10, 90, 60)


def previewed(user, dialog, file, *things):
    content = coco(*(each | {"photo": "a.png"} for each in things), shape=SHAPE)
    file.write_text(json.dumps(content))
    dialog.choices.source.edit.setText(str(file))
    run(user, dialog)


def shown(user, wanted):
    user.wait_until(lambda: [item.mask.box for item in user.document.objects] == wanted)
    return True


@pytest.mark.parametrize(
    ("choice", "wanted"), [("keep", [CAT]), ("replace", [TALLER_CAT]), ("both", [CAT, TALLER_CAT])]
)
def test_a_conflict_waits_for_the_persons_choice(labeller, tmp_path, choice, wanted):
    dialog = opened(labeller, ImportDialog, None)
    previewed(labeller, dialog, tmp_path / "x.json", thing("cat", CAT))
    assert not dialog.conflict_choice.isVisible()
    confirm(labeller, dialog)
    labeller.click(dialog.back_button)
    previewed(labeller, dialog, tmp_path / "x.json", thing("cat", TALLER_CAT), thing("dog", DOG))
    assert "a.png: object #1 (cat) has another outline" in dialog.details.toPlainText()
    assert not dialog.import_button.isEnabled()
    dialog.conflict_choice.buttons[choice].click()
    confirm(labeller, dialog)
    assert shown(labeller, [*wanted, DOG])
    labeller.click(dialog.undo_button)
    assert shown(labeller, [CAT])


def test_the_preview_names_drafts_and_what_is_left_out(labeller, tmp_path):
    dialog = opened(labeller, ImportDialog, None)
    guess = thing("cat", CAT, score=0.004, mask="/home/alice/cat.png")
    previewed(labeller, dialog, tmp_path / "x.json", guess, only_box("dog", DOG))
    assert dialog.headline.text().startswith("Would import 1 draft")
    details = dialog.details.toPlainText()
    assert all(text in details for text in ("are predictions", "incomplete", "Not imported"))
    assert "--" not in details and dialog.import_button.isEnabled()
