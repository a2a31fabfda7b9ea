"""Resizes a list model that holds only a number of rows, and no data."""

from PySide6.QtCore import QStringListModel

# Qt inserts each row before those that it has just inserted, which is slow for thousands.
_AT_A_TIME = 500


def set_row_count(model: QStringListModel, count: int) -> None:
    if (now := model.rowCount()) > count:
        model.removeRows(count, now - count)
    for first in range(now, count, _AT_A_TIME):
        model.insertRows(first, min(_AT_A_TIME, count - first))
