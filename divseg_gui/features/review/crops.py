"""The contact sheet's crops around objects, made only for tiles near the view."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass

import cv2
import numpy as np
from PySide6.QtCore import QObject, QPointF, Signal
from PySide6.QtGui import QImage, QPainterPath, QPolygonF

from divseg_engine.core.errors import InputError
from divseg_engine.core.regions import Region
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.imaging.photo import Photo
from divseg_gui.core.qimages import as_image
from divseg_gui.core.workers import TaskSlot
from divseg_gui.document.session import Session
from divseg_gui.document.thumbnails import centred_span
from divseg_gui.features.review.sheet_list import SheetEntry

KEPT_CROPS = 400
_MARGIN = 1.25  # the square's side over the mask's longer one
_MIN_SIDE = 24  # photo pixels
_BACKGROUND_BRIGHTNESS = 0.55
_OUTLINE_TOLERANCE = 0.8  # pixels of the picture


@dataclass(frozen=True)
class MaskCrop:
    picture: QImage
    # In the picture's pixels.
    outline: QPainterPath


class CropCache(QObject):
    """Reads one photo at a time, and cuts all of its wanted crops."""

    arrived = Signal(object)  # the entries

    def __init__(
        self,
        session: Session,
        wanted: Callable[[], Sequence[SheetEntry]],
        side: int,
        parent: QObject,
    ) -> None:
        super().__init__(parent)
        self._session, self._task = session, TaskSlot(session.workers)
        self._wanted, self._side = wanted, side
        # An entry has a crop for each of its masks, or None if the photo cannot be read.
        # The least recently drawn comes first.
        self._crops: dict[SheetEntry, list[MaskCrop] | None] = {}

    def get(self, entry: SheetEntry) -> list[MaskCrop] | None:
        if entry in self._crops:
            self._crops[entry] = self._crops.pop(entry)
        return self._crops.get(entry)

    def is_unreadable(self, entry: SheetEntry) -> bool:
        return entry in self._crops and self._crops[entry] is None

    def stop(self) -> None:
        self._task.drop()

    def load_next(self) -> None:
        project, side = self._session.folder.project, self._side
        if self._task.busy or project is None:
            return
        if missing := [each for each in self._wanted() if each not in self._crops]:
            name = missing[0].name
            entries = [each for each in missing if each.name == name]
            masks = list(map(_masks_of, entries))

            def work(_: object) -> Sequence[list[MaskCrop] | None]:
                with suppress(InputError):
                    return crops_of(project.photo(name), masks, side)
                return [None] * len(masks)

            self._task.start(work, lambda crops: self._keep(entries, crops))

    def _keep(self, entries: list[SheetEntry], crops: Sequence[list[MaskCrop] | None]) -> None:
        self._crops.update(zip(entries, crops, strict=True))
        if (surplus := len(self._crops) - KEPT_CROPS) > 0:
            wanted = set(self._wanted())
            for entry in [each for each in self._crops if each not in wanted][:surplus]:
                del self._crops[entry]
        self.arrived.emit(entries)
        self.load_next()


def _masks_of(entry: SheetEntry) -> list[Mask]:
    redrawn = entry.finding and entry.finding.redrawn
    return [entry.item.mask, redrawn] if redrawn else [entry.item.mask]


def crops_of(photo: Photo, groups: Sequence[list[Mask]], side: int) -> list[list[MaskCrop]]:
    """Return a crop for each mask. Those of one group show the same part of the photo.

    The photo is decoded only as large as the smallest crop needs.
    """
    shape = groups[0][0].shape
    squares = [_square(Mask.union(masks, shape)) for masks in groups]
    scale = max(side / _longer_side(square) for square in squares)
    pixels = photo.thumbnail(math.ceil(max(shape) * min(scale, 1)))
    return [
        [_crop(pixels, mask, square, side) for mask in masks]
        for masks, square in zip(groups, squares, strict=True)
    ]


def _longer_side(box: Region) -> int:
    return max(box[2] - box[0], box[3] - box[1])


def _square(mask: Mask) -> Region:
    """Return a square around the mask, clipped to the photo's size."""
    x0, y0, x1, y1 = mask.box
    side = max(round(_longer_side(mask.box) * _MARGIN), _MIN_SIDE)
    left, right = centred_span((x0 + x1) / 2, side, mask.shape[1])
    top, bottom = centred_span((y0 + y1) / 2, side, mask.shape[0])
    return left, top, right, bottom


def _crop(pixels: np.ndarray, mask: Mask, square: Region, side: int) -> MaskCrop:
    x0, y0, x1, y1 = square
    scale = side / _longer_side(square)
    size = max(round((x1 - x0) * scale), 1), max(round((y1 - y0) * scale), 1)
    down, across = pixels.shape[0] / mask.shape[0], pixels.shape[1] / mask.shape[1]
    rows = slice(math.floor(y0 * down), math.ceil(y1 * down))
    picture = _resized(pixels[rows, math.floor(x0 * across) : math.ceil(x1 * across)], size)
    # A shrunken mask uses a low threshold, or a thin object would have no outline.
    samples = mask.pixels(square, max(int(0.25 / scale), 1)) * np.uint8(255)
    inside = _resized(samples, size) > (127 if scale >= 1 else 31)
    picture[~inside] = picture[~inside] * _BACKGROUND_BRIGHTNESS
    outline = QPainterPath()
    contours, _ = cv2.findContours(inside.view(np.uint8), cv2.RETR_LIST, cv2.CHAIN_APPROX_SIMPLE)
    for contour in contours:
        corners = cv2.approxPolyDP(contour, _OUTLINE_TOLERANCE, closed=True)[:, 0] + 0.5
        outline.addPolygon(QPolygonF([QPointF(x, y) for x, y in corners.tolist()]))
        outline.closeSubpath()
    return MaskCrop(as_image(picture), outline)


def _resized(pixels: np.ndarray, size: tuple[int, int]) -> np.ndarray:
    how = cv2.INTER_AREA if size[0] < pixels.shape[1] else cv2.INTER_LINEAR
    return cv2.resize(pixels, size, interpolation=how)
