"""A `concurrent.futures.Executor` whose threads are QThreads.

`Workers.solver` is such a pool. The window passes it to `Segmenter.propose`, and the cuts for each
γ (`divseg_engine/diverse/parametric.py`) then run on its threads.
"""

import threading
from collections.abc import Callable
from concurrent.futures import Executor, Future
from functools import partial
from queue import SimpleQueue
from typing import Any, TypeVar

from PySide6 import QtCore, QtGui
from PySide6.QtCore import QDeadlineTimer, QThread

T = TypeVar("T")
# numba and LLVM recurse deeply while they compile, and macOS gives a thread only 512 KB.
STACK_BYTES = 16 << 20
# The classes that painting on a QImage uses, or that PySide tries while it chooses an overload.
_PAINTING_TYPES = (
    *("QBrush", "QByteArray", "QColor", "QGradient", "QImage", "QLine", "QLineF", "QPaintDevice"),
    *("QPainter", "QPainterPath", "QPen", "QPixmap", "QPoint", "QPointF", "QPolygon", "QPolygonF"),
    *("QRect", "QRectF", "QRegion", "QRgba64", "QSize", "QSizeF", "QTransform", "Qt"),
)

_Call = tuple[Future[Any], Callable[[], Any]]


class _Worker(QThread):
    def __init__(self, calls: SimpleQueue[_Call | None]) -> None:
        super().__init__()
        self._calls = calls
        self.setStackSize(STACK_BYTES)

    def run(self) -> None:
        while self._run_next():
            pass

    def _run_next(self) -> bool:
        # This is a separate method, so that an idle thread keeps no reference to a photo.
        call = self._calls.get()
        if call is None:
            return False
        future, function = call
        if future.set_running_or_notify_cancel():
            try:
                future.set_result(function())
            except BaseException as error:
                future.set_exception(error)
        return True


def _load_qt_types() -> None:
    """Create the Python types of all Qt classes that a worker may use.

    PySide creates each type on its first use, and the process crashes if a second thread uses the
    type meanwhile. Workers only paint images, and creating every type would slow the start.
    """
    for name in _PAINTING_TYPES:
        getattr(QtCore, name, None) or getattr(QtGui, name)


class QThreadExecutor(Executor):
    """A pool of fixed size. Create and shut it down on the GUI thread, and submit from any."""

    def __init__(self, threads: int, name: str) -> None:
        _load_qt_types()
        self._calls: SimpleQueue[_Call | None] = SimpleQueue()
        self._lock = threading.Lock()
        self._closed = False
        self.threads = [_Worker(self._calls) for _ in range(threads)]
        for thread in self.threads:
            thread.setObjectName(name)
            thread.start()

    def submit(self, fn: Callable[..., T], /, *args: Any, **kwargs: Any) -> Future[T]:
        future: Future[T] = Future()
        with self._lock:
            if self._closed:
                raise RuntimeError("the executor has been shut down")
            self._calls.put((future, partial(fn, *args, **kwargs)))
        return future

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """Let the threads end once the calls already submitted have run."""
        with self._lock:
            if not self._closed:
                self._closed = True
                for _ in self.threads:
                    self._calls.put(None)
        if wait:
            self.join(QDeadlineTimer(QDeadlineTimer.ForeverConstant.Forever))

    def join(self, deadline: QDeadlineTimer) -> bool:
        """Wait for the threads after `shutdown`, and say whether all ended in time."""
        return all(thread.wait(deadline) for thread in self.threads)
