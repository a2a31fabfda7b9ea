"""Prepares the next photos into the disk cache, one at a time, and keeps none in memory."""

import threading
from collections.abc import Iterator
from itertools import islice

from PySide6.QtCore import QObject, Signal

from divseg_engine.core.errors import InputError
from divseg_engine.core.tasks import CancelToken, check_cancelled
from divseg_engine.models import cache
from divseg_engine.models.registry import Choice
from divseg_engine.project.labels.photo_labels import Status
from divseg_engine.project.project import Project
from divseg_gui.core.workers import Job, Lane
from divseg_gui.document.navigator import MOST_PIXELS_BESIDE_BIG_MODEL
from divseg_gui.document.session import Session
from divseg_gui.features.models.priority_gate import RightOfWay

PHOTOS_AHEAD = 8
_ROWS_SEARCHED = 200  # of the list, for photos that are not done


class LookAhead(QObject):
    ended = Signal()  # one photo's work

    def __init__(self, session: Session, way: RightOfWay, turn: threading.Lock) -> None:
        super().__init__(session)
        self._session, self._workers, self._way, self._turn = session, session.workers, way, turn
        self._lane = Lane(session.workers)
        self._in_hand: tuple[str, Choice] | None = None
        self._tried: set[tuple[str, Choice]] = set()
        self._cache_works = True

    @property
    def busy(self) -> bool:
        return self._lane.busy

    def is_at(self, name: str, model: Choice) -> bool:
        return self.busy and self._in_hand == (name, model)

    def stop(self) -> None:
        self._lane.drop()

    def start_over(self) -> None:
        """The names now stand for other pixels."""
        self.stop()
        self._tried, self._cache_works = set(), True

    def go_on(self, model: Choice) -> None:
        """Start on the nearest photo that needs it, unless one of them is under way."""
        project = self._session.folder.project
        is_worthwhile = model.model.needs and self._session.navigator.has_room_for_neighbours
        names = list(islice(self._upcoming(), PHOTOS_AHEAD)) if is_worthwhile else []
        wanted = [(name, model) for name in names]
        # The cache may have dropped a photo by the time that it comes near again.
        self._tried.intersection_update(wanted)
        if self.busy and self._in_hand in wanted:
            return
        self.stop()
        self._in_hand = next((each for each in wanted if each not in self._tried), None)
        if project and self._in_hand and self._cache_works:
            self._start(project, *self._in_hand)

    def _upcoming(self) -> Iterator[str]:
        overview, name = self._session.overview, self._session.navigator.target
        for _ in range(_ROWS_SEARCHED):
            if not (name := name and overview.neighbour(name, self._session.navigator.heading)):
                return
            if overview.status(name) is not Status.DONE and name not in overview.unreadable:
                yield name

    def _start(self, project: Project, name: str, model: Choice) -> None:
        way, turn = self._way, self._turn

        def work(job: Job) -> bool:
            with turn:
                return _fill_cache(project, name, model, way.yielding(job.cancel))

        def ended(cache_works: bool = True) -> None:
            self._cache_works = cache_works
            self._tried.add((name, model))
            self.ended.emit()

        def failed(error: BaseException) -> None:
            ended()
            # A photo that cannot be used is named when the user gets to it.
            if not isinstance(error, InputError | MemoryError):
                self._workers.failed.emit(error)

        self._lane.start(work, ended, failed)


def _fill_cache(project: Project, name: str, model: Choice, cancel: CancelToken) -> bool:
    """False if the cache keeps nothing, so that such work is in vain."""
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
