"""The sizes of each class's objects, for the plot beside the contact sheet."""

from collections import defaultdict

import numpy as np
from PySide6.QtCore import QObject, Signal

from divseg_engine.core.tasks import check_cancelled
from divseg_gui.core.workers import Job, TaskSlot
from divseg_gui.document.session import Session
from divseg_gui.features.review.sheet import labels_in_memory, objects_of

# A class's sizes come from at most this many of its photos, spread over the folder.
_PHOTOS_PER_CLASS = 100


class ClassSizes(QObject):
    changed = Signal()

    def __init__(self, session: Session, parent: QObject) -> None:
        super().__init__(parent)
        self._session, self._task = session, TaskSlot(session.workers)
        # The square roots of the areas, in pixels, by class id.
        self.by_class: dict[int, np.ndarray] = {}

    def stop(self) -> None:
        self._task.drop()

    def read(self, *, drafts: bool) -> None:
        overview, project = self._session.overview, self._session.folder.project
        if project is None:
            return
        index, in_memory = overview.summary_index, labels_in_memory(self._session)
        class_ids = index.by_class(project.classes, draft=drafts)
        holders = [index.holding(project.classes, each, draft=drafts) for each in class_ids]

        def work(job: Job) -> dict[int, np.ndarray]:
            areas = defaultdict(list)
            samples = (sorted(each)[:: len(each) // _PHOTOS_PER_CLASS + 1] for each in holders)
            for name in set().union(*samples):
                check_cancelled(job.cancel)
                for item in objects_of(project, name, in_memory):
                    if item.draft == drafts:
                        areas[item.class_id].append(item.mask.area)
            return {class_id: np.sqrt(each) for class_id, each in areas.items()}

        self._task.start(work, self._show)

    def _show(self, by_class: dict[int, np.ndarray]) -> None:
        self.by_class = by_class
        self.changed.emit()
