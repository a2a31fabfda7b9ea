"""What the user can do when labels cannot be saved or read."""

from functools import partial
from pathlib import Path

from PySide6.QtCore import QTimer
from PySide6.QtWidgets import QWidget

from divseg_engine.project.document import Document, Keep
from divseg_engine.project.labels.photo_labels import PhotoLabels
from divseg_engine.project.project import LabelProject, Version
from divseg_engine.project.storage.conflicts import SyncConflict
from divseg_gui.document.saver import SaveState
from divseg_gui.document.session import Session
from divseg_gui.features.saving.problem_text import problem_text
from divseg_gui.widgets.file_dialogs import ask_for_folder
from divseg_gui.widgets.message_boxes import open_dialog, question

_LISTED_PHOTOS = 5


class Recovery:
    def __init__(self, session: Session, window: QWidget) -> None:
        self._session, self._window = session, window
        self._workers = session.workers
        self._closes_once_saved = False

    def settle(self, document: Document, keep: Keep) -> None:
        """Resolve a save conflict against the file's present content."""
        project, name, blank = document.project, document.name, document.stored.blank
        self._workers.start(
            lambda _: _their_version(project, name, blank, keep),
            lambda theirs: document.settle(theirs, keep),
            self._session.messages.report_read_error,
        )

    def ask_for_labels_folder(self) -> None:
        if project := self._affected_project():
            chosen = partial(self.keep_labels_in, project)
            ask_for_folder(self._window, "Keep the labels in", Path.home(), chosen)

    def keep_labels_in(self, project: LabelProject, place: Path) -> None:
        """Use the labels that `place` holds, or else copy the present ones into it."""
        may_switch = self._session.saver.all_saved
        self._workers.start(
            lambda _: _relocate(project, place, may_switch),
            partial(self._relocated, project),
            self._session.messages.report_read_error,
        )

    def rebuild_classes(self) -> None:
        if project := self._affected_project():
            self._workers.start(
                lambda _: project.set_classes_aside(),
                lambda _: self._session.saver.retry(),
                self._session.messages.report_read_error,
            )

    def merge_conflicts(self, *names: str) -> None:
        """Merge the versions of the classes, and of these photos' labels."""

        def merged(_: object) -> None:
            self._session.saver.retry()
            self._session.label_files.files_rewritten()
            self._session.messages.informed.emit(
                "Merged. Check the result: deleted objects can come back."
            )

        project = self._session.folder.project if names else self._affected_project()
        if project:
            self._workers.start(
                lambda _: project.merge_conflicts(names),
                merged,
                self._session.messages.report_read_error,
            )

    def offer_rebuild(self, path: Path, why: Exception) -> None:
        rebuild = partial(self._session.opener.open, path, rebuild=True)
        if isinstance(why, SyncConflict):
            text = f"The list of classes exists in two versions.\n\n{problem_text(why)}"
            open_dialog(question(self._window, text, "Merge", rebuild))
            return
        text = (
            f"{why}\n\nThe classes can be rebuilt from the label files. They get new colours, "
            "merged and deleted ones come back, and the damaged file is kept as a backup."
        )
        open_dialog(question(self._window, text, "Rebuild", rebuild))

    def may_close(self) -> bool:
        """Return whether the window may close now. During a save it closes afterwards.

        After a failed save, or at a second request, the user is asked whether to lose the work.
        """
        saver, is_repeated = self._session.saver, self._closes_once_saved
        self._closes_once_saved = saver.state is SaveState.SAVING and not is_repeated
        if self._closes_once_saved:
            self._session.messages.informed.emit("Closing as soon as your work is saved.")
            saver.after_saves(lambda: QTimer.singleShot(0, self._window, self._close_if_wanted))
            return False
        return self._session.saver.all_saved or self._ask_to_lose_work()

    def _close_if_wanted(self) -> None:
        if self._closes_once_saved:
            # Closing again also waits for any edits that were made meanwhile.
            self._closes_once_saved = False
            self._window.close()

    def _ask_to_lose_work(self) -> bool:
        saver = self._session.saver
        names = sorted({document.name for document in saver.unsaved})
        listed = ", ".join(names[:_LISTED_PHOTOS]) + ", …" * (len(names) > _LISTED_PHOTOS)
        text = (
            f"The latest changes to {listed or 'classes or drafts'} are not saved, and will be "
            "lost if you quit now. "
        )
        text += (
            "The bar above the photo offers ways to save them."
            if saver.state is SaveState.FAILED
            else "The window closes by itself when they are saved."
        )
        answers: list[bool] = []
        box = question(self._window, text, "Quit and lose them", lambda: answers.append(True))

        def close_if_saved() -> None:
            if self._session.saver.all_saved:
                answers.append(True)
                box.reject()

        saver.changed.connect(close_if_saved)
        saver.retry()
        box.exec()
        saver.changed.disconnect(close_if_saved)
        box.deleteLater()
        return bool(answers)

    def _affected_project(self) -> LabelProject | None:
        return self._session.saver.failing_project or self._session.folder.project

    def _relocated(self, project: LabelProject, switched: bool) -> None:
        if switched:
            self._session.opener.open(project.folder)
            return
        if project is self._session.folder.project:
            self._session.folder.read_only = False
        self._session.saver.retry()
        self._session.saver.save_classes(project)
        self._session.messages.informed.emit(f"The labels are now kept in {project.labels_folder}")


def _their_version(project: LabelProject, name: str, blank: PhotoLabels, keep: Keep) -> Version:
    version = project.load(name, blank)
    if keep is Keep.BOTH and isinstance(version.problem, SyncConflict):
        project.merge_conflicts([name])
        return project.load(name, blank)
    return version


def _relocate(project: LabelProject, place: Path, may_switch: bool) -> bool:
    """Copy the labels to `place`, or use those there. Return whether to reopen the project."""
    if may_switch and project.point_to_labels(place):
        return True
    project.keep_labels_in(place)
    return False
