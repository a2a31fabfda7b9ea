"""The parts of one window that are not widgets."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TypeVar

from PySide6.QtCore import QObject, Signal

from divseg_engine.core.errors import Cancelled, InputError
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.project.labels.strokes import Patch
from divseg_gui.core.actions import Actions
from divseg_gui.core.activities import Activities
from divseg_gui.core.settings import Settings
from divseg_gui.core.tools import Point, Tool
from divseg_gui.core.workers import Job, Workers
from divseg_gui.document.workbench import Workbench
from divseg_gui.features.models.fewshot import Lessons
from divseg_gui.features.models.models import Models
from divseg_gui.features.photos.adjuster import Adjuster
from divseg_gui.features.review.review import Review
from divseg_gui.features.review.sheet import DraftSheet
from divseg_gui.features.segment.picker import Picker
from divseg_gui.features.segment.previewer import Previewer
from divseg_gui.features.segment.proposer import Proposer
from divseg_gui.features.suggest.finder import Finder
from divseg_gui.features.suggest.suggester import Suggester
from divseg_gui.features.video.tracks import Tracks

T = TypeVar("T")

_SHUTDOWN_MS = 3000


class Session(QObject):
    # Something that the widgets show has changed.
    changed = Signal()
    informed = Signal(str)
    warned = Signal(str)

    def __init__(self, settings: Settings, parent: QObject) -> None:
        super().__init__(parent)
        self.settings = settings
        self.workers = Workers(self)
        self.actions = Actions(self.settings, self.workers.burst, self)
        self.activities = Activities(self)
        self.workbench = Workbench(self.workers, self)
        self.adjuster = Adjuster(self.workbench, self.workers)
        self.models = Models(self.workbench, self.workers, self.settings)
        self.lessons = Lessons(self.workbench, self.models, self.workers, self.activities)
        learners = self.workbench, self.models, self.lessons, self.workers
        self.proposer = Proposer(*learners, self.settings)
        self.picker = Picker(self.workbench, self.proposer)
        self.previewer = Previewer(self.workbench, self.models, self.proposer, self.workers)
        self.review = Review(self.workbench, self.settings)
        self.sheet = DraftSheet(self.workbench, self.workers)
        self.tracks = Tracks(self.workbench, self.models, self.workers, self.activities)
        self.suggester = Suggester(*learners, self.activities)
        self.finder = Finder(*learners, self.activities)
        for signal in (
            self.workbench.project_changed,
            self.workbench.loading_changed,
            self.workbench.selection_changed,
            self.workbench.classes_changed,
            self.workbench.overview.changed,
            self.adjuster.changed,
            self.models.changed,
            self.picker.changed,
            self.suggester.changed,
            self.finder.changed,
            self.settings.changed,
            self.tracks.changed,
        ):
            signal.connect(self.workers.burst.note)
        self.workers.burst.changed.connect(self.changed)
        self.settings.watch(
            lambda: self.workbench.set_allow_overlap(self.settings.values.allow_overlap),
            "allow_overlap",
        )
        self.workers.waiting.connect(self._show_wait)
        self.workbench.message.connect(self.informed)
        self.review.informed.connect(self.informed)
        self.suggester.informed.connect(self.informed)
        self.suggester.warned.connect(self.warned)
        self.finder.failed.connect(self.report)
        self.workbench.open_failed.connect(self.warned)
        self.adjuster.not_saved.connect(self.informed)
        self.models.failed.connect(self.warned)
        self.proposer.steps_skipped.connect(self.warned)

    @property
    def folder(self) -> Path:
        """Where file dialogs begin."""
        return Path(next(iter(self.settings.values.recent), Path.home()))

    def attempt(self, work: Callable[[Job], T], done: Callable[[T], object]) -> None:
        """Run work in the background, and tell the user if it fails."""
        self.workers.start(work, done, self.report)

    def report(self, error: BaseException) -> None:
        if isinstance(error, InputError):
            self.warned.emit(str(error))
        elif isinstance(error, OSError):
            self.warned.emit(f"The file could not be written: {error.strerror or error}.")
        elif not isinstance(error, Cancelled):
            self.workers.failed.emit(error)

    def _show_wait(self, request: int, reason: str | None) -> None:
        key = f"wait {request}"
        if reason is None:
            self.activities.end(key)
        else:
            self.activities.show(key, reason, stop=partial(self.workers.interrupt, request))

    def shut_down(self) -> bool:
        """End all background work. False if a thread is inside a call that cannot be cancelled."""
        self.workbench.shutdown()
        return self.workers.close(_SHUTDOWN_MS)

    def piece_at(self, point: Point, tool: Tool) -> Patch | None:
        """What a click would add or remove there, if it is the rings view's turn to take it."""
        takes = self.actions["rings"].isChecked() and tool in (Tool.OBJECT, Tool.BACKGROUND)
        return self.picker.piece_at(point) if takes else None

    def subject(self) -> Mask | None:
        """What saving or copying a mask means: the pick, else the selection, else all accepted."""
        document = self.workbench.document
        if document is None:
            return None
        if document.mask:
            return document.mask
        selection = self.workbench.selection
        chosen = (
            o.mask for o in document.objects if (o.id in selection if selection else not o.draft)
        )
        return Mask.union(chosen, document.shape) or None
