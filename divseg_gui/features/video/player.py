"""Shows a clip's frames without opening them, during playback, scrubbing and tracking."""

import time
from dataclasses import dataclass
from functools import partial

import numpy as np
from PySide6.QtCore import QObject, Qt, QTimer, Signal

from divseg_engine.core.errors import InputError
from divseg_engine.core.tasks import CancelToken
from divseg_engine.project.labels.photo_labels import LabelObject, PhotoLabels
from divseg_engine.project.project import LabelProject
from divseg_engine.project.storage.summary import LabelSummary
from divseg_gui.core.screen_pyramid import ScreenPyramid
from divseg_gui.document.session import Session
from divseg_gui.features.video.open_clip import OpenClip

_TICK_MS = 4
# How many frames are decoded at once, and how many may be decoding or waiting to be shown.
_MAX_DECODING, _MAX_BUFFERED = 2, 4
# A longer wait, as between two ranges of one video, would look like a hang.
_LONGEST_GAP_SECONDS = 2.0
# During playback, a large frame is halved as long as its longer side keeps this many pixels.
_PREVIEW_SIDE = 1600


@dataclass(frozen=True)
class FramePreview:
    name: str
    pyramid: ScreenPyramid
    objects: tuple[LabelObject, ...]


class Player(QObject):
    """`preview` covers the open photo until the frame at which playback stopped is open."""

    changed = Signal()

    def __init__(self, session: Session, open_clip: OpenClip) -> None:
        super().__init__(session)
        self._session, self._open_clip, self._workers = session, open_clip, session.workers
        self.playing = False
        # Whether it shows each frame as the tracker stores it.
        self.watching = False
        self.preview: FramePreview | None = None
        # Where the playhead is while it moves. Otherwise it is on the open photo.
        self.frame: int | None = None
        self._requests: dict[int, int] = {}
        self._ready: dict[int, FramePreview | None] = {}
        self._times = np.zeros(0)
        # The value of `time.monotonic` at the clip's time 0.
        self._epoch: float | None = None
        # The last frame that was requested, and the mean seconds that decoding one takes.
        self._requested, self._delay = 0, 0.0
        self._timer = QTimer(self, interval=_TICK_MS, timerType=Qt.TimerType.PreciseTimer)
        self._timer.timeout.connect(self._tick)
        open_clip.replaced.connect(self._reset)
        session.navigator.changed.connect(self._hide_preview_if_open)

    @property
    def playhead(self) -> int | None:
        """The index of the frame that the playhead is on."""
        table = self._open_clip.table
        if self.frame is not None or table is None:
            return self.frame
        return table.clip.index_of.get(self._session.navigator.target or "")

    @property
    def moves(self) -> bool:
        """Whether the frame in view changes by itself."""
        return self.playing or self.watching

    def watch(self) -> None:
        """Show each frame as the tracking job stores it."""
        self.stop()
        self.watching = True
        self.changed.emit()

    def show_tracked(self, name: str) -> None:
        table = self._open_clip.table
        frame = table.clip.index_of.get(name) if table else None
        if self.watching and frame is not None and frame != self.playhead:
            self._move_to(frame)

    def play(self) -> None:
        table, playhead = self._open_clip.table, self.playhead
        if table is None or playhead is None or self.playing:
            return
        self._halt()
        gaps = np.diff(table.clip.times).clip(max=_LONGEST_GAP_SECONDS)
        self._times = np.concatenate([[0], np.cumsum(gaps)])
        self.frame = 0 if playhead == len(self._times) - 1 else playhead
        self.playing, self._epoch, self._requested = True, None, self.frame - 1
        self._timer.start()
        self.changed.emit()

    def scrub(self, frame: int) -> None:
        """Show a frame as soon as possible. Frames that are passed meanwhile are not decoded."""
        if self.moves:
            self._halt()
            self.changed.emit()
        if frame != self.frame:
            self._move_to(frame)

    def stop(self) -> None:
        """Open the frame that the playhead is on."""
        table, frame = self._open_clip.table, self.frame
        if table and frame is not None:
            self._halt()
            self.frame = None
            self._session.navigator.go_to(table.clip.names[frame])
            self._hide_preview_if_open()
            self.changed.emit()
        elif self.watching:
            self._halt()
            self.changed.emit()

    def go_back(self) -> None:
        """Stop, and show the open photo again."""
        self.frame = self._open_clip.frame
        self.stop()

    def _move_to(self, frame: int) -> None:
        self.frame = frame
        if not self._requests:
            self._decode(frame)
        self.changed.emit()

    def _tick(self) -> None:
        """Show the newest decoded frame that is due, and request the next one."""
        last = len(self._times) - 1
        if self._epoch is None and self.frame in self._ready:
            self._epoch = time.monotonic() - self._times[self.frame]
        if self._epoch is not None:
            now = self._frame_due(0)
            if passed := sorted(frame for frame in self._ready if frame <= now):
                previews = [self._ready.pop(frame) for frame in passed]
                if passed[-1] >= (self.frame or 0):
                    self.frame, self.preview = passed[-1], previews[-1] or self.preview
                    self.changed.emit()
                if self.frame == last:
                    self.stop()
                    return
        decoding = len(self._requests)
        has_room = decoding < _MAX_DECODING and decoding + len(self._ready) < _MAX_BUFFERED
        if has_room and self._requested < last:
            # A machine that cannot keep up skips frames, so that playback keeps its speed.
            self._requested = max(self._requested + 1, self._frame_due(self._delay))
            self._decode(self._requested)

    def _frame_due(self, after: float) -> int:
        """Return the frame that should be shown `after` seconds from now."""
        if self._epoch is None:
            return 0
        reading = time.monotonic() + after - self._epoch
        return int(np.searchsorted(self._times, reading, "right")) - 1

    def _decode(self, frame: int) -> None:
        table, project = self._open_clip.table, self._session.folder.project
        if table and project:
            name, began = table.clip.names[frame], time.monotonic()
            summary, is_new = self._session.overview.summaries.get(name), self.watching
            self._requests[frame] = self._workers.start(
                lambda job: _read(project, name, summary, is_new, job.cancel),
                partial(self._decoded, frame, began),
            )

    def _decoded(self, frame: int, began: float, preview: FramePreview | None) -> None:
        del self._requests[frame]
        self._delay += (time.monotonic() - began - self._delay) / 4
        if self.playing:
            self._ready[frame] = preview
            return
        self.preview = preview or self.preview
        if self.frame not in (None, frame):
            self._decode(self.frame)
        self.changed.emit()

    def _halt(self) -> None:
        self._timer.stop()
        for number in self._requests.values():
            self._workers.drop(number)
        self.playing = self.watching = False
        self._requests, self._ready = {}, {}

    def _reset(self) -> None:
        self._halt()
        self.frame = self.preview = None
        self.changed.emit()

    def _hide_preview_if_open(self) -> None:
        if self.preview and self.frame is None and not self._session.navigator.loading:
            self.preview = None
            self.changed.emit()


def _read(
    project: LabelProject,
    name: str,
    summary: LabelSummary | None,
    is_new: bool,
    cancel: CancelToken,
) -> FramePreview | None:
    """Return None for a frame that cannot be read. The error is reported when it is opened."""
    try:
        photo = project.photo(name)
        shape = photo.header().shape
        step = 1 << max(max(shape) // _PREVIEW_SIDE, 1).bit_length() - 1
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
    return FramePreview(name, ScreenPyramid(pixels, cancel, shape), objects)
