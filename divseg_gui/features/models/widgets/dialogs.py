"""The dialog that asks for a folder with a model's files."""

from pathlib import Path

from PySide6.QtWidgets import QWidget

from divseg_engine.models import registry
from divseg_gui.document.session import Session
from divseg_gui.features.models.download import ModelDownload
from divseg_gui.widgets.file_dialogs import ask_for_folder


def connect_asking_for_models(session: Session, window: QWidget, download: ModelDownload) -> None:
    def folder() -> None:
        names = " or ".join(weights.repository for weights in registry.best().model.needs)
        ask_for_folder(window, f"A copy of {names}", Path.home(), download.use_folder)

    session.actions.on("find_model", folder)
