"""The commands that change a whole track."""

from collections.abc import Callable
from functools import cache, partial

from PySide6.QtCore import QObject, Signal

from divseg_engine.core.report import counted
from divseg_engine.project.tracks import edits
from divseg_engine.project.tracks.edits import TrackEdit
from divseg_engine.project.tracks.table import TrackRow, TrackTable
from divseg_gui.document.session import Session
from divseg_gui.features.video.track_edits import Plan
from divseg_gui.features.video.tracks import Tracks


class TrackEditing(QObject):
    """Each command acts on the chosen track, at the playhead."""

    # The question, the text of the confirming button, and what that button calls.
    confirmation_needed = Signal(str, str, object)
    # The person must choose the track to `join`.
    partner_needed = Signal()

    def __init__(self, session: Session, tracks: Tracks) -> None:
        super().__init__(session)
        self._session, self._tracks = session, tracks
        commands: dict[str, Callable[[TrackRow, int], object]] = {
            "accept_stretch": self._accept_range,
            "split_track": self._split,
            "join_tracks": lambda *_: self.partner_needed.emit(),
            "end_track": self._end,
            "begin_track": self._begin,
            "reopen_track": lambda row, _: self._do(partial(edits.reopen, track=row.track)),
            "reclassify_track": self._reclassify,
            "delete_track": self._delete,
        }
        for name, command in commands.items():
            run_in_order = partial(session.queue.run_in_order, is_independent=False)
            session.actions.on(name, partial(run_in_order, partial(self._on_chosen, command)))
            session.actions[name].setAutoRepeat(False)
        tracks.edits.written.connect(self._report_edit)
        tracks.edits.undone.connect(
            lambda edit: session.messages.informed.emit(f"Undone: {edit.text}.")
        )
        tracks.edits.failed.connect(session.messages.report)
        session.changed.connect(self._enable)
        self._enable()

    def join(self, other: int) -> None:
        """Join two tracks. The older keeps its number and class, so this reverses a split."""
        row, partner = self._tracks.chosen, self._tracks.open_clip.rows.get(other)
        if row and partner and not (self._is_locked(row) or self._is_locked(partner)):
            older, newer = sorted((row.track, other))
            self._do(partial(edits.join, track=older, other=newer))

    def give_class(self, class_id: int) -> None:
        row, project = self._tracks.chosen, self._session.folder.project
        if row and project and not self._is_locked(row):
            track = row.track

            def plan(table: TrackTable) -> TrackEdit:
                # A new class has its lasting id only once it is saved, which it is by now.
                return edits.reclassify(table, track, project.classes.lasting_id(class_id))

            self._do(plan)

    def _on_chosen(self, command: Callable[[TrackRow, int], object]) -> None:
        row, frame = self._tracks.chosen, self._tracks.player.playhead
        if row and frame is not None:
            command(row, frame)

    def _do(self, plan: Plan) -> None:
        if table := self._tracks.open_clip.table:
            self._tracks.edits.do(table.clip, plan)

    def _accept_range(self, *_: object) -> None:
        if span := self._tracks.active_range:
            tracks = [row.track for row in self._tracks.rows_of(span)]
            self._do(partial(edits.accept, tracks=tracks, frames=span.frames))

    def _split(self, row: TrackRow, frame: int) -> None:
        if project := self._session.folder.project:
            # Redo gives the same number again, which later edits name.
            number = cache(lambda: project.new_tracks(1)[0])
            self._do(partial(edits.split, track=row.track, frame=frame, new_track=number))

    def _end(self, row: TrackRow, frame: int) -> None:
        plan = partial(edits.end, track=row.track, frame=frame)
        self._remove(plan, row, slice(frame + 1, None), "after this frame", "End it here")

    def _begin(self, row: TrackRow, frame: int) -> None:
        plan = partial(edits.begin, track=row.track, frame=frame)
        self._remove(plan, row, slice(frame), "before this frame", "Begin it here")

    def _delete(self, row: TrackRow, _: int) -> None:
        self._remove(partial(edits.delete, track=row.track), row, slice(None), "", "Delete it")

    def _remove(self, plan: Plan, row: TrackRow, frames: slice, where: str, verb: str) -> None:
        """Run an edit that removes the masks on `frames`. Ask first if any is accepted."""
        lost = int(row.accepted[frames].sum())
        if lost and self._is_locked(row):
            return
        if lost:
            masks = f"{counted(lost, 'accepted mask')} {where}".strip()
            question = f"Track {row.track} has {masks}, which this removes."
            self.confirmation_needed.emit(question, verb, partial(self._do, plan))
        else:
            self._do(plan)

    def _is_locked(self, row: TrackRow) -> bool:
        """Return whether the track's class is locked, and if so tell the user."""
        if is_locked := self._session.classes.all.is_locked(row.class_id):
            self._session.messages.informed.emit(f"The class of track {row.track} is locked.")
        return is_locked

    def _reclassify(self, *_: object) -> None:
        if current := self._session.classes.current:
            self.give_class(current.id)

    def _report_edit(self, edit: TrackEdit) -> None:
        undo = self._session.actions.key_text("undo")
        self._session.messages.informed.emit(f"{edit.text}. {undo} takes that back.")

    def _enable(self) -> None:
        actions, tracks = self._session.actions, self._tracks
        row, frame = tracks.chosen, tracks.player.playhead or 0
        actions.enable(row, "end_track", "begin_track", "reclassify_track", "delete_track")
        actions.enable(row and row.masked[:frame].any() and row.masked[frame:].any(), "split_track")
        actions.enable(row and (row.begins or row.ends), "reopen_track")
        actions.enable(len(tracks.open_clip.rows) > 1, "join_tracks")
        actions.enable(tracks.drafts_in_range, "accept_stretch")
