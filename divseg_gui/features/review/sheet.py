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
from divseg_engine.project.project import LabelProject
from divseg_gui.core.workers import Job, TaskSlot
from divseg_gui.document.session import Session

# Photos are read until one of these is reached, and more as the sheet is worked through.
BATCH_DRAFTS, BATCH_PHOTOS = 2000, 400
_KEPT_DECISIONS = 100


class SheetOrder(Enum):
    BEST_SCORE = "Best score first"
    UNCERTAIN = "Most uncertain first"
    PHOTO = "By photo"


@dataclass(frozen=True, eq=False)
class SheetEntry:
    name: str
    draft: LabelObject


@dataclass(frozen=True)
class _Decision:
    by_row: dict[int, SheetEntry]
    accept: bool
    # The list that the rows were taken from.
    list_number: int


class DraftSheet(QObject):
    """The contact sheet's state. It outlives the dialog, so a decision can be undone later."""

    changed = Signal()

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self._session, self._task = session, TaskSlot(session.workers)
        self._list_number = 0
        self._decisions: list[_Decision] = []
        self.order = SheetOrder.BEST_SCORE
        self._reset()
        session.folder.changed.connect(self._reset)
        session.label_files.written.connect(self._read_if_due)
        session.overview.summary_changed.connect(self._on_summary_changed)

    @property
    def is_reading(self) -> bool:
        return self._task.busy or self._is_due

    @property
    def has_more(self) -> bool:
        """Return whether some photos with drafts have not been read yet."""
        return bool(self._unread)

    @property
    def can_undo(self) -> bool:
        return bool(self._decisions)

    def list_class(
        self, class_id: int | None, order: SheetOrder, first: Sequence[str] = ()
    ) -> None:
        """List a class's drafts, or nothing with None. The photos in `first` are always read,
        first.
        """
        self._task.drop()
        self.class_id, self.order, self._list_number = class_id, order, self._list_number + 1
        self.entries: list[SheetEntry] = []
        names = self._ordered_photos() if class_id is not None else []
        self._unread = list(dict.fromkeys([*first, *names])) if first else names
        self._known, self._is_due = set(self._unread), False
        self.read_more()
        self.changed.emit()

    def read_more(self) -> None:
        if self._unread and not self._task.busy:
            self._is_due = True
            self._read_if_due()

    def decide(self, rows: Sequence[int], *, accept: bool) -> None:
        if by_row := {row: self.entries[row] for row in sorted(rows)}:
            self._decisions = [
                *self._decisions[-_KEPT_DECISIONS:],
                _Decision(by_row, accept, self._list_number),
            ]
            self.entries = [each for row, each in enumerate(self.entries) if row not in by_row]
            self._edit(list(by_row.values()), partial(_decided, accept=accept))
            self.changed.emit()

    def undo(self) -> list[int]:
        """Undo the last decision. Return the restored drafts' rows, if they are known."""
        if not self._decisions:
            return []
        decision = self._decisions.pop()
        reverse = partial(
            _undecided, accept=decision.accept, classes=self._session.overview.classes
        )
        self._edit(list(decision.by_row.values()), reverse)
        if decision.list_number != self._list_number:
            entries = list(decision.by_row.values())
            self.list_class(entries[0].draft.class_id, self.order, [each.name for each in entries])
            return []
        for row, entry in decision.by_row.items():
            self.entries.insert(row, entry)
        self.changed.emit()
        return list(decision.by_row)

    def _reset(self) -> None:
        self._decisions = []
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
            {name: partial(_apply_to_drafts, change, drafts) for name, drafts in by_name.items()}
        )

    def _ordered_photos(self) -> list[str]:
        overview = self._session.overview
        priorities = overview.summary_index.review_priorities(overview.classes, self.class_id)
        names = list(filter(priorities.__contains__, overview.shown))
        if self.order is not SheetOrder.PHOTO:
            names.sort(key=priorities.__getitem__, reverse=self.order is SheetOrder.UNCERTAIN)
        return names

    def _on_summary_changed(self, name: str) -> None:
        """Append a photo with new drafts to the end, so that no tile moves during review."""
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
        # A file with an unwritten decision would list that draft again.
        if (
            not self._is_due
            or session.saver.has_pending_changes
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
        self._task.start(read, self._on_batch_read)

    def _on_batch_read(self, batch: tuple[int, list[SheetEntry]]) -> None:
        count, entries = batch
        if self.order is SheetOrder.BEST_SCORE:
            entries.sort(key=lambda entry: -(entry.draft.score or 0))
        elif self.order is SheetOrder.UNCERTAIN:
            entries.sort(key=lambda entry: -entry.draft.review_priority)
        del self._unread[:count]
        self.entries += entries
        self.changed.emit()


def _read(
    project: LabelProject,
    names: list[str],
    in_memory: dict[str, PhotoLabels],
    class_id: int,
    job: Job,
) -> tuple[int, list[SheetEntry]]:
    """Return how many of the photos were read, and their drafts of the class."""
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


def _apply_to_drafts(
    change: Callable[[PhotoLabels, list[LabelObject]], PhotoLabels],
    drafts: list[LabelObject],
    labels: PhotoLabels,
) -> PhotoLabels:
    return change(labels, drafts)


def _decided(labels: PhotoLabels, drafts: list[LabelObject], *, accept: bool) -> PhotoLabels:
    """Accept or reject the drafts whose masks are still as the sheet showed them."""
    shown = {item.id: item.mask for item in drafts}
    ids = {item.id for item in labels.drafts if shown.get(item.id) == item.mask}
    return labels.accepting(ids) if accept else labels.rejecting(ids)


def _undecided(
    labels: PhotoLabels, drafts: list[LabelObject], *, accept: bool, classes: Classes
) -> PhotoLabels:
    """Return the labels without the decision on these drafts. Later work on them stays."""
    before = replace(labels.blank, objects=tuple(drafts))
    change = LabelChange.between(before, _decided(before, drafts, accept=accept))
    return change.revert(labels, classes)
