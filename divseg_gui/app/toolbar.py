"""The bar of tools over the canvas."""

import math
from functools import cached_property
from typing import TYPE_CHECKING

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QMenu, QPushButton, QToolButton

from divseg_gui.app.features import Features
from divseg_gui.canvas import overlay_colours
from divseg_gui.core.tools import BRUSH_WIDTHS
from divseg_gui.document.session import Session
from divseg_gui.features.editing.tools import Tools
from divseg_gui.widgets.controls import (
    STRETCH,
    Slider,
    action_button,
    button,
    framed,
    label,
    row,
    rule,
    tool_button,
)
from divseg_gui.widgets.shrinking_bar import RoomSaver, ShrinkingBar, hides
from divseg_gui.widgets.theme import set_icon

if TYPE_CHECKING:
    from divseg_gui.features.photos.widgets.adjustments import AdjustmentsPopup

_SIZE_STEPS = 8  # slider steps per doubling of the brush's width
_VIEWS = ("preview_click", "rings", "outline_only", "hide_masks")
_EXPORTS = ("export_dataset", "export_mask", "export_cutout", "copy_mask", "copy_cutout")


class Toolbar(ShrinkingBar):
    def __init__(self, session: Session, features: Features, tools: Tools) -> None:
        super().__init__()
        self.setObjectName("toolbar")
        self._session, self._tools = session, tools
        self._features = features
        set_icon(session.actions["tool_object"], "plus-circle", overlay_colours.OBJECT)
        set_icon(session.actions["tool_background"], "minus-circle", overlay_colours.BACKGROUND)
        largest = round(math.log2(BRUSH_WIDTHS[1]) * _SIZE_STEPS)
        self.brush = Slider(0, largest, "Brush size", "The brush's width in photo pixels")
        self.opacity = Slider(0, 100, "Opacity", "How strongly the masks cover the photo")
        self._width = label(role="muted")
        self._width.setMinimumWidth(self._width.fontMetrics().horizontalAdvance("8888 px"))
        session.actions.on("adjust_photo", lambda: self.adjustments.open_below(self))
        self._lay_out()
        features.adjuster.changed.connect(self._refresh_adjust_button)
        self._refresh_adjust_button()
        self.brush.valueChanged.connect(lambda at: tools.set_width(2 ** (at / _SIZE_STEPS)))
        self.opacity.valueChanged.connect(lambda at: session.settings.update(opacity=at / 100))
        session.settings.watch(self._refresh, "brush_share", "opacity")
        session.photo.changed.connect(self._refresh)

    @cached_property
    def adjustments(self) -> "AdjustmentsPopup":
        from divseg_gui.features.photos.widgets.adjustments import AdjustmentsPopup

        return AdjustmentsPopup(self._session, self._features.adjuster, self)

    def _lay_out(self) -> None:
        self.brush.setFixedWidth(64)
        self.opacity.setFixedWidth(52)
        prompt_tools = self._buttons("tool_object", "tool_background", "tool_box", "tool_regions")
        pixel_tools = self._buttons("tool_brush", "tool_eraser", "tool_polygon")
        others = self._buttons("tool_split", "tool_unstroke", "tool_select")
        size = framed(row(rule(), 2, self.brush, self._width))
        cleanup = framed(row(rule(), row(*self._buttons("fill_holes", "remove_specks"), spacing=2)))
        history = framed(row(rule(), row(*self._buttons("undo", "redo"), spacing=2)))
        views = row(*self._buttons(*_VIEWS), spacing=2)
        opacity_icon = label()
        set_icon(opacity_icon, "opacity", "muted")
        opacity = framed(row(opacity_icon, self.opacity, spacing=4))
        view = framed(row(rule(), views, opacity))
        self.adjust = tool_button(self._session.actions["adjust_photo"])
        self.accept = action_button(self._session.actions["accept"], "primary")
        layout = row(
            *(row(*prompt_tools, spacing=2), rule(), row(*pixel_tools, *others, spacing=2)),
            *(
                size,
                cleanup,
                history,
                view,
                STRETCH,
                self.adjust,
                self.accept,
                self._export_button(),
            ),
            spacing=6,
            margins=(8, 6, 10, 7),
        )
        shrink_steps = [
            _icons_only(pixel_tools),
            hides(opacity),
            hides(cleanup),
            _icons_only(prompt_tools),
        ]
        self.fill(layout, [*shrink_steps, *map(hides, (self._width, history, size, view))])

    def _buttons(self, *names: str) -> list[QToolButton]:
        return [tool_button(self._session.actions[name]) for name in names]

    def _export_button(self) -> QPushButton:
        tip = "Export the dataset, or save or copy one mask"
        export = button("Export", tip, lambda: None, icon="tray-arrow-up")
        menu = QMenu(export)
        menu.addActions([self._session.actions[name] for name in _EXPORTS])
        menu.insertSeparator(self._session.actions[_EXPORTS[1]])
        export.setMenu(menu)
        return export

    def _refresh_adjust_button(self) -> None:
        """Highlight the button if the photo is adjusted, or may need to be."""
        loaded, action = self._session.photo.loaded, self._session.actions["adjust_photo"]
        action.setEnabled(loaded is not None)
        is_highlighted = self._features.adjuster.display or (loaded and loaded.choices.reason)
        set_icon(action, action.property("glyph"), "warning" if is_highlighted else "text")

    def _refresh(self) -> None:
        self.brush.show_value(round(math.log2(self._tools.width) * _SIZE_STEPS))
        self._width.setText(f"{self._tools.width} px")
        self.opacity.show_value(round(100 * self._session.settings.values.opacity))


def _icons_only(buttons: list[QToolButton]) -> RoomSaver:
    def shrink(is_narrow: bool) -> None:
        styles = Qt.ToolButtonStyle
        style = styles.ToolButtonIconOnly if is_narrow else styles.ToolButtonTextBesideIcon
        for each in buttons:
            each.setToolButtonStyle(style)

    return shrink
