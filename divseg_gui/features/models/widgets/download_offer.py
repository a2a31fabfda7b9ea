"""The bar that offers the best model's download, until the user has answered once."""

from PySide6.QtWidgets import QWidget

from divseg_engine.models import registry
from divseg_gui.features.models.download import ModelDownload
from divseg_gui.widgets.controls import button
from divseg_gui.widgets.offer_bar import OfferBar


class DownloadOfferBar(OfferBar):
    def __init__(self, download: ModelDownload, parent: QWidget) -> None:
        tip = "Download it from Hugging Face. It runs on this computer, and you can work meanwhile"
        accept = button("Download", tip, lambda: download.start(registry.best()), "primary")
        tip = "Go on without it. The download stays in the Proposals menu"
        super().__init__("creation", accept, download.decline, tip, parent)
        self._download = download
        download.changed.connect(self._follow)
        self._follow()

    def _follow(self) -> None:
        best = registry.best()
        self.text.setText(f"The {best.name} model makes much better proposals.")
        self.accept.setText(f"Download {self._download.size_of(best)}")
        self.setVisible(self._download.is_offered)
