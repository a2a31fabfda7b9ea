"""The window's first moments: it shows the photo and takes strokes while the rest is built.

First comes a glimpse of the photo, then the canvas in its place, and then all that lies around.
"""

import time
from concurrent.futures import Future, wait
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
from PySide6.QtGui import QGuiApplication, QKeyEvent, QMouseEvent

from divseg_gui.app.startup_preview import Glimpse
from divseg_gui.app.window import Window
from divseg_gui.core.tools import allowed_width
from divseg_gui.widgets.theme import apply_colours

if TYPE_CHECKING:
    from divseg_gui.document.loading import OpenedFolder

# How long to wait for a frame in a window that may be out of sight, and for the photo.
_FRAME_SECONDS, _PHOTO_SECONDS = 0.5, 3.0
_POLL_MS = 2
# What lies around the canvas at a first start, in logical pixels. The cards grow with the window.
_FIRST_MARGINS, _CARDS_SHARE = (225, 110, 233, 76), 0.16
_Key, _Type = Qt.Key, QEvent.Type
# These mean nothing without the mouse, and the canvas handles them alone.
_HELD_KEYS = (_Key.Key_Shift, _Key.Key_Control, _Key.Key_Alt, _Key.Key_Meta, _Key.Key_Space)
_KEYS = (_Type.ShortcutOverride, _Type.KeyPress)
_POINTING = (_Type.MouseButtonPress, _Type.TabletPress, _Type.Wheel, _Type.NativeGesture)
_MERGES_MOVES = Qt.ApplicationAttribute.AA_CompressHighFrequencyEvents


class StagedStartup(QObject):
    """Furnishes a bare window, a step at each turn of the event loop, and never under a stroke.

    Input brings forward what it needs: a press the canvas, and a key or a finished gesture all.
    """

    ended = Signal()

    def __init__(self, window: Window, path: Path | None) -> None:
        super().__init__(window)
        self._window, self._path = window, path
        self._glimpse: Glimpse | None = None
        self._opening: Future[OpenedFolder] | None = None
        self._listening: list[QMetaObject.Connection] = []
        self._has_ended = self._has_canvas = self._is_painted = False
        self._began = time.monotonic()
        self._merged_moves = QGuiApplication.testAttribute(_MERGES_MOVES)
        self._timer = QTimer(self, interval=_POLL_MS)
        self._timer.timeout.connect(self._go_on)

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
        # Moves that queue up during a step keep a stroke's shape.
        QGuiApplication.setAttribute(_MERGES_MOVES, False)
        self._glimpse = Glimpse(window)
        self._glimpse.installEventFilter(self)
        self._place()
        self._glimpse.look_at(self._path)
        window.show()
        # It hears of input before any widget is chosen for it.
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
        for connection in self._listening:
            QObject.disconnect(connection)
        opening = self._path and self._open(self._path)
        self._window.finish_building()
        self._drop_glimpse()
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
            self._place()
        elif kind == _Type.MouseButtonPress and self._glimpse and isinstance(event, QMouseEvent):
            # Not the repeated press, nor the copies that widgets get.
            is_first = watched.isWindowType() and event.spontaneous()
            return is_first and self._catch_up_and_repeat(event)
        elif kind in _POINTING or kind in _KEYS:
            self._catch_up()
            is_command = isinstance(event, QKeyEvent) and event.key() not in _HELD_KEYS
            if is_command and not self._is_held:
                self.end()
        return False

    @property
    def _is_held(self) -> bool:
        is_pressed = QGuiApplication.mouseButtons() != Qt.MouseButton.NoButton
        return is_pressed or (self._has_canvas and self._window.canvas.pointer.is_down)

    def _go_on(self) -> None:
        waited = time.monotonic() - self._began
        if self._path is None or (not self._is_painted and waited < _FRAME_SECONDS):
            return
        if self._opening is None:
            self._open(self._path)
        elif not self._has_canvas:
            self._take_canvas()
        elif self._glimpse and self._opening.done():
            self._show_photo(self._opening)
        elif self._is_held:
            pass
        elif self._window.steps_left > 1:
            self._window.build_next_part()
        elif self._opening.done() or waited > _PHOTO_SECONDS:
            self.end()

    def _catch_up(self) -> None:
        """Put the canvas under the pointer, with the photo if the user has seen one."""
        if self._path and self._glimpse:
            opening = self._open(self._path)
            self._take_canvas()
            wait([opening], 0 if self._glimpse.picture.isNull() else _PHOTO_SECONDS)
            if opening.done():
                self._show_photo(opening)

    def _catch_up_and_repeat(self, press: QMouseEvent) -> bool:
        """A widget that appears can make Qt move the press in hand to where the pointer is now."""
        places = press.position(), press.scenePosition(), press.globalPosition()
        self._catch_up()
        again = QMouseEvent(
            press.type(), *places, press.button(), press.buttons(), press.modifiers()
        )
        QGuiApplication.sendEvent(self._window.windowHandle(), again)
        return True

    def _open(self, path: Path) -> "Future[OpenedFolder]":
        from divseg_gui.document.loading import begin_opening

        self._opening = self._opening or begin_opening(path)
        return self._opening

    def _take_canvas(self) -> None:
        if self._has_canvas:
            return
        self._window.build_next_part()
        self._has_canvas, canvas = True, self._window.canvas
        gestures = canvas.pointer.stroked, canvas.pointer.clicked, canvas.pointer.selected
        self._listening = [each.connect(partial(self._hand_over, each)) for each in gestures]
        canvas.setParent(self._window)
        canvas.lower()
        self._place()
        canvas.show()
        canvas.setFocus()

    def _show_photo(self, opening: "Future[OpenedFolder]") -> None:
        """If it cannot be read, the finished window says why."""
        if not opening.exception():
            canvas, pyramid = self._window.canvas, opening.result().first.prepared.pyramid
            width = self._window.settings.values.brush_share * max(pyramid.shape)
            canvas.pointer.radius = allowed_width(width) / 2
            canvas.show_photo(pyramid)
        self._drop_glimpse()

    def _drop_glimpse(self) -> None:
        if self._glimpse:
            self._glimpse.hide()
            self._glimpse.deleteLater()
            self._glimpse = None

    def _hand_over(self, gesture: SignalInstance, *details: object) -> None:
        self.end()
        gesture.emit(*details)

    def _place(self) -> None:
        window, margins = self._window, self._window.settings.values.canvas_margins
        if len(margins) != 4:
            margins = list(_FIRST_MARGINS)
            margins[3] += round(window.height() * _CARDS_SHARE)
        place = window.rect() - QMargins(*margins)
        for widget in (self._glimpse, window.canvas if self._has_canvas else None):
            if widget:
                widget.setGeometry(place if place.isValid() else window.rect())

    def _remember_margins(self) -> None:
        window, canvas = self._window, self._window.canvas
        if canvas.isVisible():
            corner, spare = canvas.mapTo(window, QPoint()), window.size() - canvas.size()
            left, top = corner.x(), corner.y()
            margins = [left, top, spare.width() - left, spare.height() - top]
            window.settings.update(canvas_margins=margins)
