"""A row of photos with the masks that an import would give them."""

from collections.abc import Sequence

from PySide6.QtCore import QRectF, Qt
from PySide6.QtGui import QImage, QPainter, QPaintEvent
from PySide6.QtWidgets import QSizePolicy, QWidget

from divseg_engine.transfer.importing.plan import SAMPLES
from divseg_engine.transfer.importing.preview import SamplePicture
from divseg_gui.core.qimages import wrap_pixels
from divseg_gui.widgets.controls import ElidedLabel, column, described, label, row

PICTURE_SIDE = 360  # pixels, which is enough for a high-DPI screen

_HEIGHT = 128


class SampleRow(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.cards = [SampleCard() for _ in range(SAMPLES)]
        self.setLayout(row(*self.cards, spacing=10))

    def show_pictures(self, pictures: Sequence[SamplePicture]) -> None:
        self.setVisible(bool(pictures))
        for number, card in enumerate(self.cards):
            card.setVisible(number < len(pictures))
            if number < len(pictures):
                card.show_picture(pictures[number])


class SampleCard(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.picture: SamplePicture | None = None
        self._name, self._contents = ElidedLabel(), label("", "muted", wrap=True)
        self._contents.setAlignment(Qt.AlignmentFlag.AlignTop)
        self._contents.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self._contents.setFixedHeight(2 * self.fontMetrics().lineSpacing())
        self.setLayout(column(_HEIGHT + 4, self._name, self._contents, spacing=1))
        policy = self.sizePolicy()
        policy.setRetainSizeWhenHidden(True)
        self.setSizePolicy(policy)

    def show_picture(self, picture: SamplePicture) -> None:
        self.picture = picture
        self._name.setText(picture.name.rpartition("/")[2])
        self._contents.setText(picture.contents)
        described(self, picture.name, f"{picture.name}: {picture.contents}")
        self.update()

    def paintEvent(self, event: QPaintEvent) -> None:
        if self.picture:
            image = wrap_pixels(self.picture.pixels, QImage.Format.Format_RGB888)
            size = image.size().scaled(self.width(), _HEIGHT, Qt.AspectRatioMode.KeepAspectRatio)
            with QPainter(self) as painter:
                painter.setRenderHint(QPainter.RenderHint.SmoothPixmapTransform)
                painter.drawImage(
                    QRectF(0, _HEIGHT - size.height(), size.width(), size.height()), image
                )
