"""The contact sheet's grid. Only the visible tiles are loaded and drawn."""

from collections.abc import Iterable
from functools import partial
from itertools import groupby

from PySide6.QtCore import (
    QItemSelection,
    QItemSelectionModel,
    QRect,
    QRectF,
    QSize,
    QStringListModel,
    Qt,
    Signal,
)
from PySide6.QtGui import QColor, QPainter, QPaintEvent, QPen, QResizeEvent
from PySide6.QtWidgets import QListView, QStyle, QStyledItemDelegate, QStyleOptionViewItem

from divseg_gui.document.session import Session
from divseg_gui.features.review.crops import CropCache, MaskCrop
from divseg_gui.features.review.draft_text import origin, score_text
from divseg_gui.features.review.sheet_list import SheetEntry, SheetList
from divseg_gui.widgets.controls import described, plain_tooltip
from divseg_gui.widgets.item_cache import ItemImageCache
from divseg_gui.widgets.row_list import Index, set_row_count
from divseg_gui.widgets.theme import ICON_SIDE, colours, icon

INSET, _RADIUS, _LINE = 6, 8, 1.3  # logical pixels
_DASHES = (4.0, 2.5)  # in widths of the line
_SECONDS_PER_FRAME = 0.006  # for drawing new tiles
_GAP_COLOUR = "#c0101216"
_Align, _Role, _State = Qt.AlignmentFlag, Qt.ItemDataRole, QStyle.StateFlag


class SheetTiles(QListView):
    chosen = Signal()  # The selection or the view has changed.
    # In logical pixels. Tiles grow from the least width until they fill a row.
    min_width, picture_side = 144, 150

    def __init__(self, session: Session, sheet: SheetList) -> None:
        super().__init__()
        self._session, self.sheet = session, sheet
        self.placeholder = ""
        side = round(self.picture_side * self.devicePixelRatioF())
        self.crops = CropCache(session, self._near_view, side, self)
        self._rows = _TileModel(self)
        self.setModel(self._rows)
        self.setItemDelegate(_TilePainter(self))
        self.setFlow(QListView.Flow.LeftToRight)
        self.setWrapping(True)
        self.setUniformItemSizes(True)
        self.setResizeMode(QListView.ResizeMode.Adjust)
        self.setSelectionMode(QListView.SelectionMode.ExtendedSelection)
        self.setSelectionRectVisible(True)
        self.setEditTriggers(QListView.EditTrigger.NoEditTriggers)
        self.setVerticalScrollMode(QListView.ScrollMode.ScrollPerPixel)
        self.setVerticalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOn)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setMouseTracking(True)
        described(self, "Objects", "")
        self.crops.arrived.connect(self._show_crops)
        bar = self.verticalScrollBar()
        bar.setEnabled(False)  # It keeps its room, but shows only if there is more to see.
        bar.rangeChanged.connect(lambda low, high: bar.setEnabled(high > low))
        bar.valueChanged.connect(self._on_view_changed)
        self.selectionModel().selectionChanged.connect(self.chosen)

    @property
    def selected(self) -> list[int]:
        spans = self.selectionModel().selection().toList()
        return sorted({row for span in spans for row in range(span.top(), span.bottom() + 1)})

    @property
    def seen(self) -> list[int]:
        """Return the rows whose pictures are loaded and mostly visible."""
        view, entries = self.viewport().rect(), self.sheet.entries

        def is_seen(row: int) -> bool:
            area = self.tile_rect(row)
            inner = area.adjusted(0, area.height() // 8, 0, -area.height() // 4)
            return view.contains(inner) and self.crops.get(entries[row]) is not None

        return list(filter(is_seen, self._rows_from_view(pages=1)))

    def entry(self, row: int) -> SheetEntry:
        return self.sheet.entries[row]

    def colour_of(self, entry: SheetEntry) -> QColor:
        found = self._session.classes.all.get(entry.item.class_id)
        return QColor(found.colour if found else colours().text)

    def tile_rect(self, row: int) -> QRect:
        return self.visualRect(self._rows.index(row))

    def tile_height(self, width: int) -> int:
        return width + self.fontMetrics().height()

    def describe(self, entry: SheetEntry) -> str:
        return origin(entry.item) if entry.item.draft else f"#{entry.item.id}"

    def draw_tile(self, painter: QPainter, area: QRect, entry: SheetEntry) -> None:
        square = QRect(area.topLeft(), QSize(area.width(), area.width()))
        self.draw_picture(painter, square, entry)
        caption = area.adjusted(2, square.height() + 2, -2, 2)
        score = score_text(entry.item) if entry.item.draft else ""
        painter.setPen(QColor(colours().text))
        painter.drawText(caption, _Align.AlignRight | _Align.AlignVCenter, score)
        room = caption.width() - painter.fontMetrics().horizontalAdvance(score) - INSET
        painter.setPen(QColor(colours().muted))
        painter.drawText(caption, _Align.AlignVCenter, photo_caption(painter, entry, room))

    def draw_picture(
        self, painter: QPainter, area: QRect, entry: SheetEntry, index: int = 0
    ) -> None:
        """Draw one of the entry's crops in the middle of the area."""
        painter.fillRect(area, QColor(colours().ground))
        if crops := self.crops.get(entry):
            _draw_crop(painter, QRectF(area), crops[index], self.colour_of(entry), entry.item.draft)
        elif self.crops.is_unreadable(entry):
            glyph = QRect(0, 0, ICON_SIDE, ICON_SIDE)
            glyph.moveCenter(area.center())
            icon("image-broken-variant", "muted").paint(painter, glyph)

    def stop(self) -> None:
        """Show nothing more. The sheet's entries may change before the dialog is gone."""
        self.blockSignals(True)
        self.crops.stop()
        set_row_count(self._rows, 0)

    def show_entries(self) -> None:
        set_row_count(self._rows, len(self.sheet.entries))
        self._fit_grid()
        self.viewport().update()
        self._on_view_changed()

    def select(self, rows: Iterable[int]) -> None:
        rows, selection = sorted(rows), QItemSelection()
        for _, run in groupby(enumerate(rows), lambda pair: pair[1] - pair[0]):
            numbers = [row for _, row in run]
            selection.select(self._rows.index(numbers[0]), self._rows.index(numbers[-1]))
        if rows:
            self.setCurrentIndex(self._rows.index(rows[0]))
        self.selectionModel().select(selection, QItemSelectionModel.SelectionFlag.ClearAndSelect)

    def keyboardSearch(self, search: str) -> None:
        """Do nothing, because letters are shortcuts here too."""

    def _fit_grid(self) -> None:
        # Qt wraps a row that fills the view to its last pixel.
        room = self.viewport().width() - 1
        width = room // max(room // self.min_width, 1)
        if (size := QSize(width, self.tile_height(width))) != self.gridSize():
            self.setGridSize(size)
            self.verticalScrollBar().setSingleStep(size.height() // 3)

    def resizeEvent(self, event: QResizeEvent) -> None:
        self._fit_grid()
        super().resizeEvent(event)
        self._on_view_changed()

    def paintEvent(self, event: QPaintEvent) -> None:
        super().paintEvent(event)
        if not self.sheet.entries:
            with QPainter(self.viewport()) as painter:
                painter.setPen(QColor(colours().muted))
                flags = _Align.AlignCenter | Qt.TextFlag.TextWordWrap
                painter.drawText(self.viewport().rect(), flags, self.placeholder)

    def _rows_from_view(self, pages: int) -> range:
        grid, view = self.gridSize(), self.viewport()
        if grid.isEmpty():
            return range(0)
        columns = max((view.width() - 1) // grid.width(), 1)
        first = self.verticalScrollBar().value() // grid.height() * columns
        count = (pages * view.height() // grid.height() + 2) * columns
        return range(first, min(first + count, len(self.sheet.entries), self._rows.rowCount()))

    def _near_view(self) -> list[SheetEntry]:
        return [self.sheet.entries[row] for row in self._rows_from_view(pages=2)]

    def _show_crops(self, entries: list[SheetEntry]) -> None:
        """Repaint only these tiles. A whole page is slow while workers compete for the GIL."""
        for row in self._rows_from_view(pages=1):
            if self.entry(row) in entries:
                self.viewport().update(self.tile_rect(row))
        self.chosen.emit()

    def _on_view_changed(self) -> None:
        self.crops.load_next()
        if self._rows_from_view(pages=4).stop >= len(self.sheet.entries):
            self.sheet.read_more()
        self.chosen.emit()


class _TileModel(QStringListModel):
    def __init__(self, view: SheetTiles) -> None:
        super().__init__(view)
        self._view = view

    def data(self, index: Index, role: int = _Role.DisplayRole) -> object:
        if not index.isValid() or role not in (_Role.ToolTipRole, _Role.AccessibleTextRole):
            return None
        entry = self._view.entry(index.row())
        about = self._view.describe(entry)
        if role == _Role.ToolTipRole:
            return plain_tooltip(f"{entry.name}\n{about}\nDouble-click to open it")
        return f"{entry.name}, {about}"


class _TilePainter(QStyledItemDelegate):
    def __init__(self, view: SheetTiles) -> None:
        super().__init__(view)
        self._view, self._pictures = view, ItemImageCache(view, _SECONDS_PER_FRAME)

    def sizeHint(self, option: QStyleOptionViewItem, index: Index) -> QSize:
        return self._view.gridSize()

    def paint(self, painter: QPainter, option: QStyleOptionViewItem, index: Index) -> None:
        view, entry = self._view, self._view.entry(index.row())
        crops, is_unreadable = view.crops.get(entry), view.crops.is_unreadable(entry)
        content = (
            entry,
            crops[0].picture.cacheKey() if crops else None,
            is_unreadable,
            view.colour_of(entry).rgb(),
        )
        self._pictures.paint(painter, option, content, partial(self._draw, entry, option.state))

    def _draw(
        self, entry: SheetEntry, state: QStyle.StateFlag, painter: QPainter, whole: QRect
    ) -> None:
        _draw_background(painter, QRectF(whole).adjusted(2, 2, -2, -2), state)
        self._view.draw_tile(painter, whole.adjusted(INSET, INSET, -INSET, -INSET), entry)


def _draw_background(painter: QPainter, area: QRectF, state: QStyle.StateFlag) -> None:
    theme = colours()
    fill = line = theme.hover if state & _State.State_MouseOver else theme.panel
    if state & _State.State_Selected:
        fill, line = theme.accent_soft, theme.accent
    elif state & _State.State_HasFocus:
        line = theme.faint
    painter.setPen(QPen(QColor(line), 2))
    painter.setBrush(QColor(fill))
    painter.drawRoundedRect(area, _RADIUS, _RADIUS)


def photo_caption(painter: QPainter, entry: SheetEntry, room: int) -> str:
    """Return the photo's name without its folder and suffix, shortened to fit."""
    name = " ".join(entry.name.rpartition("/")[2].rpartition(".")[0].splitlines())
    return painter.fontMetrics().elidedText(name, Qt.TextElideMode.ElideLeft, room)


def _draw_crop(
    painter: QPainter, area: QRectF, crop: MaskCrop, colour: QColor, is_draft: bool
) -> None:
    whole = QRectF(crop.picture.rect())
    scale = min(area.width() / whole.width(), area.height() / whole.height())
    painter.save()
    painter.translate(area.center())
    painter.scale(scale, scale)
    painter.translate(-whole.center())
    painter.drawImage(whole, crop.picture)
    painter.strokePath(crop.outline, QPen(QColor(_GAP_COLOUR), _LINE / scale))
    line = QPen(colour.lighter(130), _LINE / scale, c=Qt.PenCapStyle.FlatCap)
    if is_draft:
        line.setDashPattern(_DASHES)
    painter.strokePath(crop.outline, line)
    painter.restore()
