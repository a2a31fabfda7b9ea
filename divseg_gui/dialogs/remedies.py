"""The ways out when labels cannot be saved or read."""

from functools import partial
from pathlib import Path

from PySide6.QtWidgets import QWidget

from divseg_engine.dataset.project.document import Document, Keep
from divseg_engine.dataset.project.project import Project
from divseg_gui.dialogs.choosers import ask_for_folder
from divseg_gui.dialogs.messages import open_dialog, question
from divseg_gui.state.session import Session

_LISTED_PHOTOS = 5


class Remedies:
    def __init__(self, session: Session, window: QWidget) -> None:
        self._session, self._window = session, window
        self._workbench, self._workers = session.workbench, session.workers

    def settle(self, document: Document, keep: Keep) -> None:
        """End a conflict, against the file as it is now."""
        project, name, blank = document.project, document.name, document.stored.blank
        self._workers.start(
            lambda _: project.load(name, blank),
            lambda theirs: document.settle(theirs, keep),
            self._workbench.report,
        )

    def ask_for_labels_folder(self) -> None:
        if project := self._troubled_project():
            chosen = partial(self.keep_labels_in, project)
            ask_for_folder(self._window, "Keep the labels in", Path.home(), chosen)

    def keep_labels_in(self, project: Project, place: Path) -> None:
        """Use the labels that `place` holds, or else copy the present ones into it."""
        may_switch = self._workbench.saved
        self._workers.start(
            lambda _: _relocate(project, place, may_switch),
            partial(self._relocated, project),
            self._workbench.report,
        )

    def rebuild_classes(self) -> None:
        if project := self._troubled_project():
            self._workers.start(
                lambda _: project.set_classes_aside(),
                lambda _: self._workbench.saver.retry(),
                self._workbench.report,
            )

    def offer_rebuild(self, path: Path, why: str) -> None:
        text = (
            f"{why}\n\nThe classes can be rebuilt from the label files. They get new colours, "
            "merged and deleted ones come back, and the damaged file is kept as a backup."
        )
        rebuild = partial(self._workbench.open, path, rebuild=True)
        open_dialog(question(self._window, text, "Rebuild", rebuild))

    def may_close(self) -> bool:
        """Wait for the disk. If work is still unsaved, ask whether to lose it."""
        if self._workbench.flush():
            return True
        names = sorted({document.name for document in self._workbench.saver.unsaved})
        listed = ", ".join(names[:_LISTED_PHOTOS]) + ", …" * (len(names) > _LISTED_PHOTOS)
        text = (
            f"The latest changes to {listed or 'classes or drafts'} are not saved, and will be "
            "lost if you quit now. The bar above the photo offers ways to save them."
        )
        answers: list[bool] = []
        box = question(self._window, text, "Quit and lose them", lambda: answers.append(True))
        box.exec()
        box.deleteLater()
        return bool(answers)

    def _troubled_project(self) -> Project | None:
        return self._workbench.saver.failing_project or self._workbench.project

    def _relocated(self, project: Project, switched: bool) -> None:
        if switched:
            self._workbench.open(project.folder)
            return
        if project is self._workbench.project:
            self._workbench.read_only = False
        self._workbench.saver.retry()
        self._workbench.saver.save_classes(project)
        self._session.informed.emit(f"The labels are now kept in {project.labels_folder}")


def _relocate(project: Project, place: Path, may_switch: bool) -> bool:
    """Whether the project must be opened again, with the labels that were there already."""
    if may_switch and project.point_to_labels(place):
        return True
    project.keep_labels_in(place)
    return False
