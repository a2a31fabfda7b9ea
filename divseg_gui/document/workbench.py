"""The open project, the open photo and the selection. Widgets show this, and hold none of it."""

import math
import os
from collections.abc import Callable, Iterable
from concurrent.futures import Future
from dataclasses import replace
from functools import partial
from pathlib import Path

from PySide6.QtCore import QObject, QTimer, Signal

from divseg_engine.core.errors import Cancelled, InputError
from divseg_engine.imaging.clips import is_named_as_video
from divseg_engine.imaging.display import Display
from divseg_engine.project.document import Document
from divseg_engine.project.labels.photo_labels import LabelObject
from divseg_engine.project.labels.strokes import Stroke
from divseg_engine.project.project import Project
from divseg_engine.project.storage.conflicts import SyncConflict
from divseg_engine.project.storage.stored_json import DamagedFile
from divseg_engine.project.survey import Survey
from divseg_gui.core.workers import Job, Lane, Workers
from divseg_gui.document.class_choice import ClassChoice
from divseg_gui.document.file_watcher import Watcher
from divseg_gui.document.loading import Loaded, Opened, open_path
from divseg_gui.document.overview import Overview
from divseg_gui.document.pending_changes import Change
from divseg_gui.document.photo_cache import Loader
from divseg_gui.document.prepared_photo import Prepared
from divseg_gui.document.recent_documents import Documents
from divseg_gui.document.saver import Saver, SaveState

# Beside a photo of more pixels, its neighbours are not held in memory.
MOST_PIXELS_WITH_NEIGHBOURS = 64_000_000
# The same while a big model needs memory too, so that the window stays under 2 GB.
MOST_PIXELS_BESIDE_BIG_MODEL = 25_000_000
# The first photo gets this long to be painted, before listing the rest competes for Python.
FIRST_PAINT_MS = 30


class Workbench(QObject):
    """Edit `document` directly: every change is saved, and announced by `labels_changed`."""

    project_changed = Signal()
    photo_changed = Signal()
    photo_replaced = Signal(str)  # the name of the open photo, whose content is now another
    labels_changed = Signal()
    edited = Signal(object)  # any Document, also one that is no longer open
    selection_changed = Signal()
    classes_changed = Signal()
    # `loading` or `target` has changed.
    loading_changed = Signal()
    # `prepared` is the same photo, shown in another way. So may the other photos be.
    pixels_changed = Signal()
    # The open photo's labels have been compared with their file, and hold all that it does.
    up_to_date = Signal()
    # All changes of `edit_photos` are on disk.
    files_edited = Signal()
    open_begun = Signal()
    opened = Signal(object)  # the Path that `open` was given
    video_given = Signal(object)  # the Path that `open` was given, whose frames are yet to be taken
    open_failed = Signal(str)
    project_damaged = Signal(object, object)  # the Path, and the error about its classes
    message = Signal(str)

    def __init__(self, workers: Workers, parent: QObject | None = None) -> None:
        super().__init__(parent)
        self.project: Project | None = None
        self.document: Document | None = None
        self.loaded: Loaded | None = None
        # The photo that is open, or on its way.
        self.target: str | None = None
        self.selection: tuple[int, ...] = ()
        self.read_only = False
        # Set while the list of classes exists in two versions.
        self.class_conflict: SyncConflict | None = None
        self.has_big_model = False
        self.saver = Saver(workers.burst.gate.wait, self)
        self.classes = ClassChoice(self.saver, self)
        self.overview = Overview(workers, self)
        self._workers, self._opening = workers, Lane(workers)
        self._loader = Loader(workers, self)
        # The open photo's labels when its replaced file began to be read.
        self._read_again_at: object = None
        self._watcher = Watcher(workers, self.saver, self)
        self._first_survey = QTimer(self, singleShot=True, interval=FIRST_PAINT_MS)
        self._first_survey.timeout.connect(self.reload)
        self._documents = Documents(self.saver, self._edited)
        self._allow_overlap = False
        # The direction of the last step, or 0 after a jump.
        self._heading = 0
        # The photo that is likely to be opened next, if that is not the neighbour.
        self._expected: str | None = None
        self._is_survey_due = False
        # Photos whose files may hold drafts that the overview does not know of.
        self._arrivals: set[str] = set()
        # The changes of photo and project that wait while the photo is held, or else None.
        self._held_back: list[Callable[[], object]] | None = None
        self.classes.changed.connect(self._follow_classes)
        self.overview.surveyed.connect(self._follow_survey)
        self.overview.failed.connect(self._not_surveyed)
        self._loader.loaded.connect(self._loaded)
        self._loader.failed.connect(self._not_loaded)
        self._watcher.looked.connect(self.classes.follow)
        self._watcher.looked.connect(self._survey_if_due)
        self._watcher.drafts_put.connect(self._want_survey)
        self._watcher.caught_up.connect(self.up_to_date)
        self.saver.changed.connect(self._list_arrivals)
        self.saver.verdict_written.connect(self._verdict_written)
        self._watcher.photo_replaced.connect(self._load_again)
        self._watcher.followed.connect(self._followed)
        self._watcher.photo_gone.connect(self.reload)

    @property
    def prepared(self) -> Prepared | None:
        return self.loaded.prepared if self.loaded else None

    @property
    def loading(self) -> bool:
        """Whether a project or a photo that was asked for is still on its way."""
        is_opening = self._opening.busy or bool(self._held_back)
        return is_opening or self.target != (self.document and self.document.name)

    @property
    def busy(self) -> bool:
        """Whether any reading is under way, in the background too."""
        is_surveying = self._first_survey.isActive() or self.overview.busy
        return self.loading or is_surveying or self._loader.busy or self._watcher.busy

    @property
    def heading(self) -> int:
        """1, or -1 while the user steps backwards through the list."""
        return self._heading or 1

    @property
    def has_room_for_neighbours(self) -> bool:
        """Whether other photos may be in memory beside the open one."""
        most = MOST_PIXELS_BESIDE_BIG_MODEL if self.has_big_model else MOST_PIXELS_WITH_NEIGHBOURS
        return self.document is not None and math.prod(self.document.shape) <= most

    @property
    def saved(self) -> bool:
        return self.saver.state is SaveState.SAVED

    def shutdown(self) -> None:
        self._first_survey.stop()
        self._watcher.watch(None)
        self.saver.stop()

    # The project

    def open(self, path: Path, *, rebuild: bool = False) -> None:
        """Open a folder or a photo. If that fails, the present one stays."""
        in_use = {project.folder: project for project in self.saver.unsaved_projects}
        self._open_by(path, lambda job: open_path(path, in_use, rebuild, job.cancel))

    def take_over(self, path: Path, opening: Future[Opened]) -> None:
        """As `open`, for a path whose reading began before the window was there."""
        if opening.done() and not opening.exception():
            self._opened(path, opening.result())
        else:
            self._open_by(path, lambda _: opening.result())

    def _open_by(self, path: Path, read: Callable[[Job], Opened]) -> None:
        self.open_begun.emit()
        self._opening.start(
            read,
            lambda opened: self._when_free(partial(self._opened, path, opened)),
            partial(self._not_opened, path),
        )
        self.loading_changed.emit()

    def close_project(self) -> None:
        self._opening.drop()
        self._when_free(partial(self._enter, None))

    def reload(self) -> None:
        """Read the folder again, after something else may have changed it."""
        self._is_survey_due = False
        self.overview.survey(self.saver.unsaved)

    def drafts_arrived(self, name: str) -> None:
        """Show what background work has written to a photo's file."""
        if self.document and self.document.name == name:
            self._watcher.look()
        self._arrivals.add(name)
        self._list_arrivals()

    def _list_arrivals(self) -> None:
        """Not while a save is under way, before which the file is older than the document."""
        for name in self._arrivals.difference(self._documents.unsaved(self.project)):
            self._arrivals.discard(name)
            self.overview.refresh(name)

    def files_rewritten(self) -> None:
        """Many photos' labels have changed on disk, and their documents have been told."""
        here = self.document.name if self.document else None
        self._loader.keep_only(lambda name: name == here)
        if self.project and self.target and self.target != here:
            self._loader.load(self.project, self.target)
        self.reload()

    def kept(self, name: str) -> Document | None:
        """The document of the open photo, or of a recent one, which still has its undo steps."""
        return self._documents.get(name)

    def edit_photos(self, changes: dict[str, Change]) -> None:
        """Change the labels of any photos. For the open one it is an undo step."""
        if self.project is None:
            return
        for document in {*self.saver.unsaved, self.document}:
            if document and document.project is self.project and document.name in changes:
                document.apply(changes.pop(document.name))
        if changes:
            self.saver.save_verdicts(self.project, changes)

    def _verdict_written(self, project: Project, name: str, problem: str) -> None:
        if problem:
            self.open_failed.emit(f"Its drafts stay as they were: {problem}")
        if project is self.project:
            if name not in (self.target, self.document and self.document.name):
                self._documents.forget(name)
                self._loader.keep_only(name.__ne__)
            self.drafts_arrived(name)
            if not self.saver.has_verdicts:
                self.files_edited.emit()

    def _want_survey(self) -> None:
        self._is_survey_due = True

    def _survey_if_due(self) -> None:
        if self._is_survey_due and self.overview.rested:
            self.reload()

    def _opened(self, path: Path, opened: Opened) -> None:
        self._enter(opened)
        self.opened.emit(path)
        for name, why in opened.unreadable.items():
            self.overview.note_unreadable(name, why)
        if opened.unreadable:
            self.open_failed.emit(next(iter(opened.unreadable.values())))
        self._first_survey.start()

    def _not_opened(self, path: Path, error: BaseException) -> None:
        self.loading_changed.emit()
        if is_named_as_video(path) and os.path.isfile(path):  # noqa: PTH113
            self.video_given.emit(path)
        elif isinstance(error, DamagedFile | SyncConflict):
            self.project_damaged.emit(path, error)
        else:
            self.report(error)

    def _enter(self, opened: Opened | None) -> None:
        self._loader.keep_only(lambda _: False)
        self._documents.clear()
        self._heading, self._arrivals, self.class_conflict = 0, set(), None
        self.project = opened.project if opened else None
        self.read_only = opened is not None and not opened.writable
        # All state is in place before the first signal, so that no listener sees two projects.
        self._place(opened.first if opened else None)
        self.classes.reset(self.project, opened.class_name if opened else None)
        names = [opened.first.name] if opened else []
        self.overview.reset(self.project, opened.beside if opened else None, names)
        self.project_changed.emit()
        self._announce_photo()

    def _not_surveyed(self, error: BaseException) -> None:
        if isinstance(error, SyncConflict):
            self.class_conflict = error
            self.labels_changed.emit()
        else:
            self.report(error)

    def _follow_survey(self, survey: Survey) -> None:
        if self.class_conflict:
            self.class_conflict = None
            self.labels_changed.emit()
        self.classes.follow()
        if survey.followed:
            old, new = next(iter(survey.followed.items()))
            others = f", and {len(survey.followed) - 1:,} more" * (len(survey.followed) > 1)
            self.message.emit(f"Labels followed their photo from {old} to {new}{others}")
        if self.target in survey.followed and self.overview.place(self.target) is None:
            self.go_to(survey.followed[self.target])
        self._watcher.look()
        self._look_ahead()

    # The photo

    def go_to(self, name: str, heading: int = 0) -> None:
        if self.project is None or self.document is None or name == self.target:
            return
        self.target, self._heading = name, heading
        self._loader.keep_only({name, self.document.name}.__contains__)
        self.loading_changed.emit()
        if name != self.document.name:
            self._loader.load(self.project, name)

    def step(self, step: int) -> None:
        """Go to the next photo of the list, or with -1 to the one before."""
        if name := self.target and self.overview.neighbour(self.target, step):
            self.go_to(name, step)
        elif self.overview.complete:
            self.message.emit(f"This is the {'last' if step > 0 else 'first'} photo of the list")

    def expect(self, name: str | None) -> None:
        """Read this photo ahead, and not the neighbour."""
        if name and name != self._expected and self.document and not self.loading:
            self._expected = name
            self._loader.keep_only({name, self.document.name}.__contains__)
            self._look_ahead()

    def go_to_unfinished(self) -> None:
        if not self.overview.complete:
            self.message.emit("The folder is still being read")
        elif name := self.target and self.overview.next_unfinished(self.target):
            self.go_to(name)
        else:
            self.message.emit("No other photo of the list is unfinished")

    def show_as(self, display: Display, prepared: Prepared) -> None:
        """Give the open photo other pixels. Its labels, its selection and the pick stay."""
        if self.loaded:
            self.loaded = replace(self.loaded, display=display, prepared=prepared)
            self._loader.ready[self.loaded.name] = self.loaded
            self.pixels_changed.emit()

    def display_saved(self, name: str | None) -> None:
        """Forget the copies that were read before the look of this photo, or of all, changed."""
        here = self.document.name if self.document else None
        if name != here:
            self._loader.keep_only(lambda each: each == here or name not in (None, each))
            if self.project and self.target and self.target != here:
                self._loader.load(self.project, self.target)
            self._look_ahead()
            self.pixels_changed.emit()

    def hold_photo(self, holds: bool) -> None:
        """While it is held, the open photo stays, so that the steps given on it can be done."""
        if holds:
            self._held_back = self._held_back or []
        elif self._held_back is not None:
            changes, self._held_back = self._held_back, None
            for change in changes:
                change()
            if changes:
                self.loading_changed.emit()

    def _when_free(self, change: Callable[[], object]) -> None:
        if self._held_back is None:
            change()
        else:
            self._held_back.append(change)

    def _loaded(self, photo: Loaded) -> None:
        project = self.project
        if photo.name == self.target:
            self._when_free(lambda: self._arrived(photo) if project is self.project else None)
        else:
            self._arrived(photo)

    def _arrived(self, photo: Loaded) -> None:
        self.overview.note_unreadable(photo.name, None)
        if photo.name == self.target and photo.prepared is not self.prepared:
            document = self.document
            if document and document.name == photo.name and self._is_edited_since_reading(document):
                self._load_again()  # The labels that came with it are out of date.
                return
            self._place(photo)
            self._announce_photo()

    def _not_loaded(self, name: str, error: BaseException) -> None:
        if name != self.target or self.document is None:
            return  # It was only being prepared. It is reported when the user gets there.
        self.overview.note_unreadable(name, str(error))
        following = self.overview.neighbour(name, self._heading) if self._heading else None
        self.go_to(following or self.document.name, self._heading)
        self.report(error)

    def _load_again(self) -> None:
        # Not before, or the labels would be read without the last edits.
        self.saver.after_saves(partial(self._load_now, self.document))

    def _load_now(self, document: Document | None) -> None:
        if self.project and self.document and self.document is document and not self.loading:
            self._read_again_at = self.document.stored
            self._loader.keep_only(lambda _: False)
            self._loader.load(self.project, self.document.name)
            self.photo_replaced.emit(self.document.name)

    def _is_edited_since_reading(self, document: Document) -> bool:
        return self._read_again_at is not None and document.stored is not self._read_again_at

    def _place(self, photo: Loaded | None) -> None:
        self._read_again_at = self._expected = None
        if self.document and self.document.project is self.project and self._watcher.is_unsure:
            self._arrivals.add(self.document.name)
        self.document, self.loaded = None, photo
        self.target, self.selection = photo.name if photo else None, ()
        if photo and self.project:
            self.document = self._documents.open(self.project, photo.name, photo.version)
            self.document.allow_overlap = self._allow_overlap
            self._loader.ready[photo.name] = photo
        self._watcher.watch(self.document, photo.file_state if photo else None)

    def _announce_photo(self) -> None:
        if document := self.document:
            self.overview.note_open(document)
            self.saver.remember(document.project.folder, "photo", document.name)
        self._list_arrivals()
        self.photo_changed.emit()
        self.labels_changed.emit()
        self.selection_changed.emit()
        self.loading_changed.emit()
        if document and document.labels.others_unfinished:
            self.message.emit("Another person has an unfinished object in this photo")
        self._look_ahead()

    def _look_ahead(self) -> None:
        document = self.document
        if document is None or self.loading:
            return
        if not self.has_room_for_neighbours:
            self._loader.keep_only({document.name}.__contains__)
        elif following := self._expected or self.overview.neighbour(document.name, self.heading):
            self._loader.load(document.project, following)

    def report(self, error: BaseException) -> None:
        """Tell the user of bad input. Anything else is a fault of the program."""
        if isinstance(error, InputError):
            self.open_failed.emit(str(error))
        elif not isinstance(error, Cancelled):
            self._workers.failed.emit(error)

    # Its objects

    def accept(self) -> bool:
        """Make the unfinished object an object of the current class."""
        document = self.document
        if document is None or document.locked or not document.mask:
            return False
        return document.accept(self.classes.for_new_object())

    @property
    def current_draft(self) -> LabelObject | None:
        """The draft under review: it is selected alone, and nothing is being drawn."""
        document = self.document
        if document is None or document.locked or document.unfinished or len(self.selection) != 1:
            return None
        item = document.labels.find(self.selection[0])
        return item if item and item.draft else None

    def draft_refined_by(self, stroke: Stroke) -> LabelObject | None:
        """An object stroke beside the current draft begins an object that has no draft."""
        draft = self.current_draft
        if draft is None or not stroke.guides:
            return None
        return draft if not stroke.adds or stroke.covers(draft.mask.shape) & draft.mask else None

    def refine_current_draft(self) -> None:
        if draft := self.current_draft:
            self.refine(draft.id)

    def select(self, ids: Iterable[int]) -> None:
        present = {item.id for item in self.document.objects} if self.document else set()
        selection = tuple(each for each in dict.fromkeys(ids) if each in present)
        if selection != self.selection:
            self.selection = selection
            self.selection_changed.emit()

    def refine(self, object_id: int) -> bool:
        """Reopen an object with its strokes."""
        if self.document is None or self.document.unfinished.reopened == object_id:
            return False
        if self.document.has_work_in_hand:
            self.message.emit("Accept or drop the unfinished object first")
            return False
        is_reopened = self.document.reopen(object_id)
        self.select(())
        return is_reopened

    def set_allow_overlap(self, allowed: bool) -> None:
        self._allow_overlap = allowed
        if self.document:
            self.document.allow_overlap = allowed
            self.labels_changed.emit()

    def _edited(self, document: Document) -> None:
        self.saver.save(document)
        if document.project is self.project:
            self.overview.note(document)
        self.edited.emit(document)
        if document is self.document:
            self.select(self.selection)
            self.labels_changed.emit()

    def _followed(self) -> None:
        self.message.emit(
            "This photo's labels were changed elsewhere, and are shown as they are now"
        )

    def _follow_classes(self) -> None:
        self.select(self.selection)
        self.classes_changed.emit()
        self.labels_changed.emit()
