"""Opens the export and import dialogs, once all labels are on disk."""

from collections.abc import Callable
from importlib import import_module

from PySide6.QtCore import QObject
from PySide6.QtWidgets import QWidget

from divseg_gui.core.workers import Job
from divseg_gui.document.session import Session
from divseg_gui.widgets.message_boxes import open_dialog


class Transfer(QObject):
    def __init__(self, session: Session, window: QWidget) -> None:
        super().__init__(window)
        self._session, self._window = session, window
        # Opens the dialog that was last asked for, while that waits for a save.
        self._wanted: Callable[[], None] | None = None
        session.actions.on("export_dataset", lambda: self._once_saved(self._export))
        session.actions.on("import_labels", lambda: self._once_saved(self._import))
        session.workbench.project_changed.connect(self._follow)
        session.models.warmed.connect(lambda: session.workers.start(_load_formats))
        self._follow()

    def _export(self) -> None:
        from divseg_gui.features.transfer.widgets.export_dialog import ExportDialog

        if project := self._session.workbench.project:
            open_dialog(ExportDialog(project, self._session.workers, self._window))

    def _import(self) -> None:
        from divseg_gui.features.transfer.widgets.import_dialog import ImportDialog

        if project := self._session.workbench.project:
            dialog = ImportDialog(
                project, self._session.workers, self._window, self._session.models.wanted.name
            )
            dialog.imported.connect(self._session.workbench.reload)
            open_dialog(dialog)

    def _once_saved(self, show: Callable[[], None]) -> None:
        self._wanted = show
        saver = self._session.workbench.saver
        self._session.proposer.in_turn(lambda: saver.after_saves(self._show_wanted))

    def _show_wanted(self) -> None:
        show, self._wanted = self._wanted, None
        if show and self._session.workbench.saved:
            show()
        elif show:
            self._session.warned.emit(
                "Some labels are not saved yet. That has to be settled first."
            )

    def _follow(self) -> None:
        project = self._session.workbench.project
        self._session.actions.enable(project, "export_dataset", "import_labels")


def _load_formats(_: Job) -> None:
    """Ahead of the dialogs, which would otherwise wait for them on the GUI thread."""
    for name in "exporting", "importing":
        import_module(f"divseg_engine.transfer.{name}")
