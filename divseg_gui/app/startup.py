"""Shows the window at once, then the canvas with the photo, and builds the rest around it."""

import time
from concurrent.futures import Future
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from PySide6.QtCore import (
    QEvent,
    QMargins,
    QMetaObject,
    QObject,
    QPoint,
    Qt,
    QTimer,
    Signal,
    SignalInstance,
)
from PySide6.QtGui import QGuiApplication, QKeyEvent

from divseg_gui.app.window import Window
from divseg_gui.core.tools import allowed_width
from divseg_gui.widgets.theme import apply_colours

if TYPE_CHECKING:
    from divseg_gui.document.loading import OpenedFolder

# How long to wait for the first paint, which a hidden window never gets, and for the photo.
_FRAME_SECONDS, _PHOTO_SECONDS = 0.5, 3.0
_POLL_MS = 2
# The room for the panels around the canvas at the first start, in logical pixels. The gallery adds
# a share of the window's height.
_DEFAULT_MARGINS, _CARDS_SHARE = (225, 110, 233, 76), 0.16
_Key, _Type = Qt.Key, QEvent.Type
# These keys only modify a mouse gesture, which the canvas handles alone.
_MODIFIER_KEYS = (_Key.Key_Shift, _Key.Key_Control, _Key.Key_Alt, _Key.Key_Meta, _Key.Key_Space)
_KEYS = (_Type.ShortcutOverride, _Type.KeyPress)
_MERGES_MOVES = Qt.ApplicationAttribute.AA_CompressHighFrequencyEvents


class StagedStartup(QObject):
    """Builds one part of the window per turn of the event loop, and pauses during a stroke.

    A key press or a finished gesture needs the whole window, so it builds the rest at once.
    """

    ended = Signal()

    def __init__(self, window: Window, path: Path | None) -> None:
        super().__init__(window)
        self._window, self._path = window, path
        self._opening: Future[OpenedFolder] | None = None
        self._connections: list[QMetaObject.Connection] = []
        self._has_ended = self._has_canvas = self._has_photo = self._is_painted = False
        self._began = time.monotonic()
        self._merged_moves = QGuiApplication.testAttribute(_MERGES_MOVES)
        self._timer = QTimer(self, interval=_POLL_MS)
        self._timer.timeout.connect(self._next_step)

    def begin(self) -> None:
        """Show the window."""
        window = self._window
        window.installEventFilter(self)
        if self._path is None:
            self.end()
            window.show()
            return
        apply_colours(window.settings.values.theme)
        window.setWindowTitle("divseg")
        # Mouse moves queue up while a part is built. Merging them would change a stroke's shape.
        QGuiApplication.setAttribute(_MERGES_MOVES, False)
        window.show()
        # The native window receives input before Qt routes it to a widget.
        window.windowHandle().installEventFilter(self)
        self._timer.start()

    def end(self) -> None:
        """Build all that is still missing."""
        if self._has_ended:
            return
        self._has_ended = True
        self._timer.stop()
        QGuiApplication.setAttribute(_MERGES_MOVES, self._merged_moves)
        if handle := self._window.windowHandle():
            handle.removeEventFilter(self)
        for connection in self._connections:
            QObject.disconnect(connection)
        opening = self._path and self._open(self._path)
        self._window.finish_building()
        self._opening = None
        self.ended.emit()
        if self._path and opening:
            self._window.session.opener.take_over(self._path, opening)

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        kind = event.type()
        if kind == _Type.Close and watched is self._window:
            if self._has_canvas:
                self._window.canvas.pointer.finish()
            self.end()
            self._remember_margins()
        elif self._has_ended:
            pass
        elif kind == _Type.Paint:
            self._is_painted = True
        elif kind == _Type.Resize and watched is self._window:
            self._place_canvas()
        elif kind in _KEYS and isinstance(event, QKeyEvent):
            is_command = event.key() not in _MODIFIER_KEYS
            if is_command and not self._is_pointer_down:
                self.end()
        return False

    @property
    def _is_pointer_down(self) -> bool:
        is_pressed = QGuiApplication.mouseButtons() != Qt.MouseButton.NoButton
        return is_pressed or (self._has_canvas and self._window.canvas.pointer.is_down)

    def _next_step(self) -> None:
        waited = time.monotonic() - self._began
        if self._path is None or (not self._is_painted and waited < _FRAME_SECONDS):
            return
        if self._opening is None:
            self._open(self._path)
        elif not self._has_canvas:
            self._show_canvas()
        elif not self._has_photo and self._opening.done():
            self._show_photo(self._opening)
        elif self._is_pointer_down:
            pass
        elif self._window.steps_left > 1:
            self._window.build_next_part()
        elif self._opening.done() or waited > _PHOTO_SECONDS:
            self.end()

    def _open(self, path: Path) -> "Future[OpenedFolder]":
        from divseg_gui.document.loading import begin_opening

        self._opening = self._opening or begin_opening(path)
        return self._opening

    def _show_canvas(self) -> None:
        self._window.build_next_part()
        self._has_canvas, canvas = True, self._window.canvas
        gestures = canvas.pointer.stroked, canvas.pointer.clicked, canvas.pointer.selected
        self._connections = [
            each.connect(partial(self._finish_and_repeat, each)) for each in gestures
        ]
        canvas.setParent(self._window)
        canvas.lower()
        self._place_canvas()
        canvas.show()
        canvas.setFocus()

    def _show_photo(self, opening: "Future[OpenedFolder]") -> None:
        """Show the photo on the canvas. If it cannot be read, the finished window reports why."""
        if not opening.exception():
            canvas, pyramid = self._window.canvas, opening.result().first.prepared.pyramid
            width = self._window.settings.values.brush_share * max(pyramid.shape)
            canvas.pointer.radius = allowed_width(width) / 2
            canvas.show_photo(pyramid)
        self._has_photo = True

    def _finish_and_repeat(self, gesture: SignalInstance, *details: object) -> None:
        self.end()
        gesture.emit(*details)

    def _place_canvas(self) -> None:
        window, margins = self._window, self._window.settings.values.canvas_margins
        if len(margins) != 4:
            margins = list(_DEFAULT_MARGINS)
            margins[3] += round(window.height() * _CARDS_SHARE)
        place = window.rect() - QMargins(*margins)
        if self._has_canvas:
            window.canvas.setGeometry(place if place.isValid() else window.rect())

    def _remember_margins(self) -> None:
        """Store the canvas's position, so that the photo does not move during the next start."""
        window, canvas = self._window, self._window.canvas
        if canvas.isVisible():
            corner, spare = canvas.mapTo(window, QPoint()), window.size() - canvas.size()
            left, top = corner.x(), corner.y()
            margins = [left, top, spare.width() - left, spare.height() - top]
            window.settings.update(canvas_margins=margins)
