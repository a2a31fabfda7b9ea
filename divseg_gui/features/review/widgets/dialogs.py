"""Opens the contact sheet, and asks about the drafts of a photo that is being marked done."""

from collections.abc import Callable
from functools import partial

from PySide6.QtWidgets import QWidget

from divseg_engine.core.report import counted
from divseg_gui.document.session import Session
from divseg_gui.features.review.commands import ReviewCommands
from divseg_gui.features.review.sheet import ContactSheet
from divseg_gui.features.review.sheet_opener import EntryOpener
from divseg_gui.widgets.message_boxes import choice, open_dialog


def connect_review_dialogs(
    session: Session,
    opener: EntryOpener,
    sheet: ContactSheet,
    window: QWidget,
    review_commands: ReviewCommands,
) -> None:
    def show_sheet() -> None:
        from divseg_gui.features.review.widgets.sheet_dialog import SheetDialog

        open_dialog(SheetDialog(session, opener, sheet, window))

    def ask(count: int, finish: Callable[[bool], object]) -> None:
        text = f"This photo has {counted(count, 'draft')} to review."
        detail = "In a photo that is done, everything outside its objects counts as background."
        them = "it" if count == 1 else "them"
        answers = {
            f"&Accept {them}": partial(finish, True),
            f"&Reject {them}": partial(finish, False),
        }
        open_dialog(choice(window, "Mark the photo done", text, detail, answers))

    session.actions.on("show_sheet", lambda: session.queue.run_in_order(show_sheet))
    review_commands.decision_needed.connect(ask)
