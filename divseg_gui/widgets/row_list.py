"""The list that photos, classes and objects are all shown in."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial

from PySide6.QtCore import (
    QEvent,
    QItemSelection,
    QItemSelectionModel,
    QModelIndex,
    QPersistentModelIndex,
    QRect,
    QRectF,
    QSize,
    QStringListModel,
    Qt,
    Signal,
)
from PySide6.QtGui import (
    QColor,
    QContextMenuEvent,
    QImage,
    QKeyEvent,
    QMouseEvent,
    QPainter,
    QPainterPath,
    QPaintEvent,
    QPen,
)
from PySide6.QtWidgets import QListView, QMenu, QStyle, QStyledItemDelegate, QStyleOptionViewItem

from divseg_gui.widgets.controls import claims_key, described, plain_tooltip
from divseg_gui.widgets.item_cache import ItemImageCache
from divseg_gui.widgets.menu_items import pop_up
from divseg_gui.widgets.theme import ICON_SIDE, colours, icon, text_colour_on

Index = QModelIndex | QPersistentModelIndex

# In logical pixels.
_PADDING = 6
_GAP = 9
_RADIUS = 6
_SIGN_SIZE = 10
_DASHES = (2.2, 1.8)  # in widths of the line
# Qt inserts each row before those that it has just inserted, which is slow for thousands.
_ROWS_PER_INSERT = 500
_ARROWS = (Qt.Key.Key_Up, Qt.Key.Key_Down)
_JUMPS = (Qt.Key.Key_Home, Qt.Key.Key_End, Qt.Key.Key_PageUp, Qt.Key.Key_PageDown)
_ENTER = (Qt.Key.Key_Return, Qt.Key.Key_Enter)
_Align, _Role, _State = Qt.AlignmentFlag, Qt.ItemDataRole, QStyle.StateFlag


@dataclass(frozen=True)
class Row:
    """The content of a row. From left to right: a picture, two lines of text, and a badge."""

    title: str
    detail: str = ""
    picture: QImage | None = None
    # The picture's frame, or its fill if there is no image.
    colour: str | None = None
    # An icon in the place of the image.
    glyph: str = ""
    # A few characters on the fill, in the place of the image.
    sign: str = ""
    note: str = ""
    # An icon's name, and the field of `ThemeColours` that gives its colour.
    badge: tuple[str, str] | None = None
    # The end of the title, which is left out first when room is short.
    suffix: str = ""
    # It replaces the detail when room is short.
    short_detail: str = ""
    faded: bool = False
    # The frame is dashed, as a draft's outline is.
    dashed: bool = False
    tip: str = ""


class _RowModel(QStringListModel):
    """Lets Qt count the rows, so that a long list calls Python only for the visible ones."""

    def __init__(self, view: "RowList") -> None:
        super().__init__(view)
        self._describe = view.describe

    def data(self, index: Index, role: int = _Role.DisplayRole) -> object:
        if not index.isValid() or role not in (_Role.ToolTipRole, _Role.AccessibleTextRole):
            return None
        row = self._describe(index.row())
        if role == _Role.ToolTipRole:
            return plain_tooltip(row.tip or row.title)
        return ", ".join(filter(None, (row.title, row.detail, row.note)))


class RowList(QListView):
    """A list that leaves the focus on the canvas when clicked. Only user input emits signals."""

    chosen = Signal(list)  # row numbers, in the order that they were selected
    opened = Signal(int)  # by Enter or a double click
    badge_clicked = Signal(int)
    picture_clicked = Signal(int)

    def __init__(self, name: str, tip: str, picture: QSize, describe: Callable[[int], Row]) -> None:
        super().__init__()
        self.picture, self.describe = picture, describe
        # Shown while there are no rows.
        self.placeholder = ""
        self.fill_menu: Callable[[QMenu], object] | None = None
        self.keys: dict[Qt.Key, Callable[[], object]] = {}
        self._rows = _RowModel(self)
        self._is_updating = self._is_on_part = False
        self._preferred_rows = 1
        self.setModel(self._rows)
        self.setItemDelegate(_RowPainter(self))
        self.setUniformItemSizes(True)
        self.setEditTriggers(QListView.EditTrigger.NoEditTriggers)
        self.setVerticalScrollMode(QListView.ScrollMode.ScrollPerPixel)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self.setMouseTracking(True)
        self.doubleClicked.connect(lambda index: self.opened.emit(index.row()))
        described(self, name, tip)

    @property
    def row_height(self) -> int:
        lines = 2 if self.picture.height() > ICON_SIDE else 1
        return max(self.picture.height(), lines * self.fontMetrics().height()) + 2 * _PADDING

    @property
    def count(self) -> int:
        return self._rows.rowCount()

    @property
    def selected(self) -> list[int]:
        return [index.row() for index in self.selectionModel().selectedIndexes()]

    @property
    def in_view(self) -> range:
        first = self.verticalScrollBar().value() // self.row_height
        return range(first, min(first + self.height() // self.row_height + 2, self.count))

    def row_rect(self, number: int) -> QRect:
        return self.visualRect(self._rows.index(number))

    def prefer_rows(self, rows: int) -> None:
        """Ask the layout for the height of this many rows."""
        self._preferred_rows = rows
        self.updateGeometry()

    def sizeHint(self) -> QSize:
        return QSize(1, self._preferred_rows * self.row_height)

    def minimumSizeHint(self) -> QSize:
        return QSize(1, self.row_height)

    def show_rows(self, count: int, selected: Iterable[int]) -> None:
        """Draw the rows again. The list scrolls only if the selection changes."""
        self._is_updating = True
        set_row_count(self._rows, count)
        indexes = [self._rows.index(number) for number in selected]
        if {index.row() for index in indexes} != set(self.selected):
            model, flag = self.selectionModel(), QItemSelectionModel.SelectionFlag
            model.clearSelection()
            for index in indexes:
                model.select(index, flag.Select)
            if indexes:
                model.setCurrentIndex(indexes[-1], flag.NoUpdate)
                self.scrollTo(indexes[-1])
        self._is_updating = False
        self.viewport().update()

    def selectionChanged(self, selected: QItemSelection, deselected: QItemSelection) -> None:
        super().selectionChanged(selected, deselected)
        if not self._is_updating:
            self.chosen.emit(self.selected)

    def event(self, event: QEvent) -> bool:
        is_override = event.type() == QEvent.Type.ShortcutOverride
        keys = (*_ENTER, *_ARROWS, *_JUMPS, *self.keys) if is_override else ()
        return (is_override and claims_key(event, *keys)) or super().event(event)

    def keyPressEvent(self, event: QKeyEvent) -> None:
        if handler := next((h for key, h in self.keys.items() if key == event.key()), None):
            handler()
        elif event.key() not in _ENTER:
            super().keyPressEvent(event)
        elif self.selected:
            self.opened.emit(self.selected[-1])

    def keyboardSearch(self, search: str) -> None:
        """Do nothing, because letters are shortcuts here too."""

    def mousePressEvent(self, event: QMouseEvent) -> None:
        self._is_on_part = self._press_on_part(event)
        if not self._is_on_part:
            super().mousePressEvent(event)

    def mouseDoubleClickEvent(self, event: QMouseEvent) -> None:
        self._is_on_part = self._press_on_part(event)
        if not self._is_on_part:
            super().mouseDoubleClickEvent(event)

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        # After a context menu, Qt would select the row of the next release, even one on a badge.
        if not self._is_on_part:
            super().mouseReleaseEvent(event)

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        # A click that slips by a pixel must not select by dragging.
        if not event.buttons():
            super().mouseMoveEvent(event)

    def contextMenuEvent(self, event: QContextMenuEvent) -> None:
        if self.fill_menu:
            pop_up(self, event.globalPos(), self.fill_menu)

    def paintEvent(self, event: QPaintEvent) -> None:
        super().paintEvent(event)
        with QPainter(self.viewport()) as painter:
            if not self.count:
                painter.setPen(QColor(colours().muted))
                area = self.viewport().rect().adjusted(_PADDING, _PADDING, -_PADDING, 0)
                painter.drawText(area, _Align.AlignTop | Qt.TextFlag.TextWordWrap, self.placeholder)

    def _press_on_part(self, event: QMouseEvent) -> bool:
        """Emit the signal for a press on a picture or badge. Return whether it has a listener."""
        point = event.position().toPoint()
        index = self.indexAt(point)
        if not index.isValid() or event.button() != Qt.MouseButton.LeftButton:
            return False
        if point.x() > self.viewport().width() - ICON_SIDE - 2 * _PADDING:
            signal, name = self.badge_clicked, "2badge_clicked(int)"
        elif point.x() < self.picture.width() + 2 * _PADDING:
            signal, name = self.picture_clicked, "2picture_clicked(int)"
        else:
            return False
        signal.emit(index.row())
        return self.receivers(name) > 0


class _RowPainter(QStyledItemDelegate):
    def __init__(self, view: RowList) -> None:
        super().__init__(view)
        self._view, self._pictures = view, ItemImageCache(view)

    def sizeHint(self, option: QStyleOptionViewItem, index: Index) -> QSize:
        return QSize(1, self._view.row_height)

    def paint(self, painter: QPainter, option: QStyleOptionViewItem, index: Index) -> None:
        row = self._view.describe(index.row())
        content = tuple(
            value.cacheKey() if isinstance(value, QImage) else value for value in vars(row).values()
        )
        self._pictures.paint(painter, option, content, partial(self._draw, row, option.state))

    def _draw(self, row: Row, state: QStyle.StateFlag, painter: QPainter, whole: QRect) -> None:
        _draw_background(painter, QRectF(whole).adjusted(0.5, 1.5, -0.5, -1.5), state)
        area, size = whole.adjusted(_PADDING, _PADDING, -_PADDING, -_PADDING), self._view.picture
        if row.badge:
            icon(*row.badge).paint(painter, area.adjusted(area.width() - ICON_SIDE, 0, 0, 0))
            area.setRight(area.right() - ICON_SIDE - _PADDING)
        painter.setOpacity(0.45 if row.faded else 1)
        top = area.top() + (area.height() - size.height()) // 2
        _draw_picture(painter, QRect(area.left(), top, size.width(), size.height()), row)
        _draw_text(painter, area.adjusted(size.width() + _GAP, 0, 0, 0), row)


def _draw_background(painter: QPainter, area: QRectF, state: QStyle.StateFlag) -> None:
    theme = colours()
    fill = theme.field if state & _State.State_MouseOver else theme.panel
    fill = theme.accent_soft if state & _State.State_Selected else fill
    painter.setPen(QColor(theme.accent_text if state & _State.State_HasFocus else fill))
    painter.setBrush(QColor(fill))
    painter.drawRoundedRect(area, _RADIUS, _RADIUS)


def _draw_picture(painter: QPainter, area: QRect, row: Row) -> None:
    outline = QPainterPath()
    outline.addRoundedRect(QRectF(area), _RADIUS - 2, _RADIUS - 2)
    if row.picture is None:
        painter.fillPath(outline, QColor(row.colour or colours().hover))
        if row.sign and row.colour:
            painter.save()
            font = painter.font()
            font.setPixelSize(_SIGN_SIZE)
            painter.setFont(font)
            painter.setPen(QColor(text_colour_on(row.colour)))
            painter.drawText(area, _Align.AlignCenter, row.sign)
            painter.restore()
        if row.glyph:
            side = min(ICON_SIDE, area.height())
            glyph = QRect(0, 0, side, side)
            glyph.moveCenter(area.center())
            icon(row.glyph, "muted").paint(painter, glyph)
        return
    # The image is cropped to fill the frame. It is drawn as a brush, because clipping would leave
    # jagged corners.
    filling = row.picture.size().scaled(area.size(), Qt.AspectRatioMode.KeepAspectRatioByExpanding)
    scale = filling.width() / row.picture.width()
    brush = painter.brush()
    brush.setTextureImage(row.picture)
    corner = QRectF(area).center() - QRectF(0, 0, filling.width(), filling.height()).center()
    brush.setTransform(brush.transform().translate(corner.x(), corner.y()).scale(scale, scale))
    painter.fillPath(outline, brush)
    if row.colour:
        frame = QPen(QColor(row.colour), 2, c=Qt.PenCapStyle.FlatCap)
        if row.dashed:
            painter.strokePath(outline, QPen(QColor(colours().panel), 2))
            frame.setDashPattern(_DASHES)
        painter.strokePath(outline, frame)


def _draw_text(painter: QPainter, area: QRect, row: Row) -> None:
    theme, metrics = colours(), painter.fontMetrics()
    top = area.top() + (area.height() - (1 + bool(row.detail)) * metrics.height()) // 2
    room = area.width()
    painter.setPen(QColor(theme.muted))
    if row.note:
        width = metrics.horizontalAdvance(row.note)
        painter.drawText(area.right() + 1 - width, top + metrics.ascent(), row.note)
        room -= width + _GAP
    fits = metrics.horizontalAdvance(row.title) <= room
    title = row.title if fits else row.title.removesuffix(row.suffix)
    lines = [(title, theme.text, Qt.TextElideMode.ElideMiddle, room)]
    if row.detail:
        fits = metrics.horizontalAdvance(row.detail) <= area.width()
        detail = row.detail if fits else row.short_detail or row.detail
        lines.append((detail, theme.muted, Qt.TextElideMode.ElideRight, area.width()))
    for text, colour, elide, width in lines:
        painter.setPen(QColor(colour))
        shown = metrics.elidedText(" ".join(text.splitlines()), elide, width)
        painter.drawText(area.left(), top + metrics.ascent(), shown)
        top += metrics.height()


def set_row_count(model: QStringListModel, count: int) -> None:
    """Resize a model that holds only a number of rows, and no data."""
    if (now := model.rowCount()) > count:
        model.removeRows(count, now - count)
    for first in range(now, count, _ROWS_PER_INSERT):
        model.insertRows(first, min(_ROWS_PER_INSERT, count - first))
