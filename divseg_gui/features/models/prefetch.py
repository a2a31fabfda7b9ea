"""Computes the next photos' features into the disk cache, one at a time. It keeps none."""

import threading
from collections.abc import Iterator
from itertools import islice

from PySide6.QtCore import QObject, Signal

from divseg_engine.core.errors import InputError
from divseg_engine.core.tasks import CancelToken, check_cancelled
from divseg_engine.models.registry import Choice
from divseg_engine.project.labels.photo_labels import Status
from divseg_engine.project.project import LabelProject
from divseg_gui.core.priority_gate import PriorityGate
from divseg_gui.core.workers import Job, TaskSlot
from divseg_gui.document.navigator import MOST_PIXELS_BESIDE_BIG_MODEL
from divseg_gui.document.session import Session

PHOTOS_AHEAD = 8
# This many rows of the photo list are searched for photos that are not done.
_ROWS_SEARCHED = 200


class Prefetcher(QObject):
    ended = Signal()  # It is emitted after each photo.

    def __init__(self, session: Session, gate: PriorityGate, network_lock: threading.Lock) -> None:
        super().__init__(session)
        self._session, self._workers, self._gate, self._network_lock = (
            session,
            session.workers,
            gate,
            network_lock,
        )
        self._task = TaskSlot(session.workers)
        self._current: tuple[str, Choice] | None = None
        self._tried: set[tuple[str, Choice]] = set()
        self._cache_works = True

    @property
    def busy(self) -> bool:
        return self._task.busy

    def is_preparing(self, name: str, model: Choice) -> bool:
        return self.busy and self._current == (name, model)

    def stop(self) -> None:
        self._task.drop()

    def reset(self) -> None:
        """Forget which photos were prepared, because the folder or its display has changed."""
        self.stop()
        self._tried, self._cache_works = set(), True

    def prefetch_next(self, model: Choice) -> None:
        """Start on the nearest photo that is not prepared, unless one is being prepared."""
        project = self._session.folder.project
        is_worthwhile = model.model.needs and self._session.navigator.has_room_for_neighbours
        names = list(islice(self._upcoming(), PHOTOS_AHEAD)) if is_worthwhile else []
        wanted = [(name, model) for name in names]
        # The cache may have dropped a photo by the time that it comes near again.
        self._tried.intersection_update(wanted)
        if self.busy and self._current in wanted:
            return
        self.stop()
        self._current = next((each for each in wanted if each not in self._tried), None)
        if project and self._current and self._cache_works:
            self._start(project, *self._current)

    def _upcoming(self) -> Iterator[str]:
        overview, name = self._session.overview, self._session.navigator.target
        for _ in range(_ROWS_SEARCHED):
            if not (name := name and overview.neighbour(name, self._session.navigator.direction)):
                return
            if overview.status(name) is not Status.DONE and name not in overview.unreadable:
                yield name

    def _start(self, project: LabelProject, name: str, model: Choice) -> None:
        gate, network_lock = self._gate, self._network_lock

        def work(job: Job) -> bool:
            with network_lock:
                return _fill_cache(project, name, model, gate.pausing(job.cancel))

        def ended(cache_works: bool = True) -> None:
            self._cache_works = cache_works
            self._tried.add((name, model))
            self.ended.emit()

        def failed(error: BaseException) -> None:
            ended()
            # A photo that cannot be used is reported when the user opens it.
            if not isinstance(error, InputError | MemoryError):
                self._workers.failed.emit(error)

        self._task.start(work, ended, failed)


def _fill_cache(project: LabelProject, name: str, model: Choice, cancel: CancelToken) -> bool:
    """Prepare a photo. Return False if the cache keeps nothing, so that prefetching is useless."""
    from divseg_engine.models import cache
    from divseg_engine.segment.segmenter import Segmenter

    check_cancelled(cancel)
    if not cache.capacity():
        return False
    photo = project.photo(name)
    height, width = photo.header().shape
    if height * width > MOST_PIXELS_BESIDE_BIG_MODEL:
        return True
    with cache.recording() as uses:
        Segmenter(photo.pixels(), model.name).prepare(cancel)
    return all(use.kept for use in uses)
