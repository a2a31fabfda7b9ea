"""The canvas's input: what the mouse, the pen and the keys do."""

from PySide6.QtCore import QEvent, QPointF, QRectF, Qt
from PySide6.QtGui import (
    QFocusEvent,
    QKeyEvent,
    QKeySequence,
    QMouseEvent,
    QNativeGestureEvent,
    QPointingDevice,
    QSinglePointEvent,
    QTabletEvent,
    QWheelEvent,
)

from divseg_gui.canvas.canvas_view import CanvasView
from divseg_gui.canvas.pen_taps import PenTaps
from divseg_gui.core.keyboard import is_character, meanings
from divseg_gui.core.tools import Tool

ZOOM_STEP = 1.25  # per notch of the wheel, or per key press
_NOTCH = 120  # of a wheel, in Qt's eighths of a degree
# In logical pixels, for one press of an arrow key.
_POINTER_STEP, _FINE_POINTER_STEP, _PAN_STEP = 12, 1, 60

_Key, _Keys, _Button = Qt.Key, Qt.KeyboardModifier, Qt.MouseButton
_ARROWS: dict[int, QPointF] = {
    _Key.Key_Left: QPointF(-1, 0),
    _Key.Key_Right: QPointF(1, 0),
    _Key.Key_Up: QPointF(0, -1),
    _Key.Key_Down: QPointF(0, 1),
}
_ENTER = (_Key.Key_Return, _Key.Key_Enter)


class Canvas(CanvasView):
    """Zooms and pans by itself, and passes all other pointer input to its `Pointer`."""

    def __init__(self) -> None:
        super().__init__()
        self.setAccessibleName("Photo")
        self.setAccessibleDescription("Draw on the object. Alt with the arrow keys draws too")
        self.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        self.setContextMenuPolicy(Qt.ContextMenuPolicy.PreventContextMenu)
        self.setMouseTracking(True)
        self.setTabletTracking(True)
        self._taps = PenTaps()
        self._space_held = False
        self._pressed_button = _Button.NoButton
        self._panned_from: QPointF | None = None
        self.pointer.changed.connect(self._choose_cursor)
        self.pointer.hovered.connect(self._choose_cursor)
        self._choose_cursor()

    def mousePressEvent(self, event: QMouseEvent) -> None:
        self._press(event)

    def mouseDoubleClickEvent(self, event: QMouseEvent) -> None:
        self._press(event, is_double_click=True)

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        self._move(event)

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        self._release(event)

    def tabletEvent(self, event: QTabletEvent) -> None:
        if event.type() == QEvent.Type.TabletPress:
            self._press(event, is_double_click=self._taps.is_double_click(event))
        elif event.type() == QEvent.Type.TabletRelease:
            self._release(event)
        else:
            self._move(event)
        event.accept()

    def leaveEvent(self, event: QEvent) -> None:
        self.move_pointer(None)

    def wheelEvent(self, event: QWheelEvent) -> None:
        is_trackpad = event.phase() != Qt.ScrollPhase.NoScrollPhase
        if is_trackpad and not event.modifiers() & _Keys.ControlModifier:
            self.pan(QPointF(event.pixelDelta()))
        else:
            self.zoom(ZOOM_STEP ** (event.angleDelta().y() / _NOTCH), event.position())
        self.move_pointer(self.to_photo(event.position()))

    def event(self, event: QEvent) -> bool:
        if isinstance(event, QNativeGestureEvent):
            if event.gestureType() == Qt.NativeGestureType.ZoomNativeGesture:
                self.zoom(1 + event.value(), event.position())
            return True
        is_override = event.type() == QEvent.Type.ShortcutOverride
        if is_override and isinstance(event, QKeyEvent) and self._ends_gesture(event):
            event.accept()
            return True
        return super().event(event)

    def keyPressEvent(self, event: QKeyEvent) -> None:
        key, keys = event.key(), event.modifiers()
        if key == _Key.Key_Space:
            self._hold_space(True)
        elif key == _Key.Key_Menu:
            middle = self.to_photo(QRectF(self.rect()).center())
            self.pointer.menu_requested.emit(self.pointer.at or middle)
        elif keys & _Keys.AltModifier and (key in _ARROWS or key in _ENTER):
            self._point_by_keys(key, keys)
        elif keys & _Keys.ControlModifier and key in _ARROWS:
            self.pan(_ARROWS[key] * -_PAN_STEP)
        elif not self._ends_gesture(event):
            super().keyPressEvent(event)
        elif key in _ENTER:
            self.pointer.finish()
        elif key == _Key.Key_Escape:
            self.pointer.cancel()
        else:
            self.pointer.step_back()

    def keyReleaseEvent(self, event: QKeyEvent) -> None:
        if event.key() == _Key.Key_Space and not event.isAutoRepeat():
            self._hold_space(False)

    def focusOutEvent(self, event: QFocusEvent) -> None:
        # The release events will go to the widget that took the focus.
        self._pressed_button, self._panned_from = _Button.NoButton, None
        self._hold_space(False)
        self.pointer.release()

    def _press(self, event: QSinglePointEvent, *, is_double_click: bool = False) -> None:
        button = event.button()
        if (event.buttons() & self._pressed_button) | button != button:
            return
        self.setFocus()
        self._pressed_button, self.pointer.by_keys = button, False
        if button == _Button.MiddleButton or self._space_held:
            self._panned_from = event.position()
            self._choose_cursor()
        elif button in (_Button.LeftButton, _Button.RightButton):
            is_pen_eraser = event.pointerType() == QPointingDevice.PointerType.Eraser
            press = self.pointer.double_click if is_double_click else self.pointer.press
            opposite = button == _Button.RightButton or is_pen_eraser
            press(self.to_photo(event.position()), self.view, event.modifiers(), opposite=opposite)

    def _move(self, event: QSinglePointEvent) -> None:
        self.pointer.by_keys = False
        if self._panned_from is not None:
            self.pan(event.position() - self._panned_from)
            self._panned_from = event.position()
        self.move_pointer(self.to_photo(event.position()))

    def _release(self, event: QSinglePointEvent) -> None:
        if event.button() == self._pressed_button:
            self._move(event)
            self._pressed_button, self._panned_from = _Button.NoButton, None
            self.pointer.release()
            self._choose_cursor()

    def _point_by_keys(self, key: int, keys: Qt.KeyboardModifier) -> None:
        bounds, shifted = QRectF(self.rect()), bool(keys & _Keys.ShiftModifier)
        position = self.to_widget(self.pointer.at) if self.pointer.at else bounds.center()
        self.pointer.by_keys = True
        if key in _ARROWS:
            step = _ARROWS[key] * (_FINE_POINTER_STEP if shifted else _POINTER_STEP)
            stays_in = bounds.contains(position + step)
            self.move_pointer(self.to_photo(position + step if stays_in else position))
        elif self.pointer.is_down:
            self.pointer.release()
        else:
            point = self.to_photo(position)
            self.pointer.press(point, self.view, _Keys.NoModifier, opposite=shifted)

    def _ends_gesture(self, event: QKeyEvent) -> bool:
        """Return whether the key is meant for the gesture in progress, and not for the object."""
        keys = (*_ENTER, _Key.Key_Escape, _Key.Key_Backspace, _Key.Key_Delete)
        undo = QKeySequence(QKeySequence.StandardKey.Undo)
        is_gesture_key = event.key() in keys or (is_character(event) and undo in meanings(event))
        return is_gesture_key and self.pointer.gesture is not None

    def _hold_space(self, held: bool) -> None:
        self._space_held = held
        self._choose_cursor()

    def _choose_cursor(self) -> None:
        # The cross cursor stays visible, because the brush's outline can be smaller than a pixel.
        shape = Qt.CursorShape.CrossCursor
        if self._panned_from is not None:
            shape = Qt.CursorShape.ClosedHandCursor
        elif self._space_held:
            shape = Qt.CursorShape.OpenHandCursor
        elif self.pointer.is_on_outline:
            shape = Qt.CursorShape.SizeAllCursor
        elif self.pointer.tool in (Tool.SELECT, Tool.UNSTROKE):
            shape = Qt.CursorShape.ArrowCursor
        if shape != self.cursor().shape():
            self.setCursor(shape)
