"""The dialogs that ask for a probability map and its class."""

from functools import partial
from pathlib import Path

from PySide6.QtWidgets import QInputDialog, QWidget

from divseg_gui.document.session import Session
from divseg_gui.features.segment.probability import ProbabilityLoader
from divseg_gui.widgets.file_dialogs import ask_for_file
from divseg_gui.widgets.message_boxes import open_dialog


def connect_asking_for_probabilities(
    session: Session, window: QWidget, probability: ProbabilityLoader
) -> None:
    def file() -> None:
        from divseg_engine.imaging.probability_file import PROBABILITY_SUFFIXES

        kinds = f"Probability maps ({' '.join(f'*{suffix}' for suffix in PROBABILITY_SUFFIXES)})"
        ask_for_file(
            window, "Use a probability map", session.dialog_folder, kinds, probability.read
        )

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
