"""The commands that track, play and step through a clip."""

from collections.abc import Callable
from functools import partial

from PySide6.QtCore import QObject, Signal

from divseg_engine.core.report import Report, counted
from divseg_engine.project.document import Document
from divseg_engine.project.labels.drafts import is_same_object
from divseg_engine.project.tracks.changes import put_in_track
from divseg_engine.project.tracks.table import UNCERTAIN_PRIORITY, TrackRow
from divseg_gui.document.session import Session
from divseg_gui.features.segment.proposer import Proposer
from divseg_gui.features.video.tracks import Tracks

_MAX_RANKED_FRAMES = 10_000


class ClipCommands(QObject):
    # The question, the text of the confirming button, and what that button calls.
    confirmation_needed = Signal(str, str, object)
    # A track whose draft differs from the new mask, and a callback that takes `as_part`.
    part_or_whole_needed = Signal(int, object)

    def __init__(self, session: Session, proposer: Proposer, tracks: Tracks) -> None:
        super().__init__(session)
        self._session, self._tracks = session, tracks
        self._proposer = proposer
        actions = session.actions
        # The uncertain frames that were visited, so that the command goes to the next one.
        self._visited: set[int] = set()
        moves: dict[str, Callable[[], object]] = {
            "play": self._toggle_playing,
            "first_frame": partial(self._go_to, 0),
            "last_frame": partial(self._go_to, -1),
            "doubtful_frame": self._go_to_uncertain,
            "previous_track": partial(self._step_track, -1),
            "next_track": partial(self._step_track, 1),
        }
        for name, move in moves.items():
            actions.on(name, partial(session.queue.run_in_order, move))
        actions.on("track", self._toggle_tracking)
        actions.on("add_to_track", lambda: session.queue.run_when_solved(self._add_to_track))
        for name in ("track", "play"):
            actions[name].setAutoRepeat(False)
        tracks.tracking.finished.connect(self._report_end)
        tracks.tracking.failed.connect(session.messages.report)
        tracks.corrections.reclassified.connect(self._report_class_change)
        for signal in (tracks.open_clip.replaced, tracks.tracking.finished):
            signal.connect(self._visited.clear)
        session.changed.connect(self._enable)
        self._enable()

    def _toggle_tracking(self) -> None:
        if self._tracks.tracking.request:
            self._tracks.tracking.stop()
        else:
            self._session.queue.run_when_solved(self._track)

    def _track(self) -> None:
        tracks, session = self._tracks, self._session
        table, document = tracks.open_clip.table, session.photo.document
        if table is None or document is None:
            return
        # A person who presses Track while a pick is shown wants to track that object.
        if tracks.is_clip and document.has_pending_edits and document.mask:
            session.photo.accept()
        if not (table.untracked or tracks.open_clip.rows):
            self._session.messages.informed.emit(
                "Outline an object on one frame first, and accept it."
            )
        elif tracks.is_clip:
            tracks.track_all()
        else:
            self.confirmation_needed.emit(
                f"These {len(table.clip.names):,} photos are not named as the frames of a clip. "
                "Track the accepted objects through them, in the order of their names?",
                "Track",
                tracks.track_all,
            )

    def _report_end(self, report: Report) -> None:
        if report.skipped:
            frames = counted(len(report.skipped), "frame")
            self._session.messages.warned.emit(f"Tracking skipped {frames}. {report.skipped[0]}")
        elif self._tracks.tracking.found_no_work:
            self._session.messages.informed.emit("Every frame is tracked already.")

    def _report_class_change(self, track: int) -> None:
        key = self._session.actions.key_text("reclassify_track")
        self._session.messages.informed.emit(
            f"Only this frame has changed. {key} gives all of track {track} the current class."
        )

    def _toggle_playing(self) -> None:
        player = self._tracks.player
        (player.stop if player.playing else player.play)()

    def _go_to(self, frame: int) -> None:
        if table := self._tracks.open_clip.table:
            self._session.navigator.go_to(table.clip.names[frame])

    def _go_to_uncertain(self) -> None:
        table, tracks = self._tracks.open_clip.table, self._tracks
        classes = self._session.classes.all
        if not (table and (ranked := table.by_review_priority(classes, _MAX_RANKED_FRAMES))):
            return
        if tracks.player.playhead not in self._visited or len(self._visited) >= len(ranked):
            self._visited.clear()
        frame, track = next((each for each in ranked if each[0] not in self._visited), ranked[0])
        self._visited.add(frame)
        priority = table.row(track).review_priorities[frame]
        is_fine = len(self._visited) == 1 and priority < UNCERTAIN_PRIORITY
        note = "No frame is uncertain. This one is the least certain." if is_fine else ""
        tracks.show(frame, track, note)

    def _step_track(self, step: int) -> None:
        tracks = self._tracks
        numbers, row, frame = list(tracks.open_clip.rows), tracks.chosen, tracks.player.playhead
        if row and frame is not None:
            tracks.show(frame, numbers[(numbers.index(row.track) + step) % len(numbers)])

    def _add_to_track(self) -> None:
        """Make the pick or the selected object the chosen track's mask on this frame."""
        tracks, document, row = self._tracks, self._session.photo.document, self._tracks.chosen
        if not (document and row and tracks.can_take_mask) or self._session.navigator.loading:
            return
        selected = tracks.untracked_selection
        mask = selected.mask if selected else document.mask
        drafts = (item for item in document.labels.drafts if item.track == row.track)
        own = document.unfinished.reopened, selected and selected.id
        put = partial(self._put_in_track, document, row)
        if mask and any(x.id not in own and not is_same_object(x.mask, mask) for x in drafts):
            self.part_or_whole_needed.emit(row.track, put)
        else:
            put(as_part=False)

    def _put_in_track(self, document: Document, row: TrackRow, as_part: bool) -> None:
        tracks = self._tracks
        if document is not self._session.photo.document:
            return
        join = partial(put_in_track, track=row.track, class_id=row.class_id, as_part=as_part)
        if item := tracks.untracked_selection:
            document.apply(partial(join, object_id=item.id))
        elif number := _accept(document, row.class_id):
            document.apply(partial(join, object_id=number), step=False)
            self._proposer.use_probability(None)
            tracks.track_again(row.track)

    def _enable(self) -> None:
        actions, tracks = self._session.actions, self._tracks
        table, rows = tracks.open_clip.table, tracks.open_clip.rows
        actions.enable(table or tracks.tracking.request, "track")
        actions.enable(table, "play", "first_frame", "last_frame")
        actions.enable(rows, "previous_track", "next_track")
        actions.enable(any(row.drafted.any() for row in rows.values()), "doubtful_frame")
        document = self._session.photo.document
        is_drawing = document and (document.unfinished or self._proposer.busy)
        actions.enable(
            tracks.untracked_selection or (is_drawing and tracks.can_take_mask), "add_to_track"
        )


def _accept(document: Document, class_id: int) -> int | None:
    """Accept the unfinished object, and return its id."""
    number = document.unfinished.reopened or document.last_id + 1
    return number if document.accept(class_id) else None
