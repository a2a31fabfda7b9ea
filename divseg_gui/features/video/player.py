"""Shows a clip's frames without opening them: as it plays, is scrubbed or is being tracked."""

import time
from dataclasses import dataclass
from functools import partial

import numpy as np
from PySide6.QtCore import QObject, Qt, QTimer, Signal

from divseg_engine.core.errors import InputError
from divseg_engine.core.tasks import CancelToken
from divseg_engine.project.labels.photo_labels import LabelObject, PhotoLabels
from divseg_engine.project.project import Project
from divseg_engine.project.storage.summary import LabelSummary
from divseg_gui.core.screen_pyramid import ScreenPyramid
from divseg_gui.document.session import Session
from divseg_gui.features.video.track_chart import Charting

_TICK_MS = 4
_AT_ONCE, _AHEAD = 2, 4  # frames being decoded, and those in hand with them
# A longer wait, as between two ranges of one video, would look like a hang.
_LONGEST_GAP_SECONDS = 2.0
_ENOUGH_SIDE = 1600  # pixels, from which a frame that moves is decoded smaller


@dataclass(frozen=True)
class Still:
    name: str
    pyramid: ScreenPyramid
    objects: tuple[LabelObject, ...]


class Player(QObject):
    """`still` hides the open photo until the frame that it stopped on has been opened."""

    changed = Signal()

    def __init__(self, session: Session, charting: Charting) -> None:
        super().__init__(session)
        self._session, self._charting, self._workers = session, charting, session.workers
        self.playing = False
        # Whether it shows each frame as the tracker stores it.
        self.watching = False
        self.still: Still | None = None
        # Where the playhead is while it moves. Otherwise it is on the open photo.
        self.place: int | None = None
        self._requests: dict[int, int] = {}
        self._ready: dict[int, Still | None] = {}
        self._times = np.zeros(0)
        # The clock's reading at the clip's time 0.
        self._epoch: float | None = None
        # The last frame that was asked for, and the seconds that one takes to come.
        self._asked, self._delay = 0, 0.0
        self._timer = QTimer(self, interval=_TICK_MS, timerType=Qt.TimerType.PreciseTimer)
        self._timer.timeout.connect(self._tick)
        charting.replaced.connect(self._drop)
        session.navigator.changed.connect(self._uncover)

    @property
    def head(self) -> int | None:
        """The playhead's place."""
        chart = self._charting.chart
        if self.place is not None or chart is None:
            return self.place
        return chart.clip.index_of.get(self._session.navigator.target or "")

    @property
    def moves(self) -> bool:
        """Whether the frame in view changes by itself."""
        return self.playing or self.watching

    def watch(self) -> None:
        self.stop()
        self.watching = True
        self.changed.emit()

    def show_tracked(self, name: str) -> None:
        chart = self._charting.chart
        place = chart.clip.index_of.get(name) if chart else None
        if self.watching and place is not None and place != self.head:
            self._move_to(place)

    def play(self) -> None:
        chart, head = self._charting.chart, self.head
        if chart is None or head is None or self.playing:
            return
        self._halt()
        gaps = np.diff(chart.clip.times).clip(max=_LONGEST_GAP_SECONDS)
        self._times = np.concatenate([[0], np.cumsum(gaps)])
        self.place = 0 if head == len(self._times) - 1 else head
        self.playing, self._epoch, self._asked = True, None, self.place - 1
        self._timer.start()
        self.changed.emit()

    def scrub(self, place: int) -> None:
        """Show a frame as soon as may be. Those that are passed meanwhile are not decoded."""
        if self.moves:
            self._halt()
            self.changed.emit()
        if place != self.place:
            self._move_to(place)

    def stop(self) -> None:
        """Open the frame that the playhead is on."""
        chart, place = self._charting.chart, self.place
        if chart and place is not None:
            self._halt()
            self.place = None
            self._session.navigator.go_to(chart.clip.names[place])
            self._uncover()
            self.changed.emit()
        elif self.watching:
            self._halt()
            self.changed.emit()

    def _move_to(self, place: int) -> None:
        self.place = place
        if not self._requests:
            self._decode(place)
        self.changed.emit()

    def _tick(self) -> None:
        last = len(self._times) - 1
        if self._epoch is None and self.place in self._ready:
            self._epoch = time.monotonic() - self._times[self.place]
        if self._epoch is not None:
            now = self._due(0)
            if passed := sorted(place for place in self._ready if place <= now):
                stills = [self._ready.pop(place) for place in passed]
                if passed[-1] >= (self.place or 0):
                    self.place, self.still = passed[-1], stills[-1] or self.still
                    self.changed.emit()
                if self.place == last:
                    self.stop()
                    return
        in_hand = len(self._requests) + len(self._ready)
        if self._asked < last and len(self._requests) < _AT_ONCE and in_hand < _AHEAD:
            # A machine that cannot keep up leaves frames out, so that the time stays true.
            self._asked = max(self._asked + 1, self._due(self._delay))
            self._decode(self._asked)

    def _due(self, after: float) -> int:
        if self._epoch is None:
            return 0
        reading = time.monotonic() + after - self._epoch
        return int(np.searchsorted(self._times, reading, "right")) - 1

    def _decode(self, place: int) -> None:
        chart, project = self._charting.chart, self._session.folder.project
        if chart and project:
            name, began = chart.clip.names[place], time.monotonic()
            summary, is_new = self._session.overview.summaries.get(name), self.watching
            self._requests[place] = self._workers.start(
                lambda job: _read(project, name, summary, is_new, job.cancel),
                partial(self._decoded, place, began),
            )

    def _decoded(self, place: int, began: float, still: Still | None) -> None:
        del self._requests[place]
        self._delay += (time.monotonic() - began - self._delay) / 4
        if self.playing:
            self._ready[place] = still
            return
        self.still = still or self.still
        if self.place not in (None, place):
            self._decode(self.place)
        self.changed.emit()

    def _halt(self) -> None:
        self._timer.stop()
        for number in self._requests.values():
            self._workers.drop(number)
        self.playing = self.watching = False
        self._requests, self._ready = {}, {}

    def _drop(self) -> None:
        self._halt()
        self.place = self.still = None
        self.changed.emit()

    def _uncover(self) -> None:
        if self.still and self.place is None and not self._session.navigator.loading:
            self.still = None
            self.changed.emit()


def _read(
    project: Project, name: str, summary: LabelSummary | None, is_new: bool, cancel: CancelToken
) -> Still | None:
    """None for a frame that cannot be read. That is reported when it is opened."""
    try:
        photo = project.photo(name)
        shape = photo.header().shape
        step = 1 << max(max(shape) // _ENOUGH_SIDE, 1).bit_length() - 1
        pixels = photo.pixels() if step == 1 else photo.thumbnail(max(shape) // step)
        objects: tuple[LabelObject, ...] = ()
        if is_new:  # Its summary is still on its way.
            objects = project.load(name).labels.under(project.classes).objects
        elif summary and summary.counts:
            # With the summary's fingerprint, the photo need not be read a second time.
            blank = PhotoLabels(shape[1], shape[0], summary.fingerprint)
            objects = project.load(name, blank).labels.under(project.classes).objects
    except InputError:
        return None
    return Still(name, ScreenPyramid(pixels, cancel, shape), objects)
