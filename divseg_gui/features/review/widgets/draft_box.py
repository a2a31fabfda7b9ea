"""The box below the object list: the number of drafts, the review's buttons, and its threshold."""

from PySide6.QtWidgets import QFrame

from divseg_engine.core.report import counted
from divseg_gui.document.session import Session
from divseg_gui.features.review.review import Review
from divseg_gui.widgets.controls import (
    ElidedLabel,
    Slider,
    action_button,
    button,
    column,
    described,
    framed,
    label,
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
        self.score = label(role="muted")
        self.score.setFixedWidth(self.score.fontMetrics().horizontalAdvance("Score ≥ 100% "))
        self.slider = Slider(0, 100, "Threshold", "Show only the drafts with at least this score")
        self.accept_above = action_button(actions["accept_above"])
        tip = "Lower the threshold, to review the drafts below it"
        self.show_rest = button("Show the rest", tip, lambda: review.threshold.set(0))
        slider = row(self.score, self.slider, spacing=4, margins=(4, 2, 4, 0))
        self._threshold = framed(column(slider, self.accept_above, self.show_rest, spacing=4))
        self.setLayout(column(heading, buttons, self._threshold, spacing=4, margins=(2, 0, 2, 0)))
        self.slider.valueChanged.connect(self._move_threshold)
        session.changed.connect(self._refresh)
        session.overview.listed.connect(self._refresh)
        self._refresh()

    def _move_threshold(self, percent: int) -> None:
        # At its left end the slider hides nothing, also of the drafts that are still to come.
        self._review.threshold.set(0 if percent == self.slider.minimum() else percent)

    def _refresh(self) -> None:
        review, threshold = self._review, self._review.threshold
        count, above, below = len(review.queue), threshold.above, threshold.below
        self.setVisible(bool(count or above or below))
        self.reject.setEnabled(bool(review.chosen))
        key = self._session.actions.key_text("delete_object")
        described(self.reject, "Reject", f"Reject this draft, and go to the next  ({key})")
        document = self._session.photo.document
        hidden = sum(map(threshold.hides, document.objects)) if document else 0
        none_shown = f"{counted(hidden, 'draft')} hidden" if hidden else "No draft here"
        self.place.setText(f"{counted(count, 'draft')} here" if count else none_shown)
        self._threshold.setVisible(bool(below) or above > 1)
        # Each source's scores have their own range, so the slider begins at the lowest.
        self.slider.blockSignals(True)
        self.slider.setMinimum(min(threshold.lowest, 99))
        self.slider.blockSignals(False)
        self.slider.show_value(threshold.percent)
        self.score.setText(f"Score ≥ {self.slider.value()}%")
        share = f"{above:,} of {above + below:,}" if below else f"{above:,}"
        self.accept_above.setText(f"Accept {share} in all photos")
        self.accept_above.setVisible(bool(above))
        self.show_rest.setVisible(not above)
        self.show_rest.setText(f"Show the other {counted(below, 'draft')}")
