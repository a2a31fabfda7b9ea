"""The project's photos with their states, and the part of them that the filter lets through."""

import time
from bisect import bisect_left
from collections.abc import Iterable
from contextlib import suppress
from enum import Enum
from functools import partial
from itertools import filterfalse

from PySide6.QtCore import QObject, Signal

from divseg_engine.dataset.labels.classes import Classes, LabelClass
from divseg_engine.dataset.labels.photo_labels import Status
from divseg_engine.dataset.project.document import Document
from divseg_engine.dataset.project.photo_list import list_beside
from divseg_engine.dataset.project.project import Project
from divseg_engine.dataset.project.survey import Survey
from divseg_engine.dataset.storage.label_file import LabelTally
from divseg_engine.errors import InputError
from divseg_engine.tasks import CancelToken, check_cancelled
from divseg_gui.state.workbench.tallies import Tallies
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


class Overview(QObject):
    # `shown` is another list.
    listed = Signal()
    # The state of some photo has changed.
    changed = Signal()
    tallied = Signal(str)  # one photo whose state has changed; a survey names none
    surveyed = Signal(object)  # Survey
    failed = Signal(object)  # the error

    def __init__(self, workers: Workers, parent: QObject) -> None:
        super().__init__(parent)
        self._lane, self._refreshing = Lane(workers), Lane(workers)
        self._doubtful_first = False
        self.reset(None, None, [])

    def reset(self, project: Project | None, beside: str | None, names: list[str]) -> None:
        """Start on another project, of which only `names` are known so far."""
        self._lane.drop()
        self._refreshing.drop()
        self._project, self._beside = project, beside
        self._set_names(names)
        # The doubts that the list is sorted by, and the photo that keeps its place in it.
        self._doubts: dict[str, float] = {}
        self._open: str | None = None
        # Whether the states have been read.
        self.complete = False
        self._began = self._rest_until = 0.0
        self.text, self.show = "", PhotoFilter.ALL
        self._only_class: int | None = None
        self.tallies = Tallies()
        # Why a photo's labels cannot be used, and why a photo itself cannot be read.
        self._problems: dict[str, str] = {}
        self.unreadable: dict[str, str] = {}
        # The old names of labelled photos that are gone.
        self.orphans: list[str] = []
        # Photos whose files have been written since they were read, and those being read again.
        self._stale: set[str] = set()
        self._in_hand: set[str] = set()
        # Documents that may be newer than what the running survey has read.
        self._newer: dict[str, Document] = {}
        self.listed.emit()

    @property
    def busy(self) -> bool:
        return self._lane.busy or self._refreshing.busy

    @property
    def summaries(self) -> dict[str, LabelTally]:
        return self.tallies.by_name

    @property
    def only_class(self) -> LabelClass | None:
        """The class that the listed photos must hold."""
        return self.classes.get(self._only_class)

    @property
    def rested(self) -> bool:
        """Whether a survey that nobody asked for is affordable now."""
        return self.complete and not self.busy and time.monotonic() >= self._rest_until

    @property
    def classes(self) -> Classes:
        return self._project.classes if self._project else Classes()

    @property
    def done(self) -> int:
        return len(self.tallies.done)

    @property
    def draft_count(self) -> int:
        return self.tallies.by_class(self.classes, draft=True).total()

    @property
    def is_filtered(self) -> bool:
        return bool(self.text.split() or self.only_class) or self.show is not PhotoFilter.ALL

    def passes(self, name: str) -> bool:
        return bool(self._passing([name]))

    def status(self, name: str) -> Status:
        summary = self.summaries.get(name)
        return summary.status(self.classes) if summary else Status.NEW

    def count(self, name: str, *, draft: bool) -> int:
        summary = self.summaries.get(name)
        return summary.count(self.classes, draft=draft) if summary else 0

    def problem(self, name: str) -> str | None:
        return self.unreadable.get(name) or self._problems.get(name)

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
        others = filterfalse(self.tallies.done.__contains__, self._from(here))
        return next((n for n in others if n != name and n not in self.unreadable), None)

    def next_with_drafts(self, name: str, step: int) -> str | None:
        """The next other photo of the list with drafts to review, going round at its end."""
        only = self.only_class
        holders = self.tallies.holding(self.classes, only.id if only else None, draft=True)
        holders.difference_update([name], self.unreadable, self._problems)
        if not holders:
            return None
        names = self._from(self._rows_before(name))
        return next(filter(holders.__contains__, names if step > 0 else reversed(names)), None)

    def set_order(self, *, doubtful_first: bool) -> None:
        self._doubtful_first, self._doubts = doubtful_first, {}
        self._list()

    def set_filter(self, text: str, show: PhotoFilter) -> None:
        self.text, self.show = text, show
        self._list()

    def set_class(self, class_id: int | None) -> None:
        self._only_class = class_id
        self._list()

    def refresh(self, name: str) -> None:
        """Read one photo's state from its file again."""
        self._stale.add(name)
        self._read_stale()

    def note(self, document: Document) -> None:
        """Take a photo's state from its document."""
        if self._lane.busy:
            self._newer[document.name] = document
        self._stale.discard(document.name)
        self._in_hand.discard(document.name)
        if self._note(document):
            self.changed.emit()

    def note_open(self, document: Document) -> None:
        self._open = document.name
        self.note(document)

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

    def _read_stale(self) -> None:
        # Not beside a survey, whose older result could arrive later.
        if (project := self._project) and self._stale and not self.busy:
            names, self._stale = self._stale, set()
            self._in_hand = set(names)
            self._refreshing.start(
                lambda job: _tally(project, names, job.cancel), self._take_tallies, self.failed.emit
            )

    def _take_tallies(self, tallies: dict[str, LabelTally]) -> None:
        news = [self._put(name, tallies[name]) for name in self._in_hand & tallies.keys()]
        if any(news):
            self._list_newcomers(tallies)
            self.changed.emit()
        self._read_stale()

    def _take_states(self, result: tuple[Survey, Tallies]) -> None:
        survey, self.tallies = result
        self._problems = survey.problems
        self.orphans, self.complete = survey.orphans, True
        self._rest_until = time.monotonic() + _REST_FACTOR * (time.monotonic() - self._began)
        is_other = survey.names != self.names
        if is_other:
            self._set_names(survey.names)
        for document in self._newer.values():
            self._note(document)
        self._newer = {}
        if is_other or self.is_filtered or self._doubtful_first:
            self._list()
        self.changed.emit()
        self.surveyed.emit(survey)
        self._read_stale()

    def _from(self, row: int) -> list[str]:
        return self.shown[row:] + self.shown[:row]

    def _set_names(self, names: list[str]) -> None:
        self.names = self.shown = names
        self._places = self._ranks = _numbered(names)

    def _rows_before(self, name: str | None) -> int:
        return bisect_left(self.shown, self._ranks.get(name or "", 0), key=self._ranks.__getitem__)

    def _note(self, document: Document) -> bool:
        name, problem = document.name, document.version.problem
        if name not in self._places:
            return False
        old_problem = self._problems.pop(name, None)
        if problem:
            self._problems[name] = str(problem)
        is_new = self._put(name, LabelTally.of(document.stored))
        return is_new or old_problem != self._problems.get(name)

    def _put(self, name: str, tally: LabelTally) -> bool:
        if name not in self._places or self.summaries.get(name) == tally:
            return False
        self.tallies.put(name, tally)
        self.tallied.emit(name)
        return True

    def _list(self) -> None:
        # Not after each edit: a photo would leave the list while it is being worked on.
        self.shown = self._passing(self._ranked())
        self.listed.emit()

    def _list_newcomers(self, names: Iterable[str]) -> None:
        """Drafts that arrive bring their photos into the list, and send none away."""
        absent = [name for name in names if name in self._places and self.row(name) is None]
        newcomers = self._passing(absent) if absent else []
        if newcomers or self._doubtful_first:
            self._ranked()
            self.shown = sorted(self.shown + newcomers, key=self._ranks.__getitem__)
            self.listed.emit()

    def _ranked(self) -> list[str]:
        """All photos in the list's order, which is kept in `_ranks`."""
        if not self._doubtful_first:
            self._ranks = self._places
            return self.names
        only, old = self.only_class, self._doubts
        self._doubts = doubts = self.tallies.doubts(self.classes, only.id if only else None)
        if self._open and self._open in old:
            doubts[self._open] = old[self._open]
        names = list(filter(doubts.__contains__, self.names))
        names.sort(key=doubts.__getitem__, reverse=True)
        names += filterfalse(doubts.__contains__, self.names)
        self._ranks = _numbered(names)
        return names

    def _passing(self, names: list[str]) -> list[str]:
        for word in self.text.casefold().replace("\\", "/").split():
            names = [name for name in names if word in name.casefold()]
        if only := self.only_class:
            draft = self.show is PhotoFilter.DRAFTS or None
            holders = self.tallies.holding(self.classes, only.id, draft=draft)
            names = list(filter(holders.__contains__, names))
        if self.show is PhotoFilter.ALL:
            return names
        keep = filterfalse if self.show in (PhotoFilter.UNFINISHED, PhotoFilter.NEW) else filter
        return list(keep(self._marked().__contains__, names))

    def _marked(self) -> set[str]:
        """The photos that the filter lists, or for "New" and "Not done" those that it does not."""
        tallies = self.tallies
        match self.show:
            case PhotoFilter.DRAFTS:
                return tallies.holding(self.classes, draft=True)
            case PhotoFilter.PROBLEMS:
                return {*self.unreadable, *self._problems}
            case PhotoFilter.NEW:
                return tallies.holding(self.classes) | tallies.unfinished | tallies.done
            case PhotoFilter.STARTED:
                return (tallies.holding(self.classes) | tallies.unfinished) - tallies.done
        return tallies.done


def _numbered(names: list[str]) -> dict[str, int]:
    return dict(zip(names, range(len(names)), strict=True))


def _survey(project: Project, beside: str | None, cancel: CancelToken) -> tuple[Survey, Tallies]:
    survey = project.survey(beside, cancel)
    project.move_label_files()
    return survey, Tallies(survey.summaries)


def _tally(project: Project, names: Iterable[str], cancel: CancelToken) -> dict[str, LabelTally]:
    tallies = {}
    for name in names:
        check_cancelled(cancel)
        with suppress(InputError):  # The next survey names it.
            if not (version := project.load(name)).problem:
                tallies[name] = LabelTally.of(version.labels)
    return tallies
