"""Asks for the files and folders that commands need."""

from functools import partial
from pathlib import Path

from PySide6.QtWidgets import QInputDialog, QWidget

from divseg_engine.core.files.listing import PHOTO_SUFFIXES
from divseg_engine.imaging.probability_file import PROBABILITY_SUFFIXES
from divseg_engine.models import registry
from divseg_gui.document.session import Session
from divseg_gui.features.models.download import ModelDownload
from divseg_gui.features.segment.probability import Probability
from divseg_gui.features.transfer.single_mask import Saving
from divseg_gui.widgets.file_dialogs import ask_for_file, ask_for_folder, ask_where_to_save_png
from divseg_gui.widgets.message_boxes import open_dialog


def connect_asking_for_photos(session: Session, window: QWidget) -> None:
    def photo() -> None:
        patterns = " ".join(f"*{suffix} *{suffix.upper()}" for suffix in sorted(PHOTO_SUFFIXES))
        kinds = f"Photos ({patterns})"
        ask_for_file(window, "Open a photo", session.folder, kinds, session.workbench.open)

    def folder() -> None:
        ask_for_folder(window, "Open a folder", session.folder, session.workbench.open)

    session.actions.on("open_photo", photo)
    session.actions.on("open_folder", folder)


def connect_asking_for_probabilities(
    session: Session, window: QWidget, probability: Probability
) -> None:
    def file() -> None:
        kinds = f"Probability maps ({' '.join(f'*{suffix}' for suffix in PROBABILITY_SUFFIXES)})"
        ask_for_file(window, "Use a probability map", session.folder, kinds, probability.read)

    def class_index(path: Path, count: int) -> None:
        dialog = QInputDialog(window)
        dialog.setWindowTitle("Choose a class")
        dialog.setLabelText(f"The map holds {count} classes. Which one is the object (from 0)?")
        dialog.setIntRange(0, count - 1)
        dialog.setIntValue(1)
        dialog.intValueSelected.connect(partial(probability.read, path))
        open_dialog(dialog)

    session.actions.on("load_probability", file)
    probability.class_needed.connect(class_index)


def connect_asking_for_models(session: Session, window: QWidget, download: ModelDownload) -> None:
    def folder() -> None:
        names = " or ".join(weights.repository for weights in registry.best().model.needs)
        ask_for_folder(window, f"A copy of {names}", Path.home(), download.use_folder)

    session.actions.on("find_model", folder)


def connect_asking_where_to_save(window: QWidget, saving: Saving) -> None:
    saving.path_needed.connect(partial(ask_where_to_save_png, window))
