"""Starts Check and Refine, and opens their sheets."""

from collections.abc import Sequence

from PySide6.QtWidgets import QApplication, QWidget

from divseg_gui.document.session import Session
from divseg_gui.features.check.checker import Checker
from divseg_gui.features.check.refiner import Refiner
from divseg_gui.features.models.models import Models
from divseg_gui.features.review.sheet import ContactSheet
from divseg_gui.features.review.sheet_list import SheetEntry
from divseg_gui.features.review.sheet_opener import EntryOpener
from divseg_gui.widgets.message_boxes import open_dialog


def connect_check_dialogs(
    session: Session,
    models: Models,
    checker: Checker,
    refiner: Refiner,
    sheet: ContactSheet,
    opener: EntryOpener,
    window: QWidget,
) -> None:
    def check() -> None:
        from divseg_gui.features.check.widgets.finding_dialog import CheckDialog

        if not (checker.entries or checker.task.is_running):
            checker.start()
        open_dialog(CheckDialog(session, models, opener, checker, window))

    def refine(chosen: Sequence[SheetEntry] = ()) -> None:
        from divseg_gui.features.check.widgets.finding_dialog import RefineDialog

        if chosen or refiner.chosen or not (refiner.entries or refiner.task.is_running):
            refiner.start(chosen)
        below = QApplication.activeModalWidget()
        open_dialog(RefineDialog(session, models, opener, refiner, below or window))

    def enable() -> None:
        overview = session.overview
        has_objects = overview.summary_index.by_class(overview.classes, draft=None)
        session.actions.enable(has_objects, "check_labels", "refine_outlines")

    session.actions.on("check_labels", lambda: session.queue.run_in_order(check))
    session.actions.on("refine_outlines", lambda: session.queue.run_in_order(refine))
    sheet.refine_requested.connect(refine)
    session.changed.connect(enable)
    enable()
