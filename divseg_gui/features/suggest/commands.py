"""The commands that ask for drafts."""

from functools import partial

from PySide6.QtCore import QObject, Signal

from divseg_gui.document.session import Session
from divseg_gui.features.review.review import Review
from divseg_gui.features.suggest.finder import Finder
from divseg_gui.features.suggest.suggester import Suggester


class SuggestCommands(QObject):
    # Each asks for a dialog: the offer of the detector, or the choice of a network's file.
    detector_wanted = Signal()
    network_wanted = Signal()

    def __init__(
        self, session: Session, review: Review, suggester: Suggester, finder: Finder
    ) -> None:
        super().__init__(session)
        self._session, actions = session, session.actions
        self._review, self._suggester, self._finder = review, suggester, finder
        actions.on("suggest", lambda: session.queue.run_in_order(self._toggle_suggest))
        every_pixel = partial(suggester.start, every_pixel=True)
        actions.on("suggest_every_pixel", partial(session.queue.run_in_order, every_pixel))
        actions.on(
            "find_more", lambda: session.queue.run_in_order(self._find, is_independent=False)
        )
        actions.on("own_network", self._toggle_network)
        actions.mirror("use_examples")
        finder.found.connect(self._found)
        session.changed.connect(self._update_actions)
        self._update_actions()

    def _toggle_suggest(self) -> None:
        suggester, detector = self._suggester, self._suggester.detector
        detector.look_again()
        is_lacking = not (detector.is_installed or detector.busy or suggester.own_network)
        is_unwanted = (detector.was_declined or suggester.drafts_scenes) and suggester.has_a_method
        if suggester.is_on:
            suggester.stop()
        elif is_lacking and detector.known_classes and not is_unwanted:
            self.detector_wanted.emit()
        else:
            suggester.start()
        self._update_actions()

    def _toggle_network(self) -> None:
        if self._suggester.own_network:
            self._suggester.use_network(None)
        else:
            self.network_wanted.emit()
        self._update_actions()

    def _find(self) -> None:
        session, document = self._session, self._session.photo.document
        if document and not document.has_pending_edits and self._finder.example:
            self._finder.start()
        else:
            session.messages.informed.emit(
                "Accept an object first. Find more looks for others like it."
            )

    def _found(self, count: int) -> None:
        session = self._session
        if not count:
            self._session.messages.informed.emit("Nothing more like it was found in this photo.")
        elif not self._review.chosen:
            session.selection.select(())

    def _update_actions(self) -> None:
        session, document = self._session, self._session.photo.document
        session.actions.enable(
            document, "suggest", "suggest_every_pixel", "own_network", "teaching_photo"
        )
        session.actions.enable(document and not document.locked, "find_more")
        session.actions["suggest"].setChecked(self._suggester.is_on)
        session.actions["own_network"].setChecked(self._suggester.own_network is not None)
