"""Wide tiles that show a finding: its object, the better outline, and why it is listed."""

from PySide6.QtCore import QRect, QSize, Qt
from PySide6.QtGui import QColor, QPainter

from divseg_engine.project.labels.classes import Classes
from divseg_engine.project.labels.findings import FindingKind
from divseg_gui.features.review.sheet_list import SheetEntry
from divseg_gui.features.review.widgets.sheet_tiles import INSET, SheetTiles, photo_caption
from divseg_gui.widgets.theme import colours

_Align = Qt.AlignmentFlag
_TITLES = {
    FindingKind.CLASS: "Wrong class",
    FindingKind.OUTLINE: "Poor outline",
    FindingKind.MISSING: "Missed object",
    FindingKind.DUPLICATE: "Duplicate",
}


class FindingTiles(SheetTiles):
    """The object is on the left. Its new outline is on the right, and the text is below."""

    min_width, picture_side = 340, 190
    _TEXT_LINES = 3

    def tile_height(self, width: int) -> int:
        has_reasons = any(x.finding and x.finding.message for x in self.sheet.entries[:1])
        lines = self._TEXT_LINES if has_reasons else 1
        return width // 2 + INSET + lines * self.fontMetrics().height()

    def describe(self, entry: SheetEntry) -> str:
        return entry.finding.message if entry.finding else ""

    def draw_tile(self, painter: QPainter, area: QRect, entry: SheetEntry) -> None:
        finding, side = entry.finding, (area.width() - INSET) // 2
        assert finding is not None
        left = QRect(area.topLeft(), QSize(side, side))
        right = left.translated(side + INSET, 0)
        if finding.redrawn:
            for index, (square, word) in enumerate(((left, "Old"), (right, "New"))):
                self.draw_picture(painter, square, entry, index)
                _draw_tag(painter, square, word)
        else:
            self.draw_picture(painter, left.united(right), entry)
        text = area.adjusted(2, side + 4, -2, 4)
        title = f"{_TITLES[finding.kind]}, {finding.score:.0%}"
        if not finding.message:
            found = self._session.classes.all.get(entry.item.class_id)
            title = found.name if found else ""
        metrics = painter.fontMetrics()
        title = metrics.elidedText(title, Qt.TextElideMode.ElideRight, text.width() * 2 // 3)
        painter.setPen(QColor(colours().text))
        painter.drawText(text, _Align.AlignLeft, title)
        below = text.adjusted(0, metrics.height(), 0, 0)
        painter.drawText(below, Qt.TextFlag.TextWordWrap, finding.message)
        room = text.width() - metrics.horizontalAdvance(title) - 2 * INSET
        painter.setPen(QColor(colours().muted))
        painter.drawText(text, _Align.AlignRight, photo_caption(painter, entry, room))


def fix_text(entry: SheetEntry, classes: Classes) -> str:
    """Return what the entry's fix does, as a clause with no subject. It is empty if it has none."""
    finding = entry.finding
    assert finding is not None
    other = classes.get(finding.class_id)
    return {
        FindingKind.CLASS: f"makes it “{other.name}”" if other else "",
        FindingKind.OUTLINE: "uses the new outline" if finding.redrawn else "",
        FindingKind.MISSING: "adds this mask",
        FindingKind.DUPLICATE: "deletes this copy",
    }[finding.kind]


def _draw_tag(painter: QPainter, square: QRect, word: str) -> None:
    size = painter.fontMetrics().size(0, word) + QSize(8, 2)
    tag = QRect(square.topLeft(), size)
    painter.fillRect(tag, QColor(colours().panel))
    painter.setPen(QColor(colours().muted))
    painter.drawText(tag, _Align.AlignCenter, word)
