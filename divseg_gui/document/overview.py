"""Keeps the list of photos up to date with the disk and with the open documents."""

import time
from collections.abc import Iterable
from contextlib import suppress
from functools import partial

from PySide6.QtCore import QObject, Signal

from divseg_engine.core.errors import InputError
from divseg_engine.core.files.planes import file_name_of
from divseg_engine.core.tasks import CancelToken, check_cancelled
from divseg_engine.project.document import Document
from divseg_engine.project.photo_list import list_beside, planes_by_stack, with_planes
from divseg_engine.project.project import LabelProject
from divseg_engine.project.scan import ProjectScan
from divseg_engine.project.storage.label_file import LabelSummary
from divseg_gui.core.workers import Job, TaskSlot, Workers
from divseg_gui.document.photo_list import PhotoList
from divseg_gui.document.photo_summaries import SummaryIndex

# After a scan, no automatic scan starts for this many times its duration.
_RESCAN_DELAY_FACTOR = 20
# At the start, a listing that takes longer than this waits until the solver is loaded.
_QUICK_LISTING_SECONDS = 0.02


class Overview(PhotoList):
    """The photo list, with the background scans that fill it."""

    # The state of some photo has changed.
    changed = Signal()
    summary_changed = Signal(str)  # the name of one photo whose state changed; not emitted by scans
    scanned = Signal(object)  # ProjectScan
    failed = Signal(object)  # the error

    def __init__(self, workers: Workers, parent: QObject) -> None:
        super().__init__(parent)
        self._task, self._refreshing = TaskSlot(workers), TaskSlot(workers)
        self._gate = workers.warming_gate
        self.reset(None, None, [])

    def reset(self, project: LabelProject | None, beside: str | None, names: list[str]) -> None:
        """Switch to another project, of which only `names` are known so far."""
        self._task.drop()
        self._refreshing.drop()
        self._begin(project, names)
        self._beside = beside
        # Whether the states have been read.
        self.complete = False
        self._began = self._next_scan_time = 0.0
        # The old names of labelled photos that are gone.
        self.orphans: list[str] = []
        # Photos whose files have been written since they were read, and those being read again.
        self._stale: set[str] = set()
        self._being_read: set[str] = set()
        # Documents that may be newer than what the running scan has read.
        self._newer: dict[str, Document] = {}
        # The summaries from before the last scan. Others may hold them too, and whoever let go last
        # would free thousands at once without releasing the GIL. So the next scan frees them.
        self._outdated: list[LabelSummary] = []
        self.listed.emit()

    @property
    def busy(self) -> bool:
        return self._task.busy or self._refreshing.busy

    @property
    def is_partial(self) -> bool:
        """Whether a single photo was opened, so that only its own folder is listed."""
        return self._beside is not None

    @property
    def may_rescan(self) -> bool:
        """Return whether enough time has passed for another automatic scan."""
        return self.complete and not self.busy and time.monotonic() >= self._next_scan_time

    def refresh(self, name: str) -> None:
        """Read one photo's state from its file again."""
        self._stale.add(name)
        self._read_stale()

    def note(self, document: Document) -> None:
        """Take a photo's state from its document."""
        if self._task.busy:
            self._newer[document.name] = document
        self._stale.discard(document.name)
        self._being_read.discard(document.name)
        if self._update_from(document):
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

    def scan(self, unsaved: Iterable[Document]) -> None:
        """Scan the folder. The first scan lists the names before it reads the label files."""
        if project := self._project:
            self._newer = {each.name: each for each in unsaved if each.project is project}
            self._began = time.monotonic()
            if self.complete:
                self._read_states(project)
                return
            beside, first = self._beside, self.names[:1]
            pausing = partial(self._gate.pausing, after_seconds=_QUICK_LISTING_SECONDS)
            self._task.start(
                lambda job: _list_quickly(project, beside, first, pausing(job.cancel)),
                partial(self._on_names_read, project),
                self.failed.emit,
            )

    def _on_names_read(self, project: LabelProject, listing: tuple[list[str], list[str]]) -> None:
        files, names = listing
        self._read_states(project, files)
        self._set_names(names)
        self._update_shown()

    def _read_states(self, project: LabelProject, files: list[str] | None = None) -> None:
        beside, outdated, self._outdated = self._beside, self._outdated, []

        def scan(job: Job) -> tuple[ProjectScan, SummaryIndex]:
            while outdated:
                outdated.pop()
            return _scan(project, beside, files, job.cancel)

        self._task.start(scan, self._on_scanned, self.failed.emit)

    def _read_stale(self) -> None:
        # This never runs during a scan, whose older result could arrive later.
        if (project := self._project) and self._stale and not self.busy:
            names, self._stale = self._stale, set()
            self._being_read = set(names)
            self._refreshing.start(
                lambda job: _read_summaries(project, names, job.cancel),
                self._on_summaries_read,
                self.failed.emit,
            )

    def _on_summaries_read(self, summaries: dict[str, LabelSummary]) -> None:
        changes = [self._put(name, summaries[name]) for name in self._being_read & summaries.keys()]
        if any(changes):
            self._insert_updated(summaries)
            self.changed.emit()
        self._read_stale()

    def _on_scanned(self, result: tuple[ProjectScan, SummaryIndex]) -> None:
        self._outdated = list(self.summaries.values())
        scan, self.summary_index = result
        self._problems = scan.problems
        self.orphans, self.complete = scan.orphans, True
        self._next_scan_time = time.monotonic() + _RESCAN_DELAY_FACTOR * (
            time.monotonic() - self._began
        )
        has_new_names = scan.names != self.names
        if has_new_names:
            self._set_names(scan.names)
        for document in self._newer.values():
            self._update_from(document)
        self._newer = {}
        if has_new_names or self.is_filtered or self._doubtful_first:
            self._update_shown()
        self.changed.emit()
        self.scanned.emit(scan)
        self._read_stale()

    def _update_from(self, document: Document) -> bool:
        name, problem = document.name, document.version.problem
        if name not in self._places:
            return False
        old_problem = self._problems.pop(name, None)
        if problem:
            self._problems[name] = str(problem)
        is_new = self._put(name, LabelSummary.of(document.stored))
        return is_new or old_problem != self._problems.get(name)

    def _put(self, name: str, summary: LabelSummary) -> bool:
        if name not in self._places or self.summaries.get(name) == summary:
            return False
        self.summary_index.put(name, summary)
        self.summary_changed.emit(name)
        return True


def _list_quickly(
    project: LabelProject, beside: str | None, first: list[str], cancel: CancelToken
) -> tuple[list[str], list[str]]:
    """List the files and their photos, without opening them. Only the `first` stack has planes."""
    folder = project.folder
    stacks = {file_name_of(folder, name) for name in first}.difference(first)
    files = list_beside(folder, beside, cancel)
    return files, with_planes(files, planes_by_stack(folder, stacks))


def _scan(
    project: LabelProject, beside: str | None, files: list[str] | None, cancel: CancelToken
) -> tuple[ProjectScan, SummaryIndex]:
    scan = project.scan(beside, cancel, files)
    project.move_label_files()
    return scan, SummaryIndex(scan.summaries)


def _read_summaries(
    project: LabelProject, names: Iterable[str], cancel: CancelToken
) -> dict[str, LabelSummary]:
    summaries = {}
    for name in names:
        check_cancelled(cancel)
        with suppress(InputError):  # The next scan names it.
            if summary := project.summary(name):
                summaries[name] = summary
            elif not (version := project.load(name)).problem:
                summaries[name] = LabelSummary.of(version.labels)
    return summaries
