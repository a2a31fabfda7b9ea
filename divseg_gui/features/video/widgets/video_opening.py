"""Opens a video: reads it, asks which frames to extract, and opens their folder."""

from pathlib import Path

from PySide6.QtCore import QObject
from PySide6.QtWidgets import QWidget

from divseg_engine.core.report import Report
from divseg_engine.imaging.clips import VIDEO_SUFFIXES
from divseg_gui.core.workers import TaskSlot
from divseg_gui.document.session import Session
from divseg_gui.features.video.frame_extraction import OpenedVideo, open_video_file
from divseg_gui.features.video.tracks import Tracks
from divseg_gui.widgets.file_dialogs import ask_for_file
from divseg_gui.widgets.message_boxes import open_dialog

_KEY = "video"


class VideoOpening(QObject):
    def __init__(self, session: Session, tracks: Tracks, window: QWidget) -> None:
        super().__init__(window)
        self._session, self._window = session, window
        self._tracks = tracks
        self._task = TaskSlot(session.workers)
        # The folder that is being opened, and the frame to show in it.
        self._goal: tuple[Path, Path] | None = None
        session.actions.on("open_video", self._choose)
        session.opener.video_given.connect(self.read)
        session.opener.opened.connect(self._show_first)

    def read(self, path: Path) -> None:
        self._show(0, 0)
        self._task.start(
            lambda job: open_video_file(path, job.progress, job.cancel),
            self._ask,
            self._failed,
            lambda done, total: self._show(done >> 20, total >> 20),
        )

    def _choose(self) -> None:
        patterns = " ".join(f"*{suffix} *{suffix.upper()}" for suffix in sorted(VIDEO_SUFFIXES))
        kinds = f"Videos ({patterns})"
        folder, table = self._session.dialog_folder, self._tracks.open_clip.table
        if table and table.clip.from_video:
            folder = folder.parent  # Frames are put beside their video, unless told otherwise.
        ask_for_file(self._window, "Open a video", folder, kinds, self.read)

    def _show(self, done: int, total: int) -> None:
        self._session.activities.show(_KEY, "Reading the video", done, total, self._stop)

    def _stop(self) -> None:
        self._task.drop()
        self._session.activities.end(_KEY)

    def _failed(self, error: BaseException) -> None:
        self._stop()
        self._session.messages.report(error)

    def _ask(self, opened: OpenedVideo) -> None:
        from divseg_gui.features.video.widgets.clip_dialog import ClipDialog

        self._stop()
        dialog = ClipDialog(opened, self._session.workers, self._window)
        dialog.written.connect(self._open)
        open_dialog(dialog)

    def _open(self, folder: Path, first: Path, report: Report) -> None:
        self._goal = folder, first
        self._session.opener.open(folder)
        if report.notes:
            self._session.messages.warned.emit(" ".join(report.notes))

    def _show_first(self, path: Path) -> None:
        """Go to the first new frame, because the folder may hold other clips too."""
        goal, self._goal = self._goal, None
        if goal and goal[0] == path:
            self._session.navigator.go_to(goal[1].name)
