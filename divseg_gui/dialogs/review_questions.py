"""Opens the sheet, and asks what becomes of the drafts in a photo that is to be done."""

from collections.abc import Callable

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QMessageBox, QWidget

from divseg_engine.report import counted
from divseg_gui.commands.reviewing import Reviewing
from divseg_gui.dialogs.messages import open_dialog
from divseg_gui.state.session import Session


def connect_review_dialogs(session: Session, window: QWidget, reviewing: Reviewing) -> None:
    def show_sheet() -> None:
        from divseg_gui.dialogs.sheet.sheet_dialog import SheetDialog

        open_dialog(SheetDialog(session, window))

    def ask(count: int, finish: Callable[[bool], object]) -> None:
        text = f"This photo has {counted(count, 'draft')} with no verdict."
        cancel, them = QMessageBox.StandardButton.Cancel, "it" if count == 1 else "them"
        box = QMessageBox(QMessageBox.Icon.NoIcon, "Mark the photo done", text, cancel, window)
        box.setTextFormat(Qt.TextFormat.PlainText)
        box.setInformativeText("In a photo that is done, all but its objects counts as background.")
        accept = box.addButton(f"&Accept {them}", QMessageBox.ButtonRole.YesRole)
        reject = box.addButton(f"&Reject {them}", QMessageBox.ButtonRole.NoRole)
        accept.clicked.connect(lambda: finish(True))
        reject.clicked.connect(lambda: finish(False))
        box.setDefaultButton(accept)
        box.setEscapeButton(cancel)
        open_dialog(box)

    session.actions.on("show_sheet", lambda: session.proposer.in_turn(show_sheet))
    reviewing.verdict_needed.connect(ask)
