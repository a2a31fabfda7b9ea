"""Works the real window with mouse and key events. Tests, benchmarks and screenshots share it."""

import itertools
import os
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar

import numpy as np
from PySide6.QtCore import QEvent, QPoint, QPointF, Qt
from PySide6.QtGui import QImage, QKeySequence, QWheelEvent, QWindow
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QApplication, QFileDialog, QLineEdit, QWidget

from divseg_engine.models import registry
from divseg_engine.project.document import Document
from divseg_gui.app.window import Window
from divseg_gui.canvas.frame_buffers import load_kernel
from divseg_gui.core.tools import Point

W = TypeVar("W", bound=QWidget)

LEFT, RIGHT = Qt.MouseButton.LeftButton, Qt.MouseButton.RightButton
NO_KEYS = Qt.KeyboardModifier.NoModifier
_PATIENCE_SECONDS = 60
_COMPILING_SECONDS = 600
_WAYLAND_FOCUS_MS = 300
_DRAG_STEPS = 6  # mouse moves between two points of a drag


@contextmanager
def scratch_folder(*, with_models: bool = False) -> Iterator[Path]:
    """A folder for a script's photos, which also stands in for the user's own settings."""
    downloaded = registry.folders(registry.resolve(registry.AUTO)) if with_models else {}
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["DIVSEG_HOME"] = str(Path(scratch, "home"))
        for weights, folder in downloaded.items():
            weights.use_folder(folder or weights.download_folder)
        yield Path(scratch)


class User:
    """Points are in photo pixels. Nothing waits for the solver, except `open` and `settle`."""

    def __init__(self, width: int = 1280, height: int = 720) -> None:
        # The file dialogs of Windows and macOS take no events from Qt.
        QApplication.setAttribute(Qt.ApplicationAttribute.AA_DontUseNativeDialogs)
        self.window = Window()
        self.session, self.canvas = self.window.session, self.window.canvas
        self.features = self.window.features
        self.window.resize(width, height)
        self.window.show()
        self.activate()

    @property
    def document(self) -> Document:
        assert self.session.photo.document is not None
        return self.session.photo.document

    @property
    def settled(self) -> bool:
        features = self.features
        is_solving = features.proposer.busy or features.models.busy or features.previewer.busy
        is_working = is_solving or self.session.is_reading or not self.session.workers.idle
        return not is_working and self.session.saver.all_saved

    def wait_until(self, holds: Callable[[], object]) -> None:
        patience = _PATIENCE_SECONDS if self.features.models.kernels_ready else _COMPILING_SECONDS
        deadline = time.monotonic() + patience
        self.process_events()
        while not holds():
            if time.monotonic() > deadline:
                raise TimeoutError(f"the window says: {self.window.status.hint.text()}")
            time.sleep(0.002)
            self.process_events()

    def process_events(self) -> None:
        """Run one turn of the event loop."""
        QApplication.processEvents()
        QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)

    def settle(self) -> None:
        def stays_settled() -> bool:
            self.process_events()  # What the last write has to tell may still be on its way.
            return self.settled

        self.wait_until(lambda: self.settled and stays_settled())

    def activate(self) -> None:
        def is_active() -> object:
            return self.window.isActiveWindow() or QApplication.activeModalWidget()

        self.window.activateWindow()
        if QApplication.platformName() == "wayland":
            QTest.qWait(_WAYLAND_FOCUS_MS)
            # There no program may take the keyboard, but a window that appears is given it.
            if not is_active():
                self.window.hide()
                self.window.show()
        self.wait_until(is_active)

    def open(self, path: Path) -> None:
        self.session.opener.open(path)
        self.settle()

    def close(self) -> None:
        """End the window and its threads, whatever state it is in."""
        self.session.settings.write()
        self.wait_until(lambda: self.features.models.kernels_ready)
        load_kernel()  # A compiler cannot be cancelled.
        # A step between two checks for cancelling can take many seconds on a busy machine.
        if not self.session.shut_down(1000 * _PATIENCE_SECONDS):
            raise RuntimeError("a worker outlived the window")
        # The window waits only briefly for a write, and a late one would report to a deleted saver.
        for thread in threading.enumerate():
            if thread.name == "divseg-autosave":
                thread.join(_PATIENCE_SECONDS)
        self.window.deleteLater()
        self.process_events()

    # Keys

    def press(self, *keys: str) -> None:
        """Press keys such as "Ctrl+Z", in whichever window has the focus."""
        for key in keys:
            combination = QKeySequence(key)[0]  # type: ignore[index]
            target = QApplication.activePopupWidget() or QApplication.activeWindow() or self.window
            QTest.keyClick(_handle(target), combination.key(), combination.keyboardModifiers())

    def write(self, text: str) -> None:
        QTest.keyClicks(QApplication.focusWidget() or self.window, text)

    def command(self, name: str) -> None:
        """Choose a command as its menu item would."""
        self.session.actions[name].trigger()

    # The mouse

    def position(self, point: Point) -> QPoint:
        """Where a point of the photo is in the window."""
        QApplication.sendPostedEvents(None, QEvent.Type.LayoutRequest)
        return self.canvas.mapTo(self.window, self.canvas.to_widget(point)).toPoint()

    def move(self, point: Point) -> None:
        QTest.mouseMove(_handle(self.window), self.position(point))

    def drag(
        self,
        points: Sequence[Point],
        button: Qt.MouseButton = LEFT,
        keys: Qt.KeyboardModifier = NO_KEYS,
        after_move: Callable[[], object] = lambda: None,
    ) -> None:
        handle, spots = _handle(self.window), [self.position(point) for point in points]
        QTest.mousePress(handle, button, keys, spots[0])
        for start, end in itertools.pairwise(spots):
            for step in range(1, _DRAG_STEPS + 1):
                QTest.mouseMove(handle, start + (end - start) * (step / _DRAG_STEPS))
                after_move()
        QTest.mouseRelease(handle, button, keys, spots[-1])

    def dab(
        self, point: Point, button: Qt.MouseButton = LEFT, keys: Qt.KeyboardModifier = NO_KEYS
    ) -> None:
        self.drag([point], button, keys)

    def double_click(self, point: Point) -> None:
        QTest.mouseDClick(_handle(self.window), LEFT, NO_KEYS, self.position(point))

    def wheel(self, point: Point, notches: float) -> None:
        at = QPointF(self.canvas.mapFrom(self.window, self.position(point)))
        turn, phase = QPoint(0, round(120 * notches)), Qt.ScrollPhase.NoScrollPhase
        on_screen, buttons = self.canvas.mapToGlobal(at), Qt.MouseButton.NoButton
        event = QWheelEvent(at, on_screen, QPoint(), turn, buttons, NO_KEYS, phase, False)
        QApplication.sendEvent(self.canvas, event)

    def hover(self, widget: QWidget) -> None:
        # A pointer's first move in a window enters no widget, unless the system says it came in.
        QTest.mouseMove(_handle(widget), QPoint(1, 1))
        QTest.mouseMove(_handle(widget), _middle(widget))

    def click(self, widget: QWidget) -> None:
        QTest.mouseClick(_handle(widget), LEFT, NO_KEYS, _middle(widget))

    # Dialogs, and looking

    def dialog(self, kind: type[W]) -> W:
        """Wait for a dialog of this kind to open."""

        def shown() -> list[W]:
            return [each for each in self.window.findChildren(kind) if each.isVisible()]

        self.wait_until(shown)
        return shown()[-1]

    def choose_file(self, path: Path) -> None:
        """Answer the open file dialog by typing a path."""
        dialog = self.dialog(QFileDialog)
        field = dialog.findChild(QLineEdit, "fileNameEdit")
        assert field is not None
        field.setText(str(path))
        QTest.keyClick(field, Qt.Key.Key_Return)
        self.process_events()
        self.activate()

    def look(self, widget: QWidget | None = None) -> np.ndarray:
        """The window or a widget as RGB, in device pixels."""
        self.process_events()
        image = (widget or self.window).grab().toImage()
        image.convertTo(QImage.Format.Format_RGBX8888)
        rows = np.frombuffer(image.constBits(), np.uint8).reshape(image.height(), -1, 4)
        return rows[..., :3].copy()


def _handle(widget: QWidget) -> QWindow:
    return widget.window().windowHandle()


def _middle(widget: QWidget) -> QPoint:
    return widget.mapTo(widget.window(), widget.rect().center())
