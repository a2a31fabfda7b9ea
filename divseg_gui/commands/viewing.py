"""Commands that change only what is seen."""

from functools import partial

from PySide6.QtCore import QObject
from PySide6.QtGui import QActionGroup, QGuiApplication

from divseg_gui.canvas.canvas import ZOOM_STEP
from divseg_gui.canvas.surface import Surface
from divseg_gui.canvas.viewport import padded
from divseg_gui.session import Session
from divseg_gui.theme import THEMES, apply_theme

_OPACITY_STEP = 0.1
_ZOOM_MARGIN_SHARE, _LEAST_ZOOM_MARGIN = 0.08, 12  # of the object's side; photo pixels
_ZOOMS = ("zoom_in", "zoom_out", "zoom_fit", "zoom_actual", "zoom_object")


class Viewing(QObject):
    def __init__(self, session: Session, canvas: Surface) -> None:
        super().__init__(canvas)
        self._session, self._canvas = session, canvas
        actions = session.actions
        actions.on("zoom_in", lambda: canvas.zoom(ZOOM_STEP))
        actions.on("zoom_out", lambda: canvas.zoom(1 / ZOOM_STEP))
        actions.on("zoom_fit", canvas.fit)
        actions.on("zoom_actual", lambda: canvas.zoom(1 / canvas.view.scale))
        actions.on("zoom_object", self._zoom_to_object)
        actions.on("fainter_masks", lambda: self._change_opacity(-_OPACITY_STEP))
        actions.on("stronger_masks", lambda: self._change_opacity(_OPACITY_STEP))
        actions.mirror("outline_only")
        for name in ("rings", "hide_masks"):
            actions[name].toggled.connect(session.changed)
        # Whoever draws wants to see what comes of it.
        canvas.pointer.began.connect(lambda: actions["hide_masks"].setChecked(False))
        self._connect_themes()
        session.workbench.photo_changed.connect(self._follow_photo)
        self._follow_photo()

    def _connect_themes(self) -> None:
        actions, settings, group = self._session.actions, self._session.settings, QActionGroup(self)
        for theme in THEMES:
            group.addAction(actions[f"theme_{theme}"])
            actions.on(f"theme_{theme}", partial(settings.update, theme=theme))
        settings.watch(self._follow_theme, "theme")
        QGuiApplication.styleHints().colorSchemeChanged.connect(self._follow_theme)

    def _follow_theme(self) -> None:
        theme = self._session.settings.values.theme
        self._session.actions[f"theme_{theme}"].setChecked(True)
        apply_theme(theme)

    def _follow_photo(self) -> None:
        self._session.actions.enable(self._session.workbench.document, *_ZOOMS)

    def _zoom_to_object(self) -> None:
        if mask := self._session.subject():
            photo = self._canvas.pointer.photo
            self._canvas.zoom_to(padded(mask.box, _ZOOM_MARGIN_SHARE, _LEAST_ZOOM_MARGIN, photo))

    def _change_opacity(self, step: float) -> None:
        settings = self._session.settings
        settings.update(opacity=min(max(round(settings.values.opacity + step, 2), 0), 1))
