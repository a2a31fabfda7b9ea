"""The commands that ask for drafts."""

from PySide6.QtCore import QObject

from divseg_gui.document.session import Session


class Drafting(QObject):
    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self._session, actions = session, session.actions
        actions.on("suggest", lambda: session.proposer.in_turn(self._toggle_suggest))
        actions.on("find_more", lambda: session.proposer.in_turn(self._find, stands_alone=False))
        actions.mirror("use_examples")
        session.finder.found.connect(self._found)
        session.changed.connect(self._follow)
        self._follow()

    def _toggle_suggest(self) -> None:
        suggester = self._session.suggester
        (suggester.stop if suggester.is_on else suggester.start)()

    def _find(self) -> None:
        session, document = self._session, self._session.workbench.document
        if document and not document.has_work_in_hand and session.finder.example:
            session.finder.start()
        else:
            session.informed.emit("Accept an object first. The others are found by its look.")

    def _found(self, count: int) -> None:
        workbench = self._session.workbench
        if not count:
            self._session.informed.emit("Nothing more like it was found in this photo.")
        elif not self._session.review.chosen:
            workbench.select(())

    def _follow(self) -> None:
        session, document = self._session, self._session.workbench.document
        session.actions.enable(document, "suggest")
        session.actions.enable(document and not document.locked, "find_more")
        session.actions["suggest"].setChecked(session.suggester.is_on)
