"""Keeps the list of photos in step with the disk and with the open documents."""

import time
from collections.abc import Iterable
from contextlib import suppress
from functools import partial

from PySide6.QtCore import QObject, Signal

from divseg_engine.core.errors import InputError
from divseg_engine.core.tasks import CancelToken, check_cancelled
from divseg_engine.project.document import Document
from divseg_engine.project.photo_list import list_beside
from divseg_engine.project.project import Project
from divseg_engine.project.storage.label_file import LabelTally
from divseg_engine.project.survey import Survey
from divseg_gui.core.workers import Lane, Workers
from divseg_gui.document.photo_list import Listing
from divseg_gui.document.photo_summaries import Tallies

# After a survey, none starts unasked for this many times its duration.
_REST_FACTOR = 20


class Overview(Listing):
    # The state of some photo has changed.
    changed = Signal()
    tallied = Signal(str)  # one photo whose state has changed; a survey names none
    surveyed = Signal(object)  # Survey
    failed = Signal(object)  # the error

    def __init__(self, workers: Workers, parent: QObject) -> None:
        super().__init__(parent)
        self._lane, self._refreshing = Lane(workers), Lane(workers)
        self.reset(None, None, [])

    def reset(self, project: Project | None, beside: str | None, names: list[str]) -> None:
        """Start on another project, of which only `names` are known so far."""
        self._lane.drop()
        self._refreshing.drop()
        self._begin(project, names)
        self._beside = beside
        # Whether the states have been read.
        self.complete = False
        self._began = self._rest_until = 0.0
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
    def rested(self) -> bool:
        """Whether a survey that nobody asked for is affordable now."""
        return self.complete and not self.busy and time.monotonic() >= self._rest_until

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


def _survey(project: Project, beside: str | None, cancel: CancelToken) -> tuple[Survey, Tallies]:
    survey = project.survey(beside, cancel)
    project.move_label_files()
    return survey, Tallies(survey.summaries)


def _tally(project: Project, names: Iterable[str], cancel: CancelToken) -> dict[str, LabelTally]:
    tallies = {}
    for name in names:
        check_cancelled(cancel)
        with suppress(InputError):  # The next survey names it.
            if tally := project.tally(name):
                tallies[name] = tally
            elif not (version := project.load(name)).problem:
                tallies[name] = LabelTally.of(version.labels)
    return tallies
