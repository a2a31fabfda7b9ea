"""The two side panels around the canvas: their widths, and whether they show."""

from functools import partial

from PySide6.QtGui import QResizeEvent
from PySide6.QtWidgets import QSplitter, QWidget

from divseg_gui.document.session import Session

# In a narrower window (in logical pixels) the panel is hidden, unless the user asks for it.
_MIN_WINDOW_WIDTHS = {"photos": 940, "objects": 700}
_MIN_HEIGHT = 220  # logical pixels


class SidePanels(QSplitter):
    def __init__(
        self, session: Session, photos: QWidget, middle: QWidget, objects: QWidget
    ) -> None:
        super().__init__()
        self._session = session
        self._panels = {"photos": photos, "objects": objects}
        self._toggled_by_user: set[str] = set()
        for widget in (photos, middle, objects):
            self.addWidget(widget)
        self.setStretchFactor(1, 1)
        self.setHandleWidth(1)
        self.setMinimumHeight(_MIN_HEIGHT)
        self.setChildrenCollapsible(False)
        for name in self._panels:
            session.actions.on(f"show_{name}", partial(self._toggle, name))
        self.splitterMoved.connect(self._remember_widths)

    def resizeEvent(self, event: QResizeEvent) -> None:
        super().resizeEvent(event)
        self._arrange()

    def _toggle(self, name: str) -> None:
        self._toggled_by_user.add(name)
        self._session.settings.update(**{f"show_{name}": self._panels[name].isHidden()})
        self._arrange()

    def _arrange(self) -> None:
        values, widths = self._session.settings.values, []
        for name, panel in self._panels.items():
            fits = self.width() >= _MIN_WINDOW_WIDTHS[name] or name in self._toggled_by_user
            shown = fits and getattr(values, f"show_{name}")
            panel.setVisible(shown)
            self._session.actions[f"show_{name}"].setChecked(shown)
            widths.append(min(getattr(values, f"{name}_width"), self.width() // 3) if shown else 0)
        handles = sum(map(bool, widths)) * self.handleWidth()
        self.setSizes([widths[0], self.width() - sum(widths) - handles, widths[1]])

    def _remember_widths(self) -> None:
        shown = {name: panel for name, panel in self._panels.items() if panel.isVisible()}
        self._session.settings.update(**{f"{n}_width": p.width() for n, p in shown.items()})
