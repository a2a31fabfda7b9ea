"""The drafts of one class across the listed photos, to be accepted or rejected many at a time."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from enum import Enum
from functools import partial

from PySide6.QtCore import QObject, Signal

from divseg_engine.core.errors import InputError
from divseg_engine.core.tasks import check_cancelled
from divseg_engine.project.labels.classes import Classes
from divseg_engine.project.labels.photo_labels import LabelObject, PhotoLabels
from divseg_engine.project.labels.three_way import LabelChange
from divseg_engine.project.project import Project
from divseg_gui.core.workers import Job, TaskSlot
from divseg_gui.document.session import Session

# Photos are read until one of these is reached, and more as the sheet is worked through.
BATCH_DRAFTS, BATCH_PHOTOS = 2000, 400
_KEPT_VERDICTS = 100


class SheetOrder(Enum):
    SUREST = "Best score first"
    DOUBTFUL = "Most uncertain first"
    PHOTO = "By photo"


@dataclass(frozen=True, eq=False)
class SheetEntry:
    name: str
    draft: LabelObject


@dataclass(frozen=True)
class _Verdict:
    by_row: dict[int, SheetEntry]
    accept: bool
    # The list that the rows were taken from.
    listing: int


class DraftSheet(QObject):
    """It outlasts its dialog, so that a verdict can be taken back later too."""

    changed = Signal()

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self._session, self._task = session, TaskSlot(session.workers)
        self._listing = 0
        self._verdicts: list[_Verdict] = []
        self.order = SheetOrder.SUREST
        self._forget()
        session.folder.changed.connect(self._forget)
        session.label_files.written.connect(self._read_if_due)
        session.overview.summary_changed.connect(self._notice)

    @property
    def is_reading(self) -> bool:
        return self._task.busy or self._is_due

    @property
    def has_more(self) -> bool:
        """Return whether some photos with drafts have not been read yet."""
        return bool(self._unread)

    @property
    def can_undo(self) -> bool:
        return bool(self._verdicts)

    def list_class(
        self, class_id: int | None, order: SheetOrder, first: Sequence[str] = ()
    ) -> None:
        """With None, the sheet is put away. `first` are photos whose summaries may be stale."""
        self._task.drop()
        self.class_id, self.order, self._listing = class_id, order, self._listing + 1
        self.entries: list[SheetEntry] = []
        names = self._photos_in_turn() if class_id is not None else []
        self._unread = list(dict.fromkeys([*first, *names])) if first else names
        self._known, self._is_due = set(self._unread), False
        self.read_more()
        self.changed.emit()

    def read_more(self) -> None:
        if self._unread and not self._task.busy:
            self._is_due = True
            self._read_if_due()

    def judge(self, rows: Sequence[int], *, accept: bool) -> None:
        if by_row := {row: self.entries[row] for row in sorted(rows)}:
            self._verdicts = [
                *self._verdicts[-_KEPT_VERDICTS:],
                _Verdict(by_row, accept, self._listing),
            ]
            self.entries = [each for row, each in enumerate(self.entries) if row not in by_row]
            self._edit(list(by_row.values()), partial(_judged, accept=accept))
            self.changed.emit()

    def undo(self) -> list[int]:
        """Make the last verdict's objects drafts again. Returns their rows, if those are known."""
        if not self._verdicts:
            return []
        verdict = self._verdicts.pop()
        reverse = partial(_unjudged, accept=verdict.accept, classes=self._session.overview.classes)
        self._edit(list(verdict.by_row.values()), reverse)
        if verdict.listing != self._listing:
            entries = list(verdict.by_row.values())
            self.list_class(entries[0].draft.class_id, self.order, [each.name for each in entries])
            return []
        for row, entry in verdict.by_row.items():
            self.entries.insert(row, entry)
        self.changed.emit()
        return list(verdict.by_row)

    def _forget(self) -> None:
        self._verdicts = []
        self.list_class(None, self.order)

    def _edit(
        self,
        entries: list[SheetEntry],
        change: Callable[[PhotoLabels, list[LabelObject]], PhotoLabels],
    ) -> None:
        by_name = defaultdict(list)
        for entry in entries:
            by_name[entry.name].append(entry.draft)
        self._session.label_files.edit_photos(
            {name: partial(_with, change, drafts) for name, drafts in by_name.items()}
        )

    def _photos_in_turn(self) -> list[str]:
        overview = self._session.overview
        priorities = overview.summary_index.review_priorities(overview.classes, self.class_id)
        names = list(filter(priorities.__contains__, overview.shown))
        if self.order is not SheetOrder.PHOTO:
            names.sort(key=priorities.__getitem__, reverse=self.order is SheetOrder.DOUBTFUL)
        return names

    def _notice(self, name: str) -> None:
        """Drafts that arrive join the end of the sheet, so that no tile moves under the hand."""
        overview = self._session.overview
        if self.class_id is None or name in self._known or not overview.passes(name):
            return
        if overview.summaries[name].count(overview.classes, draft=True, class_id=self.class_id):
            self._known.add(name)
            self._unread.append(name)
            self.changed.emit()

    def _read_if_due(self) -> None:
        session = self._session
        project, document = session.folder.project, session.photo.document
        # A file with a verdict on its way would give that draft again.
        if (
            not self._is_due
            or session.saver.has_verdicts
            or project is None
            or self.class_id is None
        ):
            return
        self._is_due = False
        in_memory = {
            each.name: each.labels
            for each in (*session.saver.unsaved, document)
            if each and each.project is project and not each.locked
        }
        read = partial(_read, project, self._unread[:BATCH_PHOTOS], in_memory, self.class_id)
        self._task.start(read, self._take)

    def _take(self, batch: tuple[int, list[SheetEntry]]) -> None:
        count, entries = batch
        if self.order is SheetOrder.SUREST:
            entries.sort(key=lambda entry: -(entry.draft.score or 0))
        elif self.order is SheetOrder.DOUBTFUL:
            entries.sort(key=lambda entry: -entry.draft.review_priority)
        del self._unread[:count]
        self.entries += entries
        self.changed.emit()


def _read(
    project: Project, names: list[str], in_memory: dict[str, PhotoLabels], class_id: int, job: Job
) -> tuple[int, list[SheetEntry]]:
    """How many of the photos were read, and their drafts."""
    entries: list[SheetEntry] = []
    wanted = project.classes.get(class_id)
    for count, name in enumerate(names):
        check_cancelled(job.cancel)
        if len(entries) >= BATCH_DRAFTS:
            return count, entries
        with suppress(InputError):  # The list of photos names the problem.
            if labels := in_memory.get(name) or project.read(name):
                entries += [
                    SheetEntry(name, item)
                    for item in labels.drafts
                    if project.classes.get(item.class_id) == wanted
                    and item.id != labels.unfinished.reopened
                ]
    return len(names), entries


def _with(
    change: Callable[[PhotoLabels, list[LabelObject]], PhotoLabels],
    drafts: list[LabelObject],
    labels: PhotoLabels,
) -> PhotoLabels:
    return change(labels, drafts)


def _judged(labels: PhotoLabels, drafts: list[LabelObject], *, accept: bool) -> PhotoLabels:
    """Only on drafts that are still as the sheet showed them."""
    shown = {item.id: item.mask for item in drafts}
    ids = {item.id for item in labels.drafts if shown.get(item.id) == item.mask}
    return labels.accepting(ids) if accept else labels.rejecting(ids)


def _unjudged(
    labels: PhotoLabels, drafts: list[LabelObject], *, accept: bool, classes: Classes
) -> PhotoLabels:
    """Return the labels without the verdict on these drafts. Later work on them stays."""
    before = replace(labels.blank, objects=tuple(drafts))
    change = LabelChange.between(before, _judged(before, drafts, accept=accept))
    return change.revert(labels, classes)
