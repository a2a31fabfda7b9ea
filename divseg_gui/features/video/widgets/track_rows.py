"""The mouse's gestures on the timeline's rows."""

from PySide6.QtCore import QEvent, QPoint, QPointF, Qt, Signal
from PySide6.QtGui import QContextMenuEvent, QHelpEvent, QMouseEvent, QWheelEvent
from PySide6.QtWidgets import QToolTip

from divseg_engine.project.tracks.table import FrameState
from divseg_gui.document.session import Session
from divseg_gui.features.video.tracks import FrameRange, Tracks
from divseg_gui.features.video.widgets.frame_symbols import STATE_NAMES
from divseg_gui.features.video.widgets.track_rows_view import TrackRowsView, track_title
from divseg_gui.widgets.controls import described, plain_tooltip

_ZOOM_STEP, _NOTCH = 1.4, 120
# One notch of the wheel pans by this share of the frames in view.
_PAN_SHARE = 0.15
# A click may miss a single thin frame by this many logical pixels.
_SNAP = 3
_HELP = "Drag to scrub. Shift+drag marks a range. Ctrl+wheel zooms. Right-click edits a track."
_Keys = Qt.KeyboardModifier


class TrackRows(TrackRowsView):
    menu_wanted = Signal(QPoint)  # on the screen

    def __init__(self, session: Session, tracks: Tracks) -> None:
        super().__init__(session, tracks)
        described(self, "Timeline", _HELP)
        # Its keys are the window's commands, so the canvas keeps the focus.
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self._pressed: tuple[QPointF, int | None] | None = None
        self._is_drag = False
        # The frame at which the range that is being marked began.
        self._anchor: int | None = None

    def mousePressEvent(self, event: QMouseEvent) -> None:
        tracks, at = self._tracks, event.position()
        row, playhead = self.row_at(at.y()), tracks.player.playhead
        if event.button() != Qt.MouseButton.LeftButton or playhead is None:
            return
        if row:
            tracks.choose(row.track)
        if at.x() < self.axis.left:
            if row:
                tracks.show(playhead, row.track)
            return
        self._pressed, self._anchor = (at, row.track if row else None), None
        self._is_drag = False
        if event.modifiers() & _Keys.ShiftModifier:
            self._anchor = playhead
        else:
            tracks.mark(None)
        self._drag_to(self._snapped(at))

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        if self._pressed is None:
            return
        x, began = event.position().x(), self._pressed[0].x()
        if not self._is_drag and abs(x - began) > _SNAP:
            self._is_drag = True
            # A click marks from the playhead, and a drag from where it began.
            self._anchor = None if self._anchor is None else self.axis.frame(began)
        if self._is_drag:
            self._drag_to(self.axis.frame(x))

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        if self._pressed and event.button() == Qt.MouseButton.LeftButton:
            (_, track), self._pressed = self._pressed, None
            self._tracks.player.stop()
            if track and (playhead := self._tracks.player.playhead) is not None:
                self._tracks.show(playhead, track)

    def mouseDoubleClickEvent(self, event: QMouseEvent) -> None:
        if event.button() == Qt.MouseButton.LeftButton:
            row = self.row_at(event.position().y())
            self._tracks.mark(FrameRange(range(self.axis.frame_count), row.track if row else None))

    def wheelEvent(self, event: QWheelEvent) -> None:
        turn, keys = event.angleDelta(), event.modifiers()
        sideways = turn.x() or (turn.y() if keys & _Keys.ShiftModifier else 0)
        if keys & _Keys.ControlModifier:
            self.set_axis(self.axis.zoomed(_ZOOM_STEP ** (turn.y() / _NOTCH), event.position().x()))
        elif abs(sideways) >= abs(turn.y()):
            self.set_axis(self.axis.moved(-round(sideways / _NOTCH * self.axis.shown * _PAN_SHARE)))
        else:
            super().wheelEvent(event)

    def contextMenuEvent(self, event: QContextMenuEvent) -> None:
        """Move the playhead to the click, because the menu's edits act at the playhead."""
        at, playhead = QPointF(event.pos()), self._tracks.player.playhead
        if (row := self.row_at(at.y())) and playhead is not None:
            self._tracks.show(
                self._snapped(at) if at.x() >= self.axis.left else playhead, row.track
            )
            self.menu_wanted.emit(event.globalPos())

    def viewportEvent(self, event: QEvent) -> bool:
        if isinstance(event, QHelpEvent) and event.type() == QEvent.Type.ToolTip:
            QToolTip.showText(
                event.globalPos(), plain_tooltip(self.tooltip_at(QPointF(event.pos()))), self
            )
            return True
        return super().viewportEvent(event)

    def tooltip_at(self, at: QPointF) -> str:
        row, frame = self.row_at(at.y()), self._snapped(at)
        if row is None:
            return _HELP
        title = f"Track {track_title(self._session, row)}"
        if at.x() < self.axis.left:
            return title
        state = STATE_NAMES.get(row.state(frame), "not tracked")
        return f"{title}, frame {frame + 1:,}: {state}"

    def _snapped(self, at: QPointF) -> int:
        """Return the frame under a point, or an uncertain or single accepted one drawn there."""
        row, frame = self.row_at(at.y()), self.axis.frame(at.x())
        if row is None or self.axis.pitch >= _SNAP:
            return frame
        first, last = self.axis.frame(at.x() - _SNAP), self.axis.frame(at.x() + _SNAP)
        states = row.states[first : last + 1]
        if FrameState.UNCERTAIN in states:
            return first + int(row.review_priorities[first : last + 1].argmax())
        return first + int(states.argmax()) if (states == FrameState.ACCEPTED).sum() == 1 else frame

    def _drag_to(self, frame: int) -> None:
        self._tracks.player.scrub(frame)
        if self._pressed and self._anchor is not None:
            frames = range(min(self._anchor, frame), max(self._anchor, frame) + 1)
            self._tracks.mark(FrameRange(frames, self._pressed[1]))
