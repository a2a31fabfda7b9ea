"""Offers the detector's download, and asks for a person's own network."""

from PySide6.QtWidgets import QWidget

from divseg_engine.core.report import quoted_names
from divseg_engine.models import registry
from divseg_gui.document.session import Session
from divseg_gui.features.suggest.commands import SuggestCommands
from divseg_gui.features.suggest.suggester import Suggester
from divseg_gui.widgets.file_dialogs import ask_for_file
from divseg_gui.widgets.message_boxes import choice, open_dialog


def connect_suggest_dialogs(
    session: Session, suggester: Suggester, commands: SuggestCommands, window: QWidget
) -> None:
    detector = suggester.detector

    def download() -> None:
        detector.start()
        suggester.start()

    def decline() -> None:
        detector.decline()
        suggester.start()

    def offer() -> None:
        text = f"The detector finds {quoted_names(detector.known_classes)} without any example."
        detail = (
            f"It is {registry.DETECTOR_WEIGHTS.repository}, from Hugging Face. "
            "It runs on this computer, so your photos stay here."
        )
        answers = {f"&Download {detector.size}": download}
        if suggester.has_a_method:
            answers["&Use only my examples"] = decline
        open_dialog(choice(window, "Suggest", text, detail, answers))

    def ask_for_network() -> None:
        title, kinds = "A network from Ultralytics or RF-DETR", "ONNX files (*.onnx)"
        ask_for_file(window, title, session.dialog_folder, kinds, suggester.use_network)

    commands.detector_wanted.connect(offer)
    commands.network_wanted.connect(ask_for_network)
