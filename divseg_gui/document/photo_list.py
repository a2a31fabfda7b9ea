"""The photos with their states, filtered and sorted for the list."""

from bisect import bisect_left, insort
from collections.abc import Callable, Iterable
from enum import Enum
from itertools import filterfalse, repeat

import numpy as np
from PySide6.QtCore import QObject, Signal

from divseg_engine.project.labels.classes import Classes, LabelClass
from divseg_engine.project.labels.photo_labels import Status
from divseg_engine.project.project import LabelProject
from divseg_engine.project.storage.label_file import LabelSummary
from divseg_gui.document.photo_summaries import SummaryIndex


class PhotoFilter(Enum):
    ALL = "All photos"
    UNFINISHED = "Not done"
    NEW = "New"
    STARTED = "Started"
    DONE = "Done"
    DRAFTS = "With drafts"
    PROBLEMS = "With problems"


class PhotoList(QObject):
    """The list in memory. `Overview` fills it from the disk."""

    # `shown` has changed.
    listed = Signal()
    oddness_changed = Signal()

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self._doubtful_first = False
        self._begin(None, [])

    def _begin(self, project: LabelProject | None, names: list[str]) -> None:
        self._project = project
        self._set_names(names)
        self.summary_index = SummaryIndex()
        self.text, self.show = "", PhotoFilter.ALL
        self._only_class: int | None = None
        # The priorities that the list is sorted by, and the photo that keeps its place in it.
        self._priorities: dict[str, float] = {}
        self._open: str | None = None
        # How much each object stands out in its class, from 0 to 1, by photo and id, if measured.
        self.oddness: dict[str, dict[int, float]] = {}
        # Why a photo's labels cannot be used, and why a photo itself cannot be read.
        self._problems: dict[str, str] = {}
        self.unreadable: dict[str, str] = {}

    @property
    def summaries(self) -> dict[str, LabelSummary]:
        return self.summary_index.by_name

    @property
    def only_class(self) -> LabelClass | None:
        """Return the class that the listed photos must contain, if there is one."""
        return self.classes.get(self._only_class)

    @property
    def classes(self) -> Classes:
        return self._project.classes if self._project else Classes()

    @property
    def done(self) -> int:
        return len(self.summary_index.done)

    @property
    def draft_count(self) -> int:
        return self.summary_index.by_class(self.classes, draft=True).total()

    @property
    def is_filtered(self) -> bool:
        return bool(self.text.split() or self.only_class) or self.show is not PhotoFilter.ALL

    @property
    def unlisted(self) -> set[str]:
        """Return the photos that the filter hides."""
        return self._places.keys() - self.shown if len(self.shown) < len(self.names) else set()

    @property
    def with_problems(self) -> set[str]:
        return {*self.unreadable, *self._problems}

    def passes(self, name: str) -> bool:
        return bool(self._matching([name]))

    def status(self, name: str) -> Status:
        summary = self.summaries.get(name)
        return summary.status(self.classes) if summary else Status.NEW

    def count(self, name: str, *, draft: bool) -> int:
        summary = self.summaries.get(name)
        return summary.count(self.classes, draft=draft) if summary else 0

    def problem(self, name: str) -> str | None:
        return self.unreadable.get(name) or self._problems.get(name)

    def place(self, name: str | None) -> int | None:
        """Return the photo's index in `names`."""
        return self._places.get(name or "")

    def row(self, name: str | None) -> int | None:
        """Return the photo's index in `shown`."""
        number = self._rows_before(name)
        return number if self.shown[number : number + 1] == [name] else None

    def neighbour(self, name: str, step: int) -> str | None:
        """Return the next photo that is shown, or with -1 the one before."""
        number = self._rows_before(name) + (-1 if step < 0 else self.row(name) is not None)
        return self.shown[number] if 0 <= number < len(self.shown) else None

    def next_unfinished(self, name: str) -> str | None:
        """Return the next listed photo that is not done, wrapping around at the end."""
        here = self._rows_before(name)
        others = filterfalse(self.summary_index.done.__contains__, self._rotated(here))
        return next((n for n in others if n != name and n not in self.unreadable), None)

    def next_where(self, name: str, step: int, holds: Callable[[str], object]) -> str | None:
        """Return the next other listed photo that can be edited and passes, wrapping around."""
        names = self._rotated(self._rows_before(name))[::step]
        return next((n for n in names if n != name and not self.problem(n) and holds(n)), None)

    def set_order(self, *, doubtful_first: bool) -> None:
        self._doubtful_first, self._priorities = doubtful_first, {}
        self._update_shown()

    def set_oddness(self, oddness: dict[str, dict[int, float]]) -> None:
        self.oddness = oddness
        if self._doubtful_first:
            self._update_shown()
        self.oddness_changed.emit()

    def set_filter(self, text: str, show: PhotoFilter) -> None:
        self.text, self.show = text, show
        self._update_shown()

    def set_class(self, class_id: int | None) -> None:
        self._only_class = class_id
        self._update_shown()

    @property
    def only_class_id(self) -> int | None:
        return self.only_class.id if self.only_class else None

    def _rotated(self, row: int) -> list[str]:
        return self.shown[row:] + self.shown[:row]

    def _set_names(self, names: list[str]) -> None:
        self.names = self.shown = names
        self._places = dict(zip(names, range(len(names)), strict=True))

    def _rows_before(self, name: str | None) -> int:
        return bisect_left(self.shown, self._rank(name or ""), key=self._rank)

    def _rank(self, name: str) -> tuple[float, int]:
        return -self._priorities.get(name, -1), self._places.get(name, 0)

    def _update_shown(self) -> None:
        # This is not called after edits, or a photo could leave the list while it is being
        # labelled.
        self.shown = self._matching(self._ranked())
        self.listed.emit()

    def _insert_updated(self, names: Iterable[str]) -> None:
        """Insert or move the photos that have got new drafts. No photo is removed from the list."""
        names = [name for name in names if name in self._places and name in self.summaries]
        rows = {name: row for name in names if (row := self.row(name)) is not None}
        absent = [name for name in names if name not in rows]
        moving, shown = self._matching(absent) if absent else [], list(self.shown)
        if self._doubtful_first:
            if self._open in rows:
                names.remove(self._open)
                del rows[self._open]
            moving += rows
            for row in sorted(rows.values(), reverse=True):
                del shown[row]
            for name in names:
                priority = self.summaries[name].review_priority(self.classes, self.only_class_id)
                self._priorities[name] = -1 if priority is None else priority
        for name in moving:
            insort(shown, name, key=self._rank)
        if moving:
            self.shown = shown
            self.listed.emit()

    def _ranked(self) -> list[str]:
        """Return all photos in the order of `_rank`."""
        if not self._doubtful_first:
            return self.names
        old = self._priorities
        self._priorities = priorities = self.summary_index.review_priorities(
            self.classes, self.only_class_id
        )
        # Photos without drafts follow, in the order of their oddest objects.
        for name in self.oddness.keys() - priorities.keys():
            priorities[name] = max(self.oddness[name].values(), default=0) - 1
        if self._open and old.get(self._open, -1) >= 0:
            priorities[self._open] = old[self._open]
        scores = np.fromiter(map(priorities.get, self.names, repeat(-1.0)), float, len(self.names))
        return list(map(self.names.__getitem__, np.argsort(-scores, kind="stable").tolist()))

    def _matching(self, names: list[str]) -> list[str]:
        for word in self.text.casefold().replace("\\", "/").split():
            names = [name for name in names if word in name.casefold()]
        if only := self.only_class:
            draft = self.show is PhotoFilter.DRAFTS or None
            holders = self.summary_index.holding(self.classes, only.id, draft=draft)
            names = list(filter(holders.__contains__, names))
        if self.show is PhotoFilter.ALL:
            return names
        keep = filterfalse if self.show in (PhotoFilter.UNFINISHED, PhotoFilter.NEW) else filter
        return list(keep(self._photos_in_state().__contains__, names))

    def _photos_in_state(self) -> set[str]:
        """Return the photos that the filter lists, or for "New" and "Not done" hides."""
        summaries = self.summary_index
        match self.show:
            case PhotoFilter.DRAFTS:
                return summaries.holding(self.classes, draft=True)
            case PhotoFilter.PROBLEMS:
                return self.with_problems
            case PhotoFilter.NEW:
                return summaries.holding(self.classes) | summaries.begun | summaries.done
            case PhotoFilter.STARTED:
                return (summaries.holding(self.classes) | summaries.begun) - summaries.done
        return summaries.done
