"""Draws the timeline: a ruler, a row for each track, and the playhead."""

from dataclasses import replace

import numpy as np
from PySide6.QtCore import QEvent, QPointF, QRect, QRectF, Qt
from PySide6.QtGui import QColor, QPainter, QPaintEvent, QPen, QPixmap, QPolygonF, QResizeEvent
from PySide6.QtWidgets import QAbstractScrollArea

from divseg_engine.imaging.clips import Clip, format_time
from divseg_engine.project.tracks.colours import track_colour
from divseg_engine.project.tracks.table import FrameState, TrackRow
from divseg_gui.document.session import Session
from divseg_gui.features.video.tracks import Tracks
from divseg_gui.features.video.widgets.frame_symbols import draw_state
from divseg_gui.features.video.widgets.time_axis import TimeAxis
from divseg_gui.widgets.theme import colours

# In logical pixels.
RULER_HEIGHT, ROW_HEIGHT = 18, 20
_NAMES_WIDTH, _RIGHT_MARGIN, _TICK_ROOM = 104, 6, 72
_SECONDS = (0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 1800, 3600, 36_000, 360_000)
_MIDDLE = Qt.AlignmentFlag.AlignVCenter


def track_title(session: Session, row: TrackRow) -> str:
    found = session.classes.all.get(row.class_id)
    return " ".join(f"{row.track} · {found.name}".split()) if found else str(row.track)


class TrackRowsView(QAbstractScrollArea):
    """Draws the visible rows into a cached pixmap when they change, and the playhead over it."""

    def __init__(self, session: Session, tracks: Tracks) -> None:
        super().__init__()
        self._session, self._tracks = session, tracks
        self.axis = TimeAxis(1, 0, 1)
        self._max_rows = 3
        self._cache: QPixmap | None = None
        self._cached_key: object = None
        self._followed: tuple[int | None, int | None] = None, None
        self.setFrameShape(QAbstractScrollArea.Shape.NoFrame)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self._tracks.open_clip.replaced.connect(self._show_all)
        self._tracks.changed.connect(self._follow_tracks)
        for signal in (self._tracks.player.changed, session.navigator.changed):
            signal.connect(self._follow_playhead)
        self._follow_tracks()

    def limit_rows(self, most: int) -> None:
        self._max_rows = most
        self._follow_tracks()

    def set_axis(self, axis: TimeAxis) -> None:
        axis = replace(axis, left=_NAMES_WIDTH, right=self.viewport().width() - _RIGHT_MARGIN)
        if axis != self.axis:
            self.axis = axis
            self.viewport().update()

    def row_at(self, y: float) -> TrackRow | None:
        index, rows = int((y - RULER_HEIGHT) // ROW_HEIGHT), self._rows_in_view()
        return rows[index] if 0 <= index < len(rows) else None

    def middle_of(self, frame: int, track: int | None = None) -> QPointF:
        """Return the centre of a frame in a track's row, or on the ruler."""
        numbers = [row.track for row in self._rows_in_view()]
        is_row = track in numbers
        y = _top(numbers.index(track)) + ROW_HEIGHT / 2 if track and is_row else RULER_HEIGHT / 2
        return QPointF(self.axis.x(frame + 0.5), y)

    def scrollContentsBy(self, dx: int, dy: int) -> None:
        self.viewport().update()

    def resizeEvent(self, event: QResizeEvent) -> None:
        self.set_axis(self.axis)
        self.viewport().update()

    def changeEvent(self, event: QEvent) -> None:
        self._cache = None
        super().changeEvent(event)

    def paintEvent(self, event: QPaintEvent) -> None:
        table, ratio = self._tracks.open_clip.table, self.devicePixelRatioF()
        if table is None:
            return
        key = self._cache_key(table.clip), ratio
        if self._cache is None or key != self._cached_key:
            self._cached_key = key
            self._cache = QPixmap(self.viewport().size() * ratio)
            self._cache.setDevicePixelRatio(ratio)
            self._cache.fill(QColor(colours().panel))
            with QPainter(self._cache) as painter:
                painter.setRenderHint(QPainter.RenderHint.Antialiasing)
                painter.setFont(self.font())
                for index, row in enumerate(self._rows_in_view()):
                    self._draw_row(painter, row, _top(index))
                self._draw_ruler(painter, table.clip)
        with QPainter(self.viewport()) as painter:
            painter.drawPixmap(0, 0, self._cache)
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            self._draw_range(painter)
            self._draw_playhead(painter)

    def _rows_in_view(self) -> list[TrackRow]:
        first = self.verticalScrollBar().value()
        return list(self._tracks.open_clip.rows.values())[first : first + self._max_rows]

    def _cache_key(self, clip: Clip) -> object:
        """Return all that the cached pixmap depends on, besides the theme and the font."""
        rows = [
            (track_title(self._session, r), r.states.tobytes(), set(r.begins), set(r.ends))
            for r in self._rows_in_view()
        ]
        chosen = self._tracks.chosen
        return clip, self.axis, self.viewport().size(), rows, chosen and chosen.track

    def _show_all(self) -> None:
        table = self._tracks.open_clip.table
        frame_count = len(table.clip.names) if table else 1
        self.set_axis(TimeAxis(frame_count, 0, frame_count))

    def _follow_tracks(self) -> None:
        numbers, bar = list(self._tracks.open_clip.rows), self.verticalScrollBar()
        shown, chosen = min(len(numbers), self._max_rows), self._tracks.chosen
        # A first track needs no more room, so the photo stays where it is.
        self.setFixedHeight(_top(max(shown, 1)) + 1)
        bar.setRange(0, len(numbers) - shown)
        bar.setPageStep(max(shown, 1))
        if chosen and chosen.track != self._followed[0]:
            self._followed, index = (chosen.track, self._followed[1]), numbers.index(chosen.track)
            bar.setValue(min(max(bar.value(), index - shown + 1), index))
        self.viewport().update()

    def _follow_playhead(self) -> None:
        playhead = self._tracks.player.playhead
        if playhead is not None and playhead != self._followed[1]:
            self._followed = self._followed[0], playhead
            self.set_axis(self.axis.holding(playhead))
        self.viewport().update()

    def _draw_ruler(self, painter: QPainter, clip: Clip) -> None:
        axis, theme = self.axis, colours()
        if not self._tracks.open_clip.rows:
            self._draw_background(painter, _top(0))
            painter.setPen(QColor(theme.muted))
            painter.drawText(QRect(8, _top(0), _NAMES_WIDTH, ROW_HEIGHT), _MIDDLE, "No tracks yet")
        font = painter.font()
        font.setPointSizeF(font.pointSizeF() * 0.85)
        painter.setFont(font)
        free_from = -1.0
        for frame, text in _ticks(clip, axis):
            x, width = round(axis.x(frame)), painter.fontMetrics().horizontalAdvance(text)
            if x >= free_from and x + width + 4 <= self.viewport().width():
                free_from = x + width + 12
                painter.fillRect(x, RULER_HEIGHT - 9, 1, 9, QColor(theme.faint))
                painter.setPen(QColor(theme.muted))
                painter.drawText(QRect(x + 4, 0, width + 2, RULER_HEIGHT - 2), _MIDDLE, text)

    def _draw_background(self, painter: QPainter, top: int) -> None:
        painter.setPen(Qt.PenStyle.NoPen)
        painter.setBrush(QColor(colours().field))
        background = QRectF(
            self.axis.left, top + 1, self.axis.right - self.axis.left, ROW_HEIGHT - 2
        )
        painter.drawRoundedRect(background, 3, 3)

    def _draw_row(self, painter: QPainter, row: TrackRow, top: int) -> None:
        axis, theme, colour = self.axis, colours(), track_colour(row.track)
        is_chosen, y = row is self._tracks.chosen, top + ROW_HEIGHT // 2
        self._draw_background(painter, top)
        if is_chosen:
            painter.setBrush(QColor(theme.accent_soft))
            painter.drawRoundedRect(QRectF(0, top + 1, _NAMES_WIDTH - 6, ROW_HEIGHT - 2), 5, 5)
        painter.setBrush(QColor(colour))
        painter.drawEllipse(QPointF(11, y), 4.5, 4.5)
        room = QRect(21, top, _NAMES_WIDTH - 30, ROW_HEIGHT)
        title = track_title(self._session, row)
        painter.setPen(QColor(theme.text if is_chosen else theme.muted))
        elided = self.fontMetrics().elidedText(title, Qt.TextElideMode.ElideRight, room.width())
        painter.drawText(room, _MIDDLE, elided)
        # Many frames may share a pixel, so the most important state is drawn last.
        for state, marks in (
            (FrameState.ABSENT, row.states == FrameState.ABSENT),
            (FrameState.DRAFT, row.drafted),
            (FrameState.ACCEPTED, row.accepted),
            (FrameState.UNCERTAIN, row.states == FrameState.UNCERTAIN),
        ):
            draw_state(painter, state, axis.runs(marks), y, colour, axis.pitch)
        for cut in (*row.begins, *(frame + 1 for frame in row.ends)):
            if axis.first <= cut <= axis.first + axis.shown:
                painter.fillRect(
                    round(axis.x(cut)) - 1, top + 1, 2, ROW_HEIGHT - 2, QColor(theme.text)
                )

    def _draw_range(self, painter: QPainter) -> None:
        span, axis = self._tracks.active_range, self.axis
        if span is None or (self._tracks.player.moves and not self._tracks.marked):
            return
        left = max(axis.x(span.frames.start), axis.left)
        right = min(axis.x(span.frames.stop), axis.right)
        accent = QColor(colours().accent_text)
        painter.setPen(QPen(accent, 1))
        accent.setAlphaF(0.22 if self._tracks.marked else 0.08)
        painter.setBrush(accent)
        for index, row in enumerate(self._rows_in_view()):
            if left < right and span.track in (None, row.track):
                box = QRectF(
                    round(left) + 0.5, _top(index) + 1.5, round(right - left), ROW_HEIGHT - 3
                )
                painter.drawRoundedRect(box, 3, 3)

    def _draw_playhead(self, painter: QPainter) -> None:
        playhead, axis = self._tracks.player.playhead, self.axis
        if playhead is not None and axis.first <= playhead < axis.first + axis.shown:
            x, colour = round(axis.x(playhead + 0.5)), QColor(colours().text)
            painter.fillRect(x - 1, RULER_HEIGHT - 4, 2, self.viewport().height(), colour)
            painter.setPen(Qt.PenStyle.NoPen)
            painter.setBrush(colour)
            tip, base = RULER_HEIGHT, RULER_HEIGHT - 7
            painter.drawPolygon(
                QPolygonF([QPointF(x - 5, base), QPointF(x + 5, base), QPointF(x, tip)])
            )


def _top(index: int) -> int:
    return RULER_HEIGHT + index * ROW_HEIGHT


def _ticks(clip: Clip, axis: TimeAxis) -> list[tuple[float, str]]:
    """Return (position in frames, text) for round times, or else for round frame numbers."""
    frames = np.arange(axis.first, axis.first + axis.shown)
    count = max((axis.right - axis.left) // _TICK_ROOM, 1)
    if not clip.from_video:
        steps = (digit * 10**power for power in range(9) for digit in (1, 2, 5))
        step = next(each for each in steps if each * count >= axis.shown)
        return [(frame, f"{frame + 1:,}") for frame in frames[(frames + 1) % step == 0].tolist()]
    times = np.array(clip.times[axis.first : axis.first + axis.shown])
    gap = next((each for each in _SECONDS if each * count >= np.ptp(times)), np.ptp(times))
    marks = np.arange(np.ceil(times[0] / gap), np.floor(times[-1] / gap) + 1) * gap
    cut = -3 if gap >= 1 else -1
    return [(float(np.interp(mark, times, frames)), format_time(mark)[:cut]) for mark in marks]
