"""The window's first moments: it shows the photo and takes strokes while the rest is built."""

import time
from concurrent.futures import Future
from functools import partial
from pathlib import Path

from PySide6.QtCore import QEvent, QMargins, QObject, QPoint, Qt, QTimer, Signal, SignalInstance
from PySide6.QtGui import QGuiApplication, QKeyEvent

from divseg_gui.look.theme import apply_colours
from divseg_gui.shell.window import Window
from divseg_gui.state.tools import allowed_width
from divseg_gui.state.workbench.loading import Opened

# Building competes for Python with reading the photo, so it waits this long for the first frame.
_PATIENCE_SECONDS = 0.7
_POLL_MS = 2
# What lies around the canvas at a first start, in logical pixels. The cards grow with the window.
_FIRST_MARGINS, _CARDS_SHARE = (225, 114, 233, 74), 0.16
_Key = Qt.Key
# These mean nothing without the mouse, and the canvas handles them alone.
_HELD_KEYS = (_Key.Key_Shift, _Key.Key_Control, _Key.Key_Alt, _Key.Key_Meta, _Key.Key_Space)


class FirstSight(QObject):
    """Furnishes a bare window, a step at each turn of the event loop, and never under a stroke.

    A finished gesture, a key or closing needs the whole window, so each ends this at once.
    """

    ended = Signal()

    def __init__(self, window: Window, first: tuple[Path, Future[Opened]] | None) -> None:
        super().__init__(window)
        self._window, self._canvas, self._first = window, window.canvas, first
        self._has_ended = self._has_photo = False
        self._wait_until = time.monotonic() + _PATIENCE_SECONDS
        self._timer = QTimer(self, interval=_POLL_MS)
        self._timer.timeout.connect(self._go_on)
        pointer = self._canvas.pointer
        self._listening = [
            signal.connect(partial(self._hand_over, signal))
            for signal in (pointer.stroked, pointer.clicked, pointer.selected)
        ]

    def begin(self) -> None:
        """Show the window."""
        window, canvas = self._window, self._canvas
        for watched in (window, canvas):
            watched.installEventFilter(self)
        if self._first is None:
            self.end()
        else:
            apply_colours(window.settings.values.theme)
            window.setWindowTitle("divseg")
            canvas.setParent(window)
            canvas.setFocus()
            self._place_canvas()
            self._show_photo()
            self._timer.start()
        window.show()

    def end(self) -> None:
        """Build all that is still missing."""
        if self._has_ended:
            return
        self._has_ended = True
        self._timer.stop()
        self._canvas.removeEventFilter(self)
        for connection in self._listening:
            QObject.disconnect(connection)
        self._window.furnish()
        self.ended.emit()
        first, self._first = self._first, None
        if first:
            self._window.session.workbench.take_over(*first)

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        kind = event.type()
        if kind == QEvent.Type.Close:
            self._canvas.pointer.finish()
            self.end()
            self._remember_margins()
        elif self._has_ended:
            pass
        elif kind == QEvent.Type.Paint and watched is self._canvas and self._has_photo:
            self._wait_until = 0
        elif kind == QEvent.Type.Resize and watched is self._window:
            self._place_canvas()
        elif isinstance(event, QKeyEvent) and event.key() not in _HELD_KEYS and not self._is_held:
            self.end()
        return False

    @property
    def _is_held(self) -> bool:
        is_pressed = QGuiApplication.mouseButtons() != Qt.MouseButton.NoButton
        return is_pressed or self._canvas.pointer.is_down

    def _go_on(self) -> None:
        if self._show_photo() or self._is_held or time.monotonic() < self._wait_until:
            return
        if self._window.steps_left > 1:
            self._window.take_step()
        else:
            self.end()

    def _show_photo(self) -> bool:
        """Whether it has come just now."""
        assert self._first is not None
        opening = self._first[1]
        if self._has_photo or not opening.done():
            return False
        if opening.exception():
            self._wait_until = 0  # The finished window says what is wrong.
            return False
        pyramid, self._has_photo = opening.result().first.prepared.pyramid, True
        width = self._window.settings.values.brush_share * max(pyramid.shape)
        self._canvas.pointer.radius = allowed_width(width) / 2
        self._canvas.show_photo(pyramid)
        return True

    def _hand_over(self, gesture: SignalInstance, *details: object) -> None:
        self.end()
        gesture.emit(*details)

    def _place_canvas(self) -> None:
        window, margins = self._window, self._window.settings.values.canvas_margins
        if len(margins) != 4:
            margins = list(_FIRST_MARGINS)
            margins[3] += round(window.height() * _CARDS_SHARE)
        place = window.rect() - QMargins(*margins)
        self._canvas.setGeometry(place if place.isValid() else window.rect())

    def _remember_margins(self) -> None:
        window, canvas = self._window, self._canvas
        if canvas.isVisible():
            corner, spare = canvas.mapTo(window, QPoint()), window.size() - canvas.size()
            left, top = corner.x(), corner.y()
            margins = [left, top, spare.width() - left, spare.height() - top]
            window.settings.update(canvas_margins=margins)
