"""Whether to offer the import of another tool's labels that lie in the open folder."""

from typing import TYPE_CHECKING

from PySide6.QtCore import QObject, Signal

from divseg_engine.core.tasks import check_cancelled
from divseg_engine.project.project import LabelProject
from divseg_engine.project.scan import ProjectScan
from divseg_engine.project.storage import bookmarks
from divseg_gui.core.workers import Job, TaskSlot
from divseg_gui.document.session import Session

if TYPE_CHECKING:
    from divseg_engine.transfer.importing.discovery import FoundLabels


class ImportOffer(QObject):
    """Looks once when a folder is opened. The offer ends with an import, or when it is declined."""

    changed = Signal()

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self.found: FoundLabels | None = None
        self._session, self._task = session, TaskSlot(session.workers)
        self._has_looked = False
        session.folder.changed.connect(self._restart)
        session.overview.scanned.connect(self._look)

    def decline(self) -> None:
        if project := self._session.folder.project:
            self._session.saver.remember(project.folder, "import", "declined")
        self.withdraw()

    def withdraw(self) -> None:
        self._task.drop()
        self._show(None)

    def _restart(self) -> None:
        self._has_looked = False
        self.withdraw()

    def _look(self, scan: ProjectScan) -> None:
        folder = self._session.folder
        # A photo that was opened alone may lie in a folder as large as the user's home.
        if (project := folder.project) and not (self._has_looked or folder.overview.is_partial):
            self._has_looked = True
            gate = self._session.workers.warming_gate

            def find(job: Job) -> "FoundLabels | None":
                check_cancelled(gate.pausing(job.cancel))
                return _find(project, scan, job)

            # A folder that cannot be searched gets no offer, and needs no message.
            self._task.start(find, self._show, lambda _: None)

    def _show(self, found: "FoundLabels | None") -> None:
        self.found = found
        self.changed.emit()


def _find(project: LabelProject, scan: ProjectScan, job: Job) -> "FoundLabels | None":
    if bookmarks.recall(project.folder, "import"):
        return None
    from divseg_engine.transfer.importing.discovery import find_labels

    return find_labels(project, scan.names, has_labels=bool(scan.summaries), cancel=job.cancel)
