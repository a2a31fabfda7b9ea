"""The box below the object list, with the number of drafts and the review's buttons."""

from PySide6.QtWidgets import QFrame

from divseg_engine.core.report import counted
from divseg_gui.document.session import Session
from divseg_gui.features.review.review import Review
from divseg_gui.widgets.controls import (
    ElidedLabel,
    action_button,
    button,
    column,
    described,
    row,
    tool_button,
)


class DraftBox(QFrame):
    def __init__(self, session: Session, review: Review) -> None:
        super().__init__()
        self._session, actions = session, session.actions
        self._review = review
        self.place = ElidedLabel("heading")
        self.reject = button("Reject", "", actions["delete_object"].trigger, icon="close")
        self.accept_all = action_button(actions["accept_drafts"])
        steps = (tool_button(actions[name]) for name in ("previous_draft", "next_draft"))
        heading = row(self.place, *steps, spacing=0, margins=(4, 0, 0, 0))
        buttons = row(self.reject, self.accept_all, spacing=6)
        self.setLayout(column(heading, buttons, spacing=4, margins=(2, 0, 2, 0)))
        session.changed.connect(self._refresh)
        session.overview.listed.connect(self._refresh)
        self._refresh()

    def _refresh(self) -> None:
        review = self._review
        ids, chosen = [item.id for item in review.queue], review.chosen
        self.setVisible(bool(ids))
        self.reject.setEnabled(bool(chosen))
        key = self._session.actions.key_text("delete_object")
        described(self.reject, "Reject", f"Reject this draft, and go to the next  ({key})")
        self.place.setText(f"{counted(len(ids), 'draft')} here")
