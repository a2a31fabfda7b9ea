"""The open project, with its classes, its list of photos and the scans of its folder."""

from PySide6.QtCore import QObject, QTimer, Signal

from divseg_engine.project.project import LabelProject
from divseg_engine.project.scan import ProjectScan
from divseg_engine.project.storage.conflicts import SyncConflict
from divseg_gui.core.messages import Messages
from divseg_gui.core.workers import Workers
from divseg_gui.document.class_choice import ClassChoice
from divseg_gui.document.loading import OpenedFolder
from divseg_gui.document.overview import Overview
from divseg_gui.document.saver import Saver

# The scan waits this long, so that it does not compete with painting the first photo.
FIRST_PAINT_MS = 30


class OpenFolder(QObject):
    changed = Signal()  # Another project is open, or none.
    classes_changed = Signal()
    # The classes or their conflict have changed, so the labels must be shown again.
    labels_affected = Signal()

    def __init__(self, workers: Workers, messages: Messages, parent: QObject) -> None:
        super().__init__(parent)
        self.project: LabelProject | None = None
        self.read_only = False
        # Set while the list of classes exists in two versions.
        self.class_conflict: SyncConflict | None = None
        self.saver = Saver(workers.change_batch.gate.wait, self)
        self.classes = ClassChoice(self.saver, self)
        self.overview = Overview(workers, self)
        self._messages = messages
        self._is_reload_due = False
        self._first_reload = QTimer(self, singleShot=True, interval=FIRST_PAINT_MS)
        self._first_reload.timeout.connect(self.reload)
        self.classes.changed.connect(self.classes_changed)
        self.classes.changed.connect(self.labels_affected)
        self.overview.scanned.connect(self._on_scanned)
        self.overview.failed.connect(self._on_scan_failed)

    @property
    def busy(self) -> bool:
        return self._first_reload.isActive() or self.overview.busy

    def replace(self, opened: OpenedFolder | None) -> None:
        """Switch to another project without any signal. `announce` must follow."""
        self.project = opened.project if opened else None
        self.read_only = opened is not None and not opened.writable
        self.class_conflict = None

    def announce(self, opened: OpenedFolder | None) -> None:
        """Fill the classes and the list of photos for the new project, and emit `changed`."""
        self.classes.reset(self.project, opened.class_name if opened else None)
        names = [opened.first.name] if opened else []
        self.overview.reset(self.project, opened.beside if opened else None, names)
        self.changed.emit()

    def reload(self) -> None:
        """Read the folder again, after something else may have changed it."""
        self._is_reload_due = False
        self.overview.scan(self.saver.unsaved)

    def reload_after_first_paint(self) -> None:
        self._first_reload.start()

    def request_reload(self) -> None:
        self._is_reload_due = True

    def reload_if_requested(self) -> None:
        if self._is_reload_due and self.overview.may_rescan:
            self.reload()

    def stop(self) -> None:
        self._first_reload.stop()
        self.saver.stop()

    def _on_scan_failed(self, error: BaseException) -> None:
        if isinstance(error, SyncConflict):
            self.class_conflict = error
            self.labels_affected.emit()
        else:
            self._messages.report_read_error(error)

    def _on_scanned(self, scan: ProjectScan) -> None:
        if self.class_conflict:
            self.class_conflict = None
            self.labels_affected.emit()
        self.classes.follow()
        if scan.followed:
            old, new = next(iter(scan.followed.items()))
            others = f", and {len(scan.followed) - 1:,} more" * (len(scan.followed) > 1)
            self._messages.informed.emit(f"Labels followed their photo from {old} to {new}{others}")
