"""The commands of the Help menu, and the About box."""

from PySide6.QtCore import QSize
from PySide6.QtGui import QIcon
from PySide6.QtWidgets import (
    QMessageBox,
    QWidget,
)

from divseg_engine.core.resources import asset_path
from divseg_gui.document.session import Session
from divseg_gui.widgets.message_boxes import open_dialog

_LOGO = QSize(56, 56)
_CREDITS = """Scribble on a photo, pick from diverse nested masks, export a dataset.

The method is from Kirillov, Shekhovtsov, Rother and Savchynskyy, "Joint M-Best-Diverse \
Labelings as a Parametric Submodular Minimization", 2016.

The sample photos are by Stefan van der Walt and Rachel Michetti (CC0).

Free software under the GPL, version 3 or later."""


def connect_help(session: Session, window: QWidget) -> None:
    def show_about() -> None:
        from importlib.metadata import version

        box, logo = QMessageBox(window), QIcon(str(asset_path("icon.svg")))
        box.setWindowTitle("About divseg")
        box.setText(f"<h3>divseg {version('divseg')}</h3>")
        box.setInformativeText(_CREDITS)
        box.setIconPixmap(logo.pixmap(_LOGO, window.devicePixelRatioF()))
        open_dialog(box)

    def show_keys() -> None:
        from divseg_gui.app.keys_dialog import KeysDialog

        open_dialog(KeysDialog(session, window))

    session.actions.on("show_keys", show_keys)
    session.actions.on("about", show_about)
