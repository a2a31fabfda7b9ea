"""Choosing the tool and the brush's size."""

from functools import partial

from PySide6.QtCore import QObject
from PySide6.QtGui import QActionGroup

from divseg_gui.canvas.gestures import OPPOSITES, Tool
from divseg_gui.canvas.surface import Surface
from divseg_gui.session import Session

BRUSH_WIDTHS = (1, 1024)  # the least and the most, in photo pixels
_BRUSH_STEP = 1.25


class Tools(QObject):
    def __init__(self, session: Session, canvas: Surface) -> None:
        super().__init__(canvas)
        self._session, self._pointer = session, canvas.pointer
        actions, group = session.actions, QActionGroup(self)
        for tool in Tool:
            group.addAction(actions[f"tool_{tool}"])
            actions.on(f"tool_{tool}", partial(self._pointer.choose, tool))
        actions["tool_object"].setChecked(True)
        actions.on("swap_tools", self._swap)
        actions.on(
            "smaller_brush", lambda: self.set_width(min(self.width - 1, self.width / _BRUSH_STEP))
        )
        actions.on(
            "larger_brush", lambda: self.set_width(max(self.width + 1, self.width * _BRUSH_STEP))
        )
        session.settings.watch(self._follow, "brush_share")
        session.workbench.photo_changed.connect(self._follow)

    @property
    def width(self) -> int:
        return _allowed(self._session.settings.values.brush_share * self._photo_side)

    def set_width(self, width: float) -> None:
        if self._session.workbench.document:
            self._session.settings.update(brush_share=_allowed(width) / self._photo_side)

    @property
    def _photo_side(self) -> int:
        document = self._session.workbench.document
        return max(document.shape) if document else 1

    def _swap(self) -> None:
        other = OPPOSITES.get(self._pointer.tool, Tool.OBJECT)
        self._session.actions[f"tool_{other}"].trigger()

    def _follow(self) -> None:
        self._pointer.radius = self.width / 2
        self._pointer.changed.emit()


def _allowed(width: float) -> int:
    return min(max(round(width), BRUSH_WIDTHS[0]), BRUSH_WIDTHS[1])
