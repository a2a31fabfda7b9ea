"""The commands that move through the photos of a folder."""

from collections.abc import Callable
from functools import partial

from divseg_gui.document.session import Session


def connect_browsing(session: Session) -> None:
    moves: dict[str, Callable[[], object]] = {
        "previous_photo": partial(session.navigator.step, -1),
        "next_photo": partial(session.navigator.step, 1),
        "next_unfinished": session.navigator.go_to_unfinished,
        "reload": session.folder.reload,
    }

    def enable() -> None:
        session.actions.enable(session.photo.document, *moves, "find_photo", "move_labels")

    for name, command in moves.items():
        session.actions.on(name, partial(session.queue.run_in_order, command))
    session.photo.changed.connect(enable)
    enable()
