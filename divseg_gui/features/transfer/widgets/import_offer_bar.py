"""The bar that offers to import the labels that lie in the open folder."""

from collections.abc import Callable

from PySide6.QtWidgets import QFrame, QWidget

from divseg_gui.features.transfer.import_offer import ImportOffer
from divseg_gui.widgets.controls import ElidedLabel, button, label, row, with_role
from divseg_gui.widgets.theme import set_icon


class ImportOfferBar(QFrame):
    def __init__(self, offer: ImportOffer, preview: Callable[[], None], parent: QWidget) -> None:
        super().__init__(parent)
        self._offer = offer
        sign, self.text = label(), ElidedLabel()
        set_icon(sign, "import", "accent_text")
        self.accept = button("Import…", "See what would be imported", preview, "primary")
        tip = "Go on without them. Import labels stays in the File menu"
        self.decline = button("No, thanks", tip, offer.decline, "link")
        layout = row(sign, self.text, self.decline, self.accept, margins=(14, 4, 8, 4))
        with_role(self, "banner").setLayout(layout)
        # The bar must not keep the window wide, or the side panels would never collapse.
        self.setMinimumWidth(1)
        offer.changed.connect(self._follow)
        self._follow()

    def _follow(self) -> None:
        if found := self._offer.found:
            from divseg_engine.formats.catalogue import FORMATS

            self.text.setText(f"This folder holds labels: {FORMATS[found.format].title}.")
        self.setVisible(found is not None)
