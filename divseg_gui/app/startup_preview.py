"""A picture of the first photo that needs only Qt, to stand in until the canvas has loaded."""

import os
from contextlib import suppress
from pathlib import Path

from PySide6.QtCore import QMarginsF, QRectF, QSize, Qt
from PySide6.QtGui import (
    QColor,
    QColorSpace,
    QImage,
    QImageIOHandler,
    QImageReader,
    QPainter,
    QPaintEvent,
)
from PySide6.QtWidgets import QWidget

from divseg_engine.core.errors import InputError
from divseg_gui.widgets.theme import FIT_MARGIN, colours

# By a file's first bytes: its format, and the most pixels at which a glimpse still saves time.
_FORMATS = {b"\xff\xd8\xff": (b"jpeg", 64_000_000), b"\x89PN": (b"png", 5_000_000)}
_DEEPEST = 32  # bits a pixel; deeper samples are stretched by our own reader
_KEEP_SHAPE = Qt.AspectRatioMode.KeepAspectRatio


class Glimpse(QWidget):
    def __init__(self, parent: QWidget) -> None:
        super().__init__(parent)
        self.setAttribute(Qt.WidgetAttribute.WA_OpaquePaintEvent)
        self.picture = QImage()

    def look_at(self, path: Path) -> None:
        """Any trouble leaves the picture empty. The real reading reports it."""
        with suppress(OSError, InputError):
            photo = _first_photo(path) if path.is_dir() else path
            if photo and photo.is_file():
                self.picture = _read(photo, self.size() * self.devicePixelRatioF())

    def paintEvent(self, event: QPaintEvent) -> None:
        with QPainter(self) as painter:
            painter.fillRect(self.rect(), QColor(colours().ground))
            if not self.picture.isNull():
                room = QRectF(self.rect()) - QMarginsF(*[FIT_MARGIN] * 4)
                place = QRectF(self.picture.rect())
                place.setSize(place.size().scaled(room.size(), _KEEP_SHAPE))
                place.moveCenter(room.center())
                painter.setRenderHint(QPainter.RenderHint.SmoothPixmapTransform)
                painter.drawImage(place, self.picture)


def _first_photo(folder: Path) -> Path | None:
    from divseg_engine.project.photo_list import starting_points

    name = next(starting_points(folder.resolve()), None)
    return folder / name if name else None


def _read(photo: Path, room: QSize) -> QImage:
    with photo.open("rb") as file:
        kind, most = _FORMATS.get(file.read(3), (b"", 0))
    if not kind:
        return QImage()
    reader = QImageReader(os.fsdecode(photo), kind)
    reader.setAutoTransform(True)
    size = reader.size()
    if size.isEmpty() or size.width() * size.height() > most:
        return QImage()
    if reader.transformation() & QImageIOHandler.Transformation.TransformationRotate90:
        room = room.transposed()
    if (fitted := size.scaled(room, _KEEP_SHAPE)).width() < size.width():
        reader.setScaledSize(fitted.expandedTo(QSize(1, 1)))
    is_deep = reader.imageFormat() == QImage.Format.Format_Grayscale16
    picture = QImage() if is_deep else reader.read()
    if picture.colorSpace().isValid():
        picture.convertToColorSpace(QColorSpace(QColorSpace.NamedColorSpace.SRgb))
    return picture if picture.depth() <= _DEEPEST else QImage()
