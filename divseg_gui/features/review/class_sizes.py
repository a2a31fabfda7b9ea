"""The sizes of each class's objects, for the plot beside the contact sheet."""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np
from PySide6.QtCore import QObject, Signal

from divseg_engine.core.tasks import check_cancelled
from divseg_gui.core.workers import Job, TaskSlot
from divseg_gui.document.session import Session
from divseg_gui.features.review.sheet import labels_in_memory, objects_of

# A class's sizes come from at most this many of its photos, spread over the folder.
_PHOTOS_PER_CLASS = 100
BINS = 24


class SizeHistogram(NamedTuple):
    """One class's sizes. A size is the square root of an area, in pixels."""

    counts: list[int]
    least: float
    median: float
    most: float


class SizePlot(NamedTuple):
    # The ends of the logarithmic axis that all classes share.
    low: int
    high: int
    by_class: dict[int, SizeHistogram]


class ClassSizes(QObject):
    changed = Signal()

    def __init__(self, session: Session, parent: QObject) -> None:
        super().__init__(parent)
        self._session, self._task = session, TaskSlot(session.workers)
        self.plot: SizePlot | None = None

    def stop(self) -> None:
        self._task.drop()

    def read(self, *, drafts: bool) -> None:
        overview, project = self._session.overview, self._session.folder.project
        if project is None:
            return
        index, in_memory = overview.summary_index, labels_in_memory(self._session)
        class_ids = index.by_class(project.classes, draft=drafts)
        holders = [index.holding(project.classes, each, draft=drafts) for each in class_ids]

        def work(job: Job) -> SizePlot | None:
            areas = defaultdict(list)
            samples = (sorted(each)[:: len(each) // _PHOTOS_PER_CLASS + 1] for each in holders)
            for name in set().union(*samples):
                check_cancelled(job.cancel)
                for item in objects_of(project, name, in_memory):
                    if item.draft == drafts:
                        areas[item.class_id].append(item.mask.area)
            return _plot({key: np.sqrt(each) for key, each in areas.items()}) if areas else None

        self._task.start(work, self._show)

    def _show(self, plot: SizePlot | None) -> None:
        self.plot = plot
        self.changed.emit()


def _plot(sizes: dict[int, np.ndarray]) -> SizePlot:
    everything = np.concatenate(list(sizes.values()))
    low, high = math.floor(everything.min()), math.floor(everything.max()) + 1
    edges = np.geomspace(low, high, BINS + 1)
    by_class = {
        class_id: SizeHistogram(
            np.histogram(own, edges)[0].tolist(), own.min(), np.median(own), own.max()
        )
        for class_id, own in sizes.items()
    }
    return SizePlot(low, high, by_class)
