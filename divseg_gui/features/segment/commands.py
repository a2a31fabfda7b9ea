"""The commands that choose among the proposals, and set their number."""

from collections.abc import Callable
from functools import partial

from divseg_engine.segment.options import MAX_PROPOSALS
from divseg_gui.core.action_table import DIGIT_PICKS
from divseg_gui.document.session import Session
from divseg_gui.features.segment.picker import Picker
from divseg_gui.features.segment.proposer import Proposer


def connect_picking(session: Session, proposer: Proposer, picker: Picker) -> None:
    actions = session.actions

    def pick_when_solved(pick: Callable[[], object]) -> None:
        session.queue.run_in_order(session.selection.refine_current_draft, is_independent=False)
        session.queue.run_when_solved(pick)

    def change_count(step: int) -> None:
        session.settings.update(m=min(max(session.settings.values.m + step, 1), MAX_PROPOSALS))

    for index in range(DIGIT_PICKS):
        actions.on(f"pick_{index + 1}", partial(pick_when_solved, partial(picker.pick_card, index)))
    for name, step in (("tighter", -1), ("looser", 1)):
        actions.on(f"pick_{name}", partial(pick_when_solved, partial(picker.step_card, step)))
        actions.on(f"nudge_{name}", partial(picker.step_level, step))
    actions.on("ask_again", partial(session.queue.run_when_solved, proposer.ask_again))
    session.changed.connect(lambda: actions.enable(proposer.can_do_better, "ask_again"))
    actions.enable(False, "ask_again")
    actions.on("fewer_proposals", partial(change_count, -1))
    actions.on("more_proposals", partial(change_count, 1))
