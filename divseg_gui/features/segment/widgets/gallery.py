"""The cards, with the controls under them."""

import math
from functools import cached_property
from typing import TYPE_CHECKING

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QFrame

from divseg_engine.segment.options import LADDER_LEVELS
from divseg_gui.core.settings import SPREAD_RANGE
from divseg_gui.document.session import Session
from divseg_gui.features.models.download import ModelDownload
from divseg_gui.features.segment.picker import Picker
from divseg_gui.features.segment.proposer import Proposer
from divseg_gui.features.segment.widgets.card_row import CardRow
from divseg_gui.widgets.controls import Slider, column, label, row, rule, tool_button
from divseg_gui.widgets.shrinking_bar import ShrinkingBar, hides

if TYPE_CHECKING:
    from divseg_gui.features.segment.widgets.parameters import ParametersPopup

_SPREAD_STEPS = 4  # slider steps per doubling of the diversity
# The cards' height: a share of the window's, within limits in logical pixels.
_HEIGHT_SHARE, _MIN_HEIGHT, _MAX_HEIGHT = 0.16, 52, 176


class Gallery(QFrame):
    def __init__(
        self, session: Session, proposer: Proposer, picker: Picker, download: ModelDownload
    ) -> None:
        super().__init__()
        self.setObjectName("gallery")
        self._session, self._download = session, download
        self._proposer, self._picker = proposer, picker
        self.card_row = CardRow(session, proposer, picker)
        self.card_row.setMinimumHeight(_MIN_HEIGHT)
        self.card_row.setMaximumHeight(_MAX_HEIGHT)
        self.ladder = Slider(
            0, LADDER_LEVELS - 1, "Tight to loose", "Choose any mask from tight to loose"
        )
        low, high = (round(math.log2(end) * _SPREAD_STEPS) for end in SPREAD_RANGE)
        self.diversity = Slider(low, high, "Diversity", "How much the proposals differ")
        self.diversity.setFixedWidth(84)
        self._count = label()
        self._count.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self._count.setMinimumWidth(self._count.fontMetrics().horizontalAdvance("16 "))
        self._more = tool_button(session.actions["show_parameters"])
        self.setLayout(column(self.card_row, self._controls(), spacing=2, margins=(8, 7, 8, 3)))
        self._connect()

    @cached_property
    def parameters(self) -> "ParametersPopup":
        from divseg_gui.features.segment.widgets.parameters import ParametersPopup

        return ParametersPopup(self._session, self._proposer, self._download, self)

    def fit_window_height(self, window_height: int) -> None:
        wanted = round(window_height * _HEIGHT_SHARE)
        self.card_row.setMaximumHeight(min(max(wanted, _MIN_HEIGHT), _MAX_HEIGHT))

    def _controls(self) -> ShrinkingBar:
        actions = self._session.actions
        proposals, diversity = label("Proposals", "muted"), label("Diversity", "muted")
        self.ladder.setMinimumWidth(110)
        fewer, more = (tool_button(actions[f"{n}_proposals"]) for n in ("fewer", "more"))
        controls = row(
            *(label("Tight", "muted"), self.ladder, label("Loose", "muted"), 6, rule(), 6),
            *(proposals, row(fewer, self._count, more, spacing=0), 2),
            *(diversity, self.diversity, self._more),
            margins=(4, 0, 0, 0),
        )
        controls.setStretchFactor(self.ladder, 1)
        bar = ShrinkingBar()
        bar.fill(controls, [hides(proposals), hides(diversity)])
        return bar

    def _connect(self) -> None:
        session = self._session
        session.actions.on("show_parameters", lambda: self.parameters.open_above(self._more))
        self.ladder.valueChanged.connect(self._picker.pick_level)
        self.diversity.valueChanged.connect(
            lambda value: session.settings.update(spread=2 ** (value / _SPREAD_STEPS))
        )
        session.changed.connect(self._refresh)
        self._refresh()

    def _refresh(self) -> None:
        values = self._session.settings.values
        self._count.setText(str(values.m))
        self.diversity.show_value(round(math.log2(values.spread) * _SPREAD_STEPS))
        self.diversity.setEnabled(not values.fixed_lambda)
        self.ladder.setEnabled(self._proposer.busy or self._proposer.answer is not None)
        if (level := self._picker.level) is not None:
            self.ladder.show_value(level)
        elif not self.ladder.isEnabled():
            self.ladder.show_value(LADDER_LEVELS // 2)
