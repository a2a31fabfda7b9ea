"""Choosing the tool and the brush's size."""

from functools import partial

from PySide6.QtCore import QObject, Signal
from PySide6.QtGui import QActionGroup

from divseg_gui.core.tools import OPPOSITES, Tool, allowed_width
from divseg_gui.document.session import Session

_BRUSH_STEP = 1.25


class Tools(QObject):
    chosen = Signal(object)  # Tool
    resized = Signal()

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self._session, self._tool = session, Tool.OBJECT
        actions, group = session.actions, QActionGroup(self)
        for tool in Tool:
            group.addAction(actions[f"tool_{tool}"])
            actions.on(f"tool_{tool}", partial(self._choose, tool))
        actions["tool_object"].setChecked(True)
        actions.on("swap_tools", self._swap)
        actions.on("smaller_brush", self._shrink_brush)
        actions.on("larger_brush", self._grow_brush)
        session.settings.watch(self.resized.emit, "brush_share")
        session.photo.changed.connect(self.resized)

    @property
    def width(self) -> int:
        return allowed_width(self._session.settings.values.brush_share * self._photo_side)

    def set_width(self, width: float) -> None:
        if self._session.photo.document:
            self._session.settings.update(brush_share=allowed_width(width) / self._photo_side)

    @property
    def _photo_side(self) -> int:
        document = self._session.photo.document
        return max(document.shape) if document else 1

    def _shrink_brush(self) -> None:
        self.set_width(min(self.width - 1, self.width / _BRUSH_STEP))

    def _grow_brush(self) -> None:
        self.set_width(max(self.width + 1, self.width * _BRUSH_STEP))

    def _swap(self) -> None:
        other = OPPOSITES.get(self._tool, Tool.OBJECT)
        self._session.actions[f"tool_{other}"].trigger()

    def _choose(self, tool: Tool) -> None:
        self._tool = tool
        self.chosen.emit(tool)
