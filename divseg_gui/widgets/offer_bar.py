"""A bar above the canvas that offers one action, until the user accepts or declines it."""

from collections.abc import Callable

from PySide6.QtWidgets import QFrame, QPushButton, QWidget

from divseg_gui.widgets.controls import ElidedLabel, button, label, row, with_role
from divseg_gui.widgets.theme import set_icon


class OfferBar(QFrame):
    def __init__(
        self,
        glyph: str,
        accept: QPushButton,
        decline: Callable[[], object],
        decline_tip: str,
        parent: QWidget,
    ) -> None:
        super().__init__(parent)
        sign, self.text = label(), ElidedLabel()
        set_icon(sign, glyph, "accent_text")
        self.accept, self.decline = accept, button("No, thanks", decline_tip, decline, "link")
        layout = row(sign, self.text, self.decline, self.accept, margins=(14, 4, 8, 4))
        with_role(self, "banner").setLayout(layout)
        # The bar must not keep the window wide, or the side panels would never collapse.
        self.setMinimumWidth(1)
