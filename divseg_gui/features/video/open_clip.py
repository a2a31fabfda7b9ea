"""Keeps the `TrackTable` of the open photo's clip up to date with the labels."""

from PySide6.QtCore import QObject, Signal

from divseg_engine.imaging.clips import Clip, clips_of
from divseg_engine.project.project import LabelProject
from divseg_engine.project.tracks.table import TrackRow, TrackTable
from divseg_gui.core.workers import TaskSlot
from divseg_gui.document.session import Session

# If a scan changes more frames than this, the table is built again on a worker.
_MAX_FRAMES_ON_GUI_THREAD = 100


class OpenClip(QObject):
    # `table` has become another clip's, or None.
    replaced = Signal()
    changed = Signal()

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self._session, self._overview = session, session.overview
        self._grouping, self._building = TaskSlot(session.workers), TaskSlot(session.workers)
        self._names: list[str] | None = None
        self._clips: dict[str, Clip] = {}
        self._wanted: Clip | None = None
        # The last clip that was checked, and whether its photos are a video's frames.
        self._video_check: tuple[Clip | None, bool] = None, False
        self.table: TrackTable | None = None
        self._rows: dict[int, TrackRow] | None = None
        session.folder.changed.connect(self._forget)
        session.photo.changed.connect(self._follow_photo)
        session.folder.classes_changed.connect(self._emit_changed)
        self._overview.listed.connect(self._follow_names)
        self._overview.scanned.connect(self._follow_scan)
        self._overview.summary_changed.connect(self._follow_summary)

    @property
    def busy(self) -> bool:
        return self._grouping.busy or self._building.busy

    @property
    def is_video(self) -> bool:
        """Whether the clip's photos are a video's frames, by their names and their content."""
        return self.table is not None and self._video_check[1]

    @property
    def rows(self) -> dict[int, TrackRow]:
        """The tracks to show, by number."""
        if self._rows is None:
            self._rows = self.table.rows(self._session.classes.all) if self.table else {}
        return self._rows

    @property
    def frame(self) -> int | None:
        """The open photo's index in the clip."""
        document = self._session.photo.document
        return self.table.clip.index_of.get(document.name) if self.table and document else None

    def _forget(self) -> None:
        self._grouping.drop()
        self._names, self._clips = None, {}
        self._follow_photo()

    def _follow_names(self) -> None:
        project, names = self._session.folder.project, self._overview.names
        if project and names is not self._names and len(names) > 1:
            self._names, folder = names, project.folder
            self._grouping.start(lambda _: _by_name(clips_of(folder, names)), self._set_clips)

    def _set_clips(self, clips: dict[str, Clip]) -> None:
        self._clips = clips
        self._follow_photo()

    def _follow_photo(self) -> None:
        document = self._session.photo.document
        clip = self._clips.get(document.name) if document else None
        if clip is not self._wanted:
            self._wanted = clip
            self._building.drop()
            if clip:
                self._build(clip)
            if self.table and not (clip and document and document.name in self.table.clip.index_of):
                self._show(None)

    def _build(self, clip: Clip) -> None:
        summaries, project = dict(self._overview.summaries), self._session.folder.project
        known = self._video_check[1] if self._video_check[0] is clip else None

        def work(_: object) -> tuple[TrackTable, bool]:
            assert project is not None
            return TrackTable(clip, summaries), _is_video(clip, project) if known is None else known

        def done(result: tuple[TrackTable, bool]) -> None:
            self._video_check = clip, result[1]
            self._show(result[0])

        self._building.start(work, done)

    def _show(self, table: TrackTable | None) -> None:
        old, self.table, self._rows = self.table, table, None
        if (old and old.clip) is not (table and table.clip):
            if table and table.clip.problem:
                self._session.messages.informed.emit(
                    f"The frames' times cannot be read: {table.clip.problem}"
                )
            self.replaced.emit()
        self._follow_scan()

    def _follow_scan(self) -> None:
        if table := self.table:
            outdated = table.outdated(self._overview.summaries)
            if len(outdated) <= _MAX_FRAMES_ON_GUI_THREAD:
                for name in outdated:
                    table.put(name, self._overview.summaries.get(name))
            elif self._wanted:
                self._build(self._wanted)
        self._emit_changed()

    def _follow_summary(self, name: str) -> None:
        if self.table and name in self.table.clip.index_of:
            self.table.put(name, self._overview.summaries.get(name))
            self._emit_changed()

    def _emit_changed(self) -> None:
        self._rows = None
        self.changed.emit()


def _is_video(clip: Clip, project: LabelProject) -> bool:
    from divseg_engine.imaging.continuity import is_continuous  # It loads OpenCV.

    is_known = clip.from_video or bool(clip.stack)
    return is_known or (clip.looks_like_frames and is_continuous(clip.names, project.photo))


def _by_name(clips: list[Clip]) -> dict[str, Clip]:
    """Return each photo's clip, for the clips that have several photos."""
    for clip in clips:
        _ = clip.index_of  # Computed here, and not at its first use on the GUI thread.
    return {name: clip for clip in clips if len(clip.names) > 1 for name in clip.names}
