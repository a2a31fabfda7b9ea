"""The bar that offers the best model's download, until the user has answered once."""

from PySide6.QtWidgets import QFrame, QWidget

from divseg_engine.models import registry
from divseg_gui.features.models.download import ModelDownload
from divseg_gui.widgets.controls import ElidedLabel, button, label, row, with_role
from divseg_gui.widgets.theme import set_icon


class OfferBar(QFrame):
    def __init__(self, download: ModelDownload, parent: QWidget) -> None:
        super().__init__(parent)
        self._download = download
        sign, self.text = label(), ElidedLabel()
        set_icon(sign, "creation", "accent_text")
        tip = "Download it from Hugging Face. It runs on this computer, and you can work meanwhile"
        self.accept = button("Download", tip, lambda: download.start(registry.best()), "primary")
        tip = "Go on without it. The download stays in the Proposals menu"
        self.decline = button("No, thanks", tip, download.decline, "link")
        layout = row(sign, self.text, self.decline, self.accept, margins=(14, 4, 8, 4))
        with_role(self, "banner").setLayout(layout)
        # The bar must not keep the window wide, or the side panels would never collapse.
        self.setMinimumWidth(1)
        download.changed.connect(self._follow)
        self._follow()

    def _follow(self) -> None:
        best = registry.best()
        self.text.setText(f"The {best.name} model makes much better proposals.")
        self.accept.setText(f"Download {self._download.size_of(best)}")
        self.setVisible(self._download.is_offered)
