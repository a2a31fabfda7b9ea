"""Keeps the table of the open photo's clip in step with the labels."""

from PySide6.QtCore import QObject, Signal

from divseg_engine.imaging.clips import Clip, clips_of
from divseg_engine.imaging.continuity import is_continuous
from divseg_engine.project.project import Project
from divseg_engine.project.tracks.table import TrackRow, TrackTable
from divseg_gui.core.workers import TaskSlot
from divseg_gui.document.session import Session

# After a scan, more frames than this are charted again on a worker.
_MOST_AT_ONCE = 100


class OpenClip(QObject):
    # `table` is another clip's, or None.
    replaced = Signal()
    changed = Signal()

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self._session, self._overview = session, session.overview
        self._sorting, self._drawing = TaskSlot(session.workers), TaskSlot(session.workers)
        self._names: list[str] | None = None
        self._clips: dict[str, Clip] = {}
        self._wanted: Clip | None = None
        # The latest clip that was judged, and whether it is a film's frames.
        self._judged: tuple[Clip | None, bool] = None, False
        self.table: TrackTable | None = None
        self._rows: dict[int, TrackRow] | None = None
        session.folder.changed.connect(self._forget)
        session.photo.changed.connect(self._follow_photo)
        session.folder.classes_changed.connect(self._announce)
        self._overview.listed.connect(self._follow_names)
        self._overview.scanned.connect(self._follow_scan)
        self._overview.summary_changed.connect(self._follow_summary)

    @property
    def busy(self) -> bool:
        return self._sorting.busy or self._drawing.busy

    @property
    def is_video(self) -> bool:
        """Whether the table's photos are frames, by their names and their look."""
        return self.table is not None and self._judged[1]

    @property
    def rows(self) -> dict[int, TrackRow]:
        if self._rows is None:
            self._rows = self.table.rows(self._session.classes.all) if self.table else {}
        return self._rows

    @property
    def frame(self) -> int | None:
        """Of the open photo in the table."""
        document = self._session.photo.document
        return self.table.clip.index_of.get(document.name) if self.table and document else None

    def _forget(self) -> None:
        self._sorting.drop()
        self._names, self._clips = None, {}
        self._follow_photo()

    def _follow_names(self) -> None:
        project, names = self._session.folder.project, self._overview.names
        if project and names is not self._names and len(names) > 1:
            self._names, folder = names, project.folder
            self._sorting.start(lambda _: _by_name(clips_of(folder, names)), self._take_clips)

    def _take_clips(self, clips: dict[str, Clip]) -> None:
        self._clips = clips
        self._follow_photo()

    def _follow_photo(self) -> None:
        document = self._session.photo.document
        clip = self._clips.get(document.name) if document else None
        if clip is not self._wanted:
            self._wanted = clip
            self._drawing.drop()
            if clip:
                self._draw(clip)
            if self.table and not (clip and document and document.name in self.table.clip.index_of):
                self._show(None)

    def _draw(self, clip: Clip) -> None:
        summaries, project = dict(self._overview.summaries), self._session.folder.project
        known = self._judged[1] if self._judged[0] is clip else None

        def work(_: object) -> tuple[TrackTable, bool]:
            assert project is not None
            return TrackTable(clip, summaries), _is_video(clip, project) if known is None else known

        def done(result: tuple[TrackTable, bool]) -> None:
            self._judged = clip, result[1]
            self._show(result[0])

        self._drawing.start(work, done)

    def _show(self, table: TrackTable | None) -> None:
        old, self.table, self._rows = self.table, table, None
        if (old and old.clip) is not (table and table.clip):
            if table and table.clip.problem:
                self._session.messages.informed.emit(
                    f"The frames' times are lost: {table.clip.problem}"
                )
            self.replaced.emit()
        self._follow_scan()

    def _follow_scan(self) -> None:
        if table := self.table:
            outdated = table.outdated(self._overview.summaries)
            if len(outdated) <= _MOST_AT_ONCE:
                for name in outdated:
                    table.put(name, self._overview.summaries.get(name))
            elif self._wanted:
                self._draw(self._wanted)
        self._announce()

    def _follow_summary(self, name: str) -> None:
        if self.table and name in self.table.clip.index_of:
            self.table.put(name, self._overview.summaries.get(name))
            self._announce()

    def _announce(self) -> None:
        self._rows = None
        self.changed.emit()


def _is_video(clip: Clip, project: Project) -> bool:
    return clip.from_video or (clip.looks_like_frames and is_continuous(clip.names, project.photo))


def _by_name(clips: list[Clip]) -> dict[str, Clip]:
    for clip in clips:
        _ = clip.index_of  # worked out here, and not at its first use on the GUI thread
    return {name: clip for clip in clips if len(clip.names) > 1 for name in clip.names}
