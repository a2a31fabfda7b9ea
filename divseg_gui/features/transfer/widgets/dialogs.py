"""Opens the export and import dialogs, once all labels are on disk."""

from collections.abc import Callable
from functools import partial
from importlib import import_module

from PySide6.QtCore import QObject
from PySide6.QtWidgets import QWidget

from divseg_gui.document.session import Session
from divseg_gui.features.models.models import Models
from divseg_gui.features.transfer.import_offer import ImportOffer
from divseg_gui.features.transfer.widgets.import_offer_bar import ImportOfferBar
from divseg_gui.widgets.message_boxes import open_dialog


class TransferDialogs(QObject):
    def __init__(self, session: Session, models: Models, window: QWidget) -> None:
        super().__init__(window)
        self._session, self._window = session, window
        self._models = models
        # Opens the dialog that was last asked for, while that waits for a save.
        self._pending: Callable[[], None] | None = None
        session.actions.on("export_dataset", lambda: self._once_saved(self._export))
        session.actions.on("import_labels", lambda: self._once_saved(self._import))
        self._offer, self._import_result = ImportOffer(session), ""
        self.offer_bar = ImportOfferBar(
            self._offer, lambda: self._once_saved(partial(self._import, is_offered=True)), window
        )
        session.folder.changed.connect(self._enable_actions)
        models.later_loads.append(_load_formats)
        self._enable_actions()

    def _export(self) -> None:
        from divseg_gui.features.transfer.widgets.export_dialog import ExportDialog

        if project := self._session.folder.project:
            open_dialog(ExportDialog(project, self._session.workers, self._window))

    def _import(self, *, is_offered: bool = False) -> None:
        from divseg_gui.features.transfer.widgets.import_dialog import ImportDialog

        if project := self._session.folder.project:
            dialog = ImportDialog(
                project, self._session.workers, self._window, self._models.wanted.name
            )
            self._session.photo.set_rewriting(True)
            dialog.finished.connect(self._end_import)
            dialog.imported.connect(self._show_import)
            open_dialog(dialog)
            if is_offered and (found := self._offer.found):
                dialog.choices.source.edit.setText(str(found.source))
                dialog.start()

    def _show_import(self, result: str) -> None:
        self._offer.withdraw()
        self._session.label_files.files_rewritten()
        self._import_result = result
        self._session.messages.informed.emit(result)

    def _end_import(self) -> None:
        """Repeat the result in the status line, where it has timed out behind the dialog."""
        self._session.photo.set_rewriting(False)
        result, self._import_result = self._import_result, ""
        if result:
            self._session.messages.informed.emit(result)

    def _once_saved(self, show: Callable[[], None]) -> None:
        self._pending = show
        saver = self._session.saver
        self._session.queue.run_in_order(lambda: saver.after_saves(self._show_pending))

    def _show_pending(self) -> None:
        show, self._pending = self._pending, None
        if show and self._session.saver.all_saved:
            show()
        elif show:
            self._session.messages.warned.emit(
                "Some labels are not saved yet. Please fix that first."
            )

    def _enable_actions(self) -> None:
        project = self._session.folder.project
        self._session.actions.enable(project, "export_dataset", "import_labels")


def _load_formats() -> None:
    """Import the formats on a worker, so that opening a dialog does not block the window."""
    for name in "exporting.write", "importing.steps":
        import_module(f"divseg_engine.transfer.{name}")
