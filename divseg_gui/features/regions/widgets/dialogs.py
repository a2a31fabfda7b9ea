"""Says what is still open in a scene that is being marked done."""

from collections.abc import Callable
from functools import partial

from PySide6.QtWidgets import QWidget

from divseg_engine.core.report import counted
from divseg_engine.imaging.masks.cleanup import components
from divseg_engine.project.labels.gaps import scene_gaps
from divseg_gui.document.session import Session
from divseg_gui.features.regions.gap_commands import amount
from divseg_gui.widgets.message_boxes import choice, open_dialog


def ask_about_gaps(session: Session, window: QWidget, mark_done: Callable[[], object]) -> None:
    """Call `mark_done`, at once if the open photo is no scene with gaps, and else if told to."""
    document, actions = session.photo.document, session.actions
    if document is None:
        return
    if not (gaps := scene_gaps(document.labels, document.project.classes)):
        mark_done()
        return

    def show() -> None:
        if not actions["show_gaps"].isChecked():
            actions["show_gaps"].trigger()

    def close_by(command: str) -> None:
        actions[command].trigger()
        session.queue.run_in_order(partial(ask_about_gaps, session, window, mark_done))

    text = f"This scene has {counted(len(components(gaps)), 'gap')}, with {amount(gaps)}."
    detail = "An export writes pixels with no label as background. Training ignores void."
    answers: dict[str, Callable[[], object]] = {
        "&Show": show,
        "Close &thin seams": partial(close_by, "close_seams"),
        "Mark as &void": partial(close_by, "void_rest"),
        "&Done anyway": mark_done,
    }
    open_dialog(choice(window, "Mark the photo done", text, detail, answers))
