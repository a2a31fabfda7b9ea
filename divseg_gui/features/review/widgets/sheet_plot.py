"""The list of classes beside the contact sheet, with a plot of each one's count and sizes."""

from PySide6.QtCore import QRectF, QSize, Qt, Signal
from PySide6.QtGui import QColor, QPainter
from PySide6.QtWidgets import (
    QListWidget,
    QListWidgetItem,
    QStyle,
    QStyledItemDelegate,
    QStyleOptionViewItem,
)

from divseg_engine.core.report import counted
from divseg_engine.project.labels.classes import LabelClass
from divseg_gui.features.review.class_sizes import BINS, SizeHistogram
from divseg_gui.widgets.controls import described, plain_tooltip
from divseg_gui.widgets.row_list import Index
from divseg_gui.widgets.theme import colours

# In logical pixels.
_WIDTH, _INSET, _BAR, _HISTOGRAM, _RADIUS = 190, 8, 3, 18, 6
_Align, _ID = Qt.AlignmentFlag, Qt.ItemDataRole.UserRole


class ClassPlot(QListWidget):
    """A row per class: a bar for its count, and a histogram of sizes on one logarithmic axis."""

    class_chosen = Signal(int)

    def __init__(self) -> None:
        super().__init__()
        self.rows: dict[int, tuple[LabelClass, int, list[int]]] = {}
        self.setFixedWidth(_WIDTH)
        self.setItemDelegate(_PlotRowPainter(self))
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        described(self, "Classes", "")
        self.currentItemChanged.connect(lambda item: self.class_chosen.emit(item.data(_ID)))

    def show_classes(
        self, counts: dict[LabelClass, int], sizes: dict[int, SizeHistogram], current: int | None
    ) -> None:
        self.blockSignals(True)
        if [x.id for x in counts] != list(self.rows):
            self.clear()
            self.addItems([""] * len(counts))
        self.rows = {}
        for row, (item, count) in enumerate(counts.items()):
            own = sizes.get(item.id) if count else None
            self.rows[item.id] = item, count, own.counts if own else []
            _describe(self.item(row), item, count, own)
        if current in self.rows:
            self.setCurrentRow(list(self.rows).index(current))
        self.blockSignals(False)
        self.viewport().update()


def _describe(
    row: QListWidgetItem, item: LabelClass, count: int, sizes: SizeHistogram | None
) -> None:
    text = f"{item.name}: {counted(count, 'mask')}"
    if sizes:
        least, usual, most = (f"{x:,.0f}" for x in (sizes.least, sizes.median, sizes.most))
        text += f", from {least} to {most} pixels across, and typically {usual}"
    row.setData(_ID, item.id)
    row.setData(Qt.ItemDataRole.AccessibleTextRole, text)
    row.setToolTip(plain_tooltip(text))


class _PlotRowPainter(QStyledItemDelegate):
    def __init__(self, plot: ClassPlot) -> None:
        super().__init__(plot)
        self._plot = plot

    def sizeHint(self, option: QStyleOptionViewItem, index: object) -> QSize:
        return QSize(1, option.fontMetrics.height() + _BAR + _HISTOGRAM + 3 * _INSET)

    def paint(self, painter: QPainter, option: QStyleOptionViewItem, index: Index) -> None:
        item, count, histogram = self._plot.rows[index.data(_ID)]
        theme, metrics, colour = colours(), option.fontMetrics, QColor(item.colour)
        painter.save()
        if option.state & QStyle.StateFlag.State_Selected:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.setPen(Qt.PenStyle.NoPen)
            painter.setBrush(QColor(theme.accent_soft))
            painter.drawRoundedRect(option.rect.adjusted(0, 1, 0, -1), _RADIUS, _RADIUS)
        area = QRectF(option.rect).adjusted(_INSET, _INSET - 2, -_INSET, -_INSET)
        room = int(area.width()) - metrics.horizontalAdvance(f"{count:,}") - _INSET
        painter.setPen(QColor(theme.text))
        name = metrics.elidedText(item.name, Qt.TextElideMode.ElideRight, room)
        painter.drawText(area, _Align.AlignLeft, name)
        painter.drawText(area, _Align.AlignRight, f"{count:,}")
        most = max(max(row[1] for row in self._plot.rows.values()), 1)
        top, step = area.top() + metrics.height() + 2, area.width() / BINS
        painter.fillRect(QRectF(area.left(), top, area.width() * count / most, _BAR), colour)
        painter.fillRect(QRectF(area.left(), area.bottom(), area.width(), 1), QColor(theme.border))
        for number, in_bin in enumerate(histogram):
            height = max(_HISTOGRAM * in_bin / max(histogram), 2) if in_bin else 0
            bar = QRectF(area.left() + number * step, area.bottom() - height, step - 1, height)
            painter.fillRect(bar, QColor(theme.muted))
        painter.restore()
