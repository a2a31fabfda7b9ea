"""The row of cards."""

from PySide6.QtCore import QSize, Qt, QTimer, Signal
from PySide6.QtGui import QImage, QResizeEvent, QWheelEvent
from PySide6.QtWidgets import QApplication, QScrollArea, QWidget

from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.segment.options import MAX_PROPOSALS
from divseg_gui.core.workers import TaskSlot
from divseg_gui.document.session import Session
from divseg_gui.features.segment.picker import Picker
from divseg_gui.features.segment.proposer import Proposer
from divseg_gui.features.segment.widgets.card import Card
from divseg_gui.features.segment.widgets.card_image import card_contents

# A solve that ends sooner replaces the cards with no flicker in between.
FADE_AFTER_MS = 200
_SPACING = 2  # logical pixels
_MIN_ASPECT, _MAX_ASPECT = 0.85, 1.7  # a card's width over its height


class CardRow(QScrollArea):
    previewed = Signal(object)  # The index of the card under the mouse, or None.

    def __init__(self, session: Session, proposer: Proposer, picker: Picker) -> None:
        super().__init__()
        self._session = session
        self._proposer, self._picker = proposer, picker
        self._shown_card: int | None = None
        # The number of cards with a proposal. While it is 0, blank cards hold their places.
        self._filled = 0
        self._container, self._painting = QWidget(), TaskSlot(session.workers)
        self.cards = [self._make_card(index) for index in range(MAX_PROPOSALS)]
        self.setWidget(self._container)
        self.setAlignment(Qt.AlignmentFlag.AlignHCenter)
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.setVerticalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self._fading = QTimer(self, singleShot=True, interval=FADE_AFTER_MS)
        self._fading.timeout.connect(self._fade)
        session.photo.changed.connect(self._clear)
        self._rings = session.actions["rings"]
        self._rings.toggled.connect(self._refresh)
        picker.changed.connect(self._refresh)
        session.settings.watch(self._lay_out, "m")

    def sizeHint(self) -> QSize:
        return QSize(1, self.maximumHeight())

    def resizeEvent(self, event: QResizeEvent) -> None:
        super().resizeEvent(event)
        self._lay_out()

    def wheelEvent(self, event: QWheelEvent) -> None:
        QApplication.sendEvent(self.horizontalScrollBar(), event)

    def _make_card(self, index: int) -> Card:
        card, session = Card(index + 1, self._container), self._session
        card.clicked.connect(
            lambda: session.queue.run_when_solved(lambda: self._picker.pick_card(index))
        )
        card.hovered.connect(lambda over: self.previewed.emit(index if over else None))
        return card

    def _lay_out(self) -> None:
        # A card keeps its size when others are left out.
        count, height = self._session.settings.values.m, self.height()
        width = min(self.width() // count - _SPACING, round(height * _MAX_ASPECT))
        if width < height * _MIN_ASPECT:
            width = round(height * _MIN_ASPECT)
            height -= self.horizontalScrollBar().sizeHint().height()
        count = self._filled or count
        for index, card in enumerate(self.cards):
            card.setVisible(index < count)
            card.setGeometry(index * (width + _SPACING), 0, width, height)
        self._container.resize(count * (width + _SPACING) - _SPACING, height)

    def _refresh(self) -> None:
        if masks := self._picker.masks:
            self._show(masks)
        elif not self._proposer.busy:
            self._clear()
        elif not self._fading.isActive():
            self._fading.start()

    def _show(self, masks: tuple[Mask, ...]) -> None:
        self._fading.stop()
        self._set_filled(len(masks))
        picked = self._picker.card
        prepared, has_rings = self._session.photo.prepared, self._rings.isChecked()
        contents = card_contents(prepared.pyramid, masks, has_rings) if prepared else []
        for index, card in enumerate(self.cards):
            card.show_content(
                contents[index] if index < len(contents) else None, picked=index == picked
            )
        if picked is not None and picked != self._shown_card:
            self.ensureWidgetVisible(self.cards[picked], self.cards[picked].width(), 0)
        self._shown_card = picked
        self._render_pictures()

    def _render_pictures(self) -> None:
        """Render the missing pictures on a worker, because they take longer than a frame."""
        missing = {card: spec for card in self.cards if (spec := card.missing_spec)}
        if all(card.awaited == missing.get(card) for card in self.cards):
            return
        for card in self.cards:
            card.awaited = missing.get(card)
        specs = list(missing.values())

        def deliver(pictures: list[QImage]) -> None:
            for card, spec, picture in zip(missing, specs, pictures, strict=True):
                card.take_picture(spec, picture)

        if specs:
            self._painting.start(lambda _: [spec.picture() for spec in specs], deliver)
        else:
            self._painting.drop()

    def _set_filled(self, count: int) -> None:
        if count != self._filled:
            self._filled = count
            self._lay_out()

    def _clear(self) -> None:
        self._fading.stop()
        self._set_filled(0)
        for card in self.cards:
            card.show_content(None, picked=False)
        self._render_pictures()

    def _fade(self) -> None:
        for card in self.cards:
            card.fade()
