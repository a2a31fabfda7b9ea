"""The import dialog can settle how a video's frames are numbered."""

from PySide6.QtTest import QTest

from divseg_gui.features.transfer.widgets.import_dialog import ImportDialog
from tests.faults.test_drawn_labels import cvat, labelled, track
from tests.gui.features.transfer.test_transfer import confirm, opened, run
from tests.transfer.foreign import Desk


def test_the_first_frame_can_be_given(labeller, tmp_path):
    desk, names = Desk(tmp_path / "other"), ["frame_000001.jpg", "frame_000002.jpg"]
    desk.photos = tmp_path / "photos"
    desk.add_photos(*names)
    desk.put(cvat(track(1)))
    dialog = opened(labeller, ImportDialog, "cvat")
    QTest.keyClicks(dialog.choices.source.edit, str(desk.source))
    run(labeller, dialog)
    assert dialog.choices.first_frame.isVisible()
    QTest.keyClicks(dialog.choices.first_frame, "1")
    run(labeller, dialog)
    confirm(labeller, dialog)
    assert labelled(desk, names) == names[1:]
