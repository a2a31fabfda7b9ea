"""The video feature's state objects, and the track and the range that commands act on."""

from typing import NamedTuple

import numpy as np
from PySide6.QtCore import QObject, Signal

from divseg_engine.project.document import Document
from divseg_engine.project.labels.photo_labels import LabelObject
from divseg_engine.project.tracks.edits import TrackEdit
from divseg_engine.project.tracks.table import FrameState, TrackRow
from divseg_gui.document.session import Session
from divseg_gui.features.models.models import Models
from divseg_gui.features.video.corrections import Corrections
from divseg_gui.features.video.open_clip import OpenClip
from divseg_gui.features.video.player import Player
from divseg_gui.features.video.track_edits import TrackEdits
from divseg_gui.features.video.tracking import Tracking, TrackingRequest


class FrameRange(NamedTuple):
    frames: range
    # None for all tracks.
    track: int | None


class Tracks(QObject):
    # Any change, except the playhead's movement during playback or a drag.
    changed = Signal()

    def __init__(self, session: Session, models: Models) -> None:
        super().__init__(session)
        self._session = session
        self.open_clip = OpenClip(session)
        self.tracking = Tracking(session, models)
        self.edits = TrackEdits(session, self.tracking)
        self.player = Player(session, self.open_clip)
        self.corrections = Corrections(session)
        self._chosen: int | None = None
        self._selected: tuple[Document | None, LabelObject | None] = None, None
        # The range that the person has marked on the timeline.
        self.marked: FrameRange | None = None
        self._movement = False, False
        # The frame that is being opened, the track to select there, and the message to show.
        self._to_show: tuple[str, int, str] | None = None
        session.navigator.changed.connect(self._select_shown_track)
        session.photo.watcher.caught_up.connect(
            lambda: self._select_shown_track(is_up_to_date=True)
        )
        self.open_clip.replaced.connect(lambda: self.mark(None))
        self.corrections.outlined.connect(self.track_again)
        self.edits.written.connect(self._follow_edit)
        self.player.changed.connect(self._follow_player)
        self.tracking.stored.connect(self.player.show_tracked)
        self.tracking.changed.connect(self._follow_tracking)
        session.selection.changed.connect(self._follow_selection)
        for signal in (self.open_clip.changed, self.tracking.changed, self.edits.changed):
            signal.connect(self.changed)

    @property
    def is_clip(self) -> bool:
        """Whether the open photo belongs to a sequence for which the timeline is shown."""
        return self.open_clip.is_video or bool(self.open_clip.rows)

    @property
    def chosen(self) -> TrackRow | None:
        """The track that commands act on. It is the first one until the person chooses another."""
        rows = self.open_clip.rows
        return rows.get(self._chosen or 0) or next(iter(rows.values()), None)

    @property
    def active_range(self) -> FrameRange | None:
        """The marked range, or else the chosen track's drafts around the playhead."""
        row, frame = self.chosen, self.player.playhead
        if self.marked or row is None or frame is None:
            return self.marked
        return FrameRange(frames, row.track) if (frames := row.draft_range_at(frame)) else None

    @property
    def drafts_in_range(self) -> int:
        span = self.active_range
        within = slice(span.frames.start, span.frames.stop) if span else slice(0)
        return sum(int(row.drafted[within].sum()) for row in self.rows_of(span))

    @property
    def untracked_selection(self) -> LabelObject | None:
        """The selected object, if it has no track and could join the chosen one."""
        document, selection = self._session.photo.document, self._session.selection.ids
        item = document.labels.find(selection[0]) if document and len(selection) == 1 else None
        return item if item and not item.track and self.can_take_mask else None

    @property
    def can_take_mask(self) -> bool:
        """Whether the chosen track has no accepted mask on the open photo."""
        row, document = self.chosen, self._session.photo.document
        if row is None or document is None or document.locked:
            return False
        return all(item.track != row.track for item in document.labels.accepted)

    def rows_of(self, span: FrameRange | None) -> list[TrackRow]:
        return [
            row for row in self.open_clip.rows.values() if span and span.track in (None, row.track)
        ]

    def choose(self, track: int) -> None:
        if track != self._chosen:
            self._chosen = track
            if self.marked and self.marked.track not in (None, track):
                self.marked = None
            self.changed.emit()

    def show(self, frame: int, track: int, note: str = "") -> None:
        """Open a frame with a track's object selected, and then show `note` as a message."""
        if table := self.open_clip.table:
            self.player.stop()
            self.choose(track)
            self._to_show = table.clip.names[frame], track, note
            self._session.navigator.go_to(table.clip.names[frame])
            self._select_shown_track()

    def mark(self, span: FrameRange | None) -> None:
        if span != self.marked:
            self.marked = span
            self.changed.emit()

    def track_all(self) -> None:
        project, table = self._session.folder.project, self.open_clip.table
        if project and table:
            self.tracking.start(TrackingRequest(project, table.clip.names))
            self.player.watch()

    def track_again(self, track: int) -> None:
        """Track again after a correction. A stopped run goes no further than it had come."""
        project = self._session.folder.project
        table, frame = self.open_clip.table, self.open_clip.frame
        rows, request = self.open_clip.rows, self.tracking.request
        self.choose(track)
        if project is None or table is None or frame is None:
            return
        name, row = table.clip.names[frame], table.row(track)
        if request and request.tracks is None:
            names = tuple(dict.fromkeys([*request.names, *table.clip.names]))
            self.tracking.start(TrackingRequest(project, names, None, name))
        elif row.drafted.any() or FrameState.ABSENT in row.states:
            seen = np.flatnonzero(np.any([each.states for each in (row, *rows.values())], axis=0))
            names = table.clip.names[min(seen[0], frame) : max(seen[-1], frame) + 1]
            self.tracking.start(TrackingRequest(project, names, frozenset({track, *rows}), name))

    def _select_shown_track(self, *, is_up_to_date: bool = False) -> None:
        """Finish `show`, once its frame is open."""
        session, document = self._session, self._session.photo.document
        if self._to_show is None or document is None:
            return
        name, track, note = self._to_show
        ids = [item.id for item in document.objects if item.track == track]
        if name != session.navigator.target:
            self._to_show = None
        elif name == document.name and (ids or is_up_to_date):
            self._to_show = None
            if not document.unfinished:
                session.selection.select(ids)
            if note:
                session.messages.informed.emit(note)
        elif name == document.name:
            session.selection.select(())  # The labels may have been read before its draft came.

    def _follow_selection(self) -> None:
        document, selection = self._session.photo.document, self._session.selection.ids
        item = document.labels.find(selection[-1]) if document and selection else None
        (earlier, draft), self._selected = self._selected, (document, item)
        if item and item.track:
            self.choose(item.track)
        elif document and document is earlier and draft and draft.track and not selection:
            self._select_replacement(document, draft)

    def _select_replacement(self, document: Document, old: LabelObject) -> None:
        """Select the draft that has replaced the selected one, so a stroke still corrects it."""
        if old.draft and not document.labels.find(old.id):
            self._session.selection.select(
                x.id for x in document.labels.drafts if x.track == old.track
            )

    def _follow_edit(self, edit: TrackEdit) -> None:
        self.mark(None)
        if edit.track:
            self.choose(edit.track)

    def _follow_player(self) -> None:
        if (movement := (self.player.playing, self.player.watching)) != self._movement:
            self._movement = movement
            self.changed.emit()

    def _follow_tracking(self) -> None:
        if self.player.watching and not self.tracking.request:
            # A run ends on a stack's outermost plane, which seldom shows the objects.
            table = self.open_clip.table
            (self.player.go_back if table and table.clip.stack else self.player.stop)()
