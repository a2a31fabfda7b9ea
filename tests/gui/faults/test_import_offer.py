"""The window offers the labels that lie in a folder, and says what its own import brought."""

import json

from divseg_engine.cli.main import main
from divseg_engine.project.storage import bookmarks
from divseg_gui.features.transfer.widgets.import_dialog import ImportDialog
from tests.faults.importing import coco, thing
from tests.gui.features.transfer.test_transfer import confirm
from tests.gui.scenes import SHAPE


def with_coco_file(folder):
    cats = (thing("cat", (10, 10, 50, 60), photo) for photo in ("a.png", "b.png"))
    (folder / "annotations").mkdir()
    (folder / "annotations/x.json").write_text(json.dumps(coco(*cats, shape=SHAPE)))
    return folder


def test_the_offer_leads_to_an_import_whose_result_is_told(user, folder):
    said, bar = [], user.window.import_offer
    user.window.session.messages.informed.connect(said.append)
    user.open(with_coco_file(folder))
    user.wait_until(bar.isVisible)
    assert "COCO" in bar.text.text()
    user.click(bar.accept)
    dialog = user.dialog(ImportDialog)
    user.wait_until(dialog.import_button.isVisible)
    confirm(user, dialog)
    dialog.close()
    user.wait_until(lambda: user.document.objects)
    user.command("next_photo")
    user.wait_until(lambda: user.document.name == "b.png" and user.document.objects)
    user.settle()
    assert set(said) == {"Imported 2 objects for 2 photos"} and not bar.isVisible()
    user.open(folder)
    user.settle()
    assert not bar.isVisible()


def test_a_declined_offer_is_not_made_again(user, folder):
    user.open(with_coco_file(folder))
    user.wait_until(user.window.import_offer.isVisible)
    user.click(user.window.import_offer.decline)
    user.wait_until(lambda: bookmarks.recall(folder.resolve(), "import"))
    user.open(folder)
    user.settle()
    assert not user.window.import_offer.isVisible()


def test_an_export_inside_the_folder_is_not_offered(user, folder):
    (with_coco_file(folder) / "annotations").rename(source := folder.parent / "source")
    assert main(["import", str(folder), "--from", str(source)]) == 0
    assert main(["export", str(folder), "--format", "coco", "--out", str(folder / "out")]) == 0
    assert main(["import", str(folder), "--undo"]) == 0
    user.open(folder)
    user.settle()
    assert not user.window.import_offer.isVisible()
