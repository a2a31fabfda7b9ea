"""The project's photos with their states, and the part of them that the filter lets through."""

import time
from bisect import bisect_left
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import Enum
from functools import partial
from itertools import chain

from PySide6.QtCore import QObject, Signal

from divseg_engine.dataset.labels.classes import Classes
from divseg_engine.dataset.labels.photo_labels import Status
from divseg_engine.dataset.project.document import Document
from divseg_engine.dataset.project.photo_list import list_beside
from divseg_engine.dataset.project.project import Project
from divseg_engine.dataset.project.survey import Survey
from divseg_engine.dataset.storage.label_file import LabelTally
from divseg_engine.tasks import CancelToken
from divseg_gui.state.workers import Lane, Workers

# After a survey, none starts unasked for this many times its duration.
_REST_FACTOR = 20


class PhotoFilter(Enum):
    ALL = "All photos"
    UNFINISHED = "Not done"
    NEW = "New"
    STARTED = "Started"
    DONE = "Done"
    DRAFTS = "With drafts"
    PROBLEMS = "With problems"


@dataclass
class _Totals:
    """Sums over all photos, kept up to date so that a gesture never counts them again."""

    # By the class ids that the files hold.
    objects: Counter[int] = field(default_factory=Counter)
    done: int = 0

    def add(self, summary: LabelTally, sign: int = 1) -> None:
        self.done += sign * summary.done
        for (class_id, _), number in summary.counts.items():
            self.objects[class_id] += sign * number


class Overview(QObject):
    # `shown` is another list.
    listed = Signal()
    # The state of some photo has changed.
    changed = Signal()
    surveyed = Signal(object)  # Survey
    failed = Signal(object)  # the error

    def __init__(self, workers: Workers, parent: QObject) -> None:
        super().__init__(parent)
        self._lane = Lane(workers)
        self.reset(None, None, [])

    def reset(self, project: Project | None, beside: str | None, names: list[str]) -> None:
        """Start on another project, of which only `names` are known so far."""
        self._lane.drop()
        self._project, self._beside = project, beside
        self._set_names(names)
        # Whether the states have been read.
        self.complete = False
        self._began = self._rest_until = 0.0
        self.text, self.show = "", PhotoFilter.ALL
        self.summaries: dict[str, LabelTally] = {}
        # Why a photo's labels cannot be used, and why a photo itself cannot be read.
        self._problems: dict[str, str] = {}
        self.unreadable: dict[str, str] = {}
        # The old names of labelled photos that are gone.
        self.orphans: list[str] = []
        self._totals = _Totals()
        # Documents that may be newer than what the running survey has read.
        self._newer: dict[str, Document] = {}
        self.listed.emit()

    @property
    def busy(self) -> bool:
        return self._lane.busy

    @property
    def rested(self) -> bool:
        """Whether a survey that nobody asked for is affordable now."""
        return self.complete and not self.busy and time.monotonic() >= self._rest_until

    @property
    def classes(self) -> Classes:
        return self._project.classes if self._project else Classes()

    @property
    def done(self) -> int:
        return self._totals.done

    def status(self, name: str) -> Status:
        summary = self.summaries.get(name)
        return summary.status(self.classes) if summary else Status.NEW

    def count(self, name: str, *, draft: bool) -> int:
        summary = self.summaries.get(name)
        return summary.count(self.classes, draft=draft) if summary else 0

    def problem(self, name: str) -> str | None:
        return self.unreadable.get(name) or self._problems.get(name)

    def objects_by_class(self) -> Counter[int]:
        counts: Counter[int] = Counter()
        for class_id, number in self._totals.objects.items():
            if item := self.classes.get(class_id):
                counts[item.id] += number
        return counts

    def place(self, name: str | None) -> int | None:
        """The photo's index in `names`."""
        return self._places.get(name or "")

    def row(self, name: str | None) -> int | None:
        """The photo's index in `shown`."""
        number = self._rows_before(name)
        return number if self.shown[number : number + 1] == [name] else None

    def neighbour(self, name: str, step: int) -> str | None:
        """The next photo that is shown, or with -1 the one before."""
        number = self._rows_before(name) + (-1 if step < 0 else self.row(name) is not None)
        return self.shown[number] if 0 <= number < len(self.shown) else None

    def next_unfinished(self, name: str) -> str | None:
        """Looks to the end of the list, and then from its start."""
        here = self._rows_before(name)
        others = (each for each in chain(self.shown[here:], self.shown[:here]) if each != name)
        return next((n for n in others if not (self._is_done(n) or n in self.unreadable)), None)

    def set_filter(self, text: str, show: PhotoFilter) -> None:
        self.text, self.show = text, show
        self._list()

    def note(self, document: Document) -> None:
        """Take a photo's state from its document."""
        if self.busy:
            self._newer[document.name] = document
        if self._note(document):
            self.changed.emit()

    def note_unreadable(self, name: str, why: str | None) -> None:
        before = self.unreadable.pop(name, None)
        if why:
            self.unreadable[name] = why
        if why != before:
            self.changed.emit()

    def survey(self, unsaved: Iterable[Document]) -> None:
        """Look at the folder. The first time, names come ahead of states, which take longer."""
        if project := self._project:
            self._newer = {each.name: each for each in unsaved if each.project is project}
            self._began = time.monotonic()
            if self.complete:
                self._read_states(project)
                return
            beside = self._beside
            self._lane.start(
                lambda job: list_beside(project.folder, beside, job.cancel),
                partial(self._take_names, project),
                self.failed.emit,
            )

    def _take_names(self, project: Project, names: list[str]) -> None:
        self._read_states(project)
        self._set_names(names)
        self._list()

    def _read_states(self, project: Project) -> None:
        beside = self._beside
        self._lane.start(
            lambda job: _survey(project, beside, job.cancel), self._take_states, self.failed.emit
        )

    def _take_states(self, result: tuple[Survey, _Totals]) -> None:
        survey, self._totals = result
        self.summaries, self._problems = survey.summaries, survey.problems
        self.orphans, self.complete = survey.orphans, True
        self._rest_until = time.monotonic() + _REST_FACTOR * (time.monotonic() - self._began)
        is_other = survey.names != self.names
        if is_other:
            self._set_names(survey.names)
        for document in self._newer.values():
            self._note(document)
        self._newer = {}
        if is_other or self.show is not PhotoFilter.ALL:
            self._list()
        self.changed.emit()
        self.surveyed.emit(survey)

    def _set_names(self, names: list[str]) -> None:
        self.names = self.shown = names
        self._places = dict(zip(names, range(len(names)), strict=True))

    def _rows_before(self, name: str | None) -> int:
        return bisect_left(self.shown, self.place(name) or 0, key=self._places.__getitem__)

    def _note(self, document: Document) -> bool:
        name, problem = document.name, document.version.problem
        if name not in self._places:
            return False
        old = self.summaries.get(name), self._problems.pop(name, None)
        if problem:
            self._problems[name] = str(problem)
        if old[0]:
            self._totals.add(old[0], -1)
        self.summaries[name] = LabelTally.of(document.stored)
        self._totals.add(self.summaries[name])
        return old != (self.summaries[name], self._problems.get(name))

    def _list(self) -> None:
        # Not after each edit: a photo would leave the list while it is being worked on.
        self.shown = self.names
        for word in self.text.casefold().replace("\\", "/").split():
            self.shown = [name for name in self.shown if word in name.casefold()]
        if self.show is not PhotoFilter.ALL:
            self.shown = list(filter(self._passes, self.shown))
        self.listed.emit()

    def _passes(self, name: str) -> bool:
        match self.show:
            case PhotoFilter.UNFINISHED:
                return not self._is_done(name)
            case PhotoFilter.DRAFTS:
                return self.count(name, draft=True) > 0
            case PhotoFilter.PROBLEMS:
                return self.problem(name) is not None
        return self.status(name).name == self.show.name

    def _is_done(self, name: str) -> bool:
        return name in self.summaries and self.summaries[name].done


def _survey(project: Project, beside: str | None, cancel: CancelToken) -> tuple[Survey, _Totals]:
    survey, totals = project.survey(beside, cancel), _Totals()
    project.move_label_files()
    for summary in survey.summaries.values():
        totals.add(summary)
    return survey, totals
