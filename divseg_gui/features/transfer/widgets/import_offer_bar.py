"""The bar that offers to import the labels that lie in the open folder."""

from collections.abc import Callable

from PySide6.QtWidgets import QWidget

from divseg_gui.features.transfer.import_offer import ImportOffer
from divseg_gui.widgets.controls import button
from divseg_gui.widgets.offer_bar import OfferBar


class ImportOfferBar(OfferBar):
    def __init__(self, offer: ImportOffer, preview: Callable[[], None], parent: QWidget) -> None:
        accept = button("Import…", "See what would be imported", preview, "primary")
        tip = "Go on without them. Import labels stays in the File menu"
        super().__init__("import", accept, offer.decline, tip, parent)
        self._offer = offer
        offer.changed.connect(self._follow)
        self._follow()

    def _follow(self) -> None:
        if found := self._offer.found:
            from divseg_engine.formats.catalogue import FORMATS

            self.text.setText(f"This folder holds labels: {FORMATS[found.format].title}.")
        self.setVisible(found is not None)
