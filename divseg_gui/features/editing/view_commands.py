"""Commands that change only how things look."""

from functools import partial

from PySide6.QtCore import QObject
from PySide6.QtGui import QActionGroup

from divseg_gui.core.settings import THEMES
from divseg_gui.document.session import Session

_OPACITY_STEP = 0.1


class ViewCommands(QObject):
    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self._settings = settings = session.settings
        actions, themes = session.actions, QActionGroup(self)
        actions.on("fainter_masks", lambda: self._change_opacity(-_OPACITY_STEP))
        actions.on("stronger_masks", lambda: self._change_opacity(_OPACITY_STEP))
        for name in ("outline_only", "colour_objects", "class_names", "preview_click"):
            actions.mirror(name)
        for name in ("rings", "hide_masks"):
            actions[name].toggled.connect(session.changed)
        for theme in THEMES:
            themes.addAction(actions[f"theme_{theme}"])
            actions.on(f"theme_{theme}", partial(settings.update, theme=theme))
        settings.watch(lambda: actions[f"theme_{settings.values.theme}"].setChecked(True), "theme")

    def _change_opacity(self, step: float) -> None:
        opacity = round(self._settings.values.opacity + step, 2)
        self._settings.update(opacity=min(max(opacity, 0), 1))
