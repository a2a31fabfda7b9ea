"""The dialogs that ask for a photo or a folder to open."""

from PySide6.QtWidgets import QWidget

from divseg_engine.core.files.listing import PHOTO_SUFFIXES
from divseg_gui.document.session import Session
from divseg_gui.widgets.file_dialogs import ask_for_file, ask_for_folder


def connect_asking_for_photos(session: Session, window: QWidget) -> None:
    def photo() -> None:
        patterns = " ".join(f"*{suffix} *{suffix.upper()}" for suffix in sorted(PHOTO_SUFFIXES))
        kinds = f"Photos ({patterns})"
        ask_for_file(window, "Open a photo", session.dialog_folder, kinds, session.opener.open)

    def folder() -> None:
        ask_for_folder(window, "Open a folder", session.dialog_folder, session.opener.open)

    session.actions.on("open_photo", photo)
    session.actions.on("open_folder", folder)
