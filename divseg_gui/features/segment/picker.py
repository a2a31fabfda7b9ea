"""Choosing among the proposals: by card, by slider, or piece by piece."""

from PySide6.QtCore import QObject, Signal

from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.project.document import Document
from divseg_engine.project.labels.strokes import Patch
from divseg_gui.core.tools import Point, Tool
from divseg_gui.document.session import Session
from divseg_gui.features.segment.nested_masks import NestedMasks
from divseg_gui.features.segment.proposer import Proposer
from divseg_gui.features.segment.request import SolvedMasks


class Picker(QObject):
    """The document holds the pick. Which card and which rung that is, is worked out here."""

    changed = Signal()

    def __init__(self, session: Session, proposer: Proposer) -> None:
        super().__init__(session)
        self._session, self._proposer = session, proposer
        # The proposals as they would be accepted, with the brush and the other marks obeyed.
        self.masks: tuple[Mask, ...] = ()
        self._obeyed: object = None
        # Equal masks can lie side by side, so the last choice decides between them.
        self._last_card = self._last_rung = 0
        self._wanted_rung: int | None = None
        self._piece: Mask | None = None
        proposer.changed.connect(self._follow)
        session.photo.labels_changed.connect(self._follow)

    @property
    def card(self) -> int | None:
        """The picked proposal. None if the pick is none of them, as between two on the slider."""
        answer, pick = self._proposer.answer, self._pick
        if answer is None or pick is None:
            return None
        index = _place(answer.masks, pick, self._last_card)
        return index if answer.masks[index] == pick else None

    @property
    def level(self) -> int | None:
        ladder, pick = self._proposer.ladder, self._pick
        return None if ladder is None or pick is None else _place(ladder, pick, self._last_rung)

    def pick_card(self, index: int) -> None:
        answer = self._proposer.answer
        if answer and 0 <= index < len(answer.masks):
            self._last_card = index
            self._set(answer.masks[index])

    def step_card(self, step: int) -> None:
        """Go to the next card that differs, past any copies of the pick."""
        answer, pick = self._proposer.answer, self._pick
        if answer and pick is not None:
            areas = answer.masks.areas
            area = areas[_next_differing(answer.masks, pick, step)]
            if area != pick.area:
                self.pick_card(int(areas.searchsorted(area)))

    def pick_level(self, index: int) -> None:
        ladder = self._proposer.ladder
        self._wanted_rung = index if ladder is None else None
        if ladder is not None:
            self._last_rung = index
            self._set(ladder[index])

    def step_level(self, step: int) -> None:
        ladder, pick = self._proposer.ladder, self._pick
        if ladder is not None and pick is not None:
            self.pick_level(_next_differing(ladder, pick, step))

    def piece_for_click(self, point: Point, tool: Tool) -> Patch | None:
        """Return what a click would add or remove, if the rings view takes that click."""
        is_guiding = tool in (Tool.OBJECT, Tool.BACKGROUND)
        return (
            self.piece_at(point)
            if is_guiding and self._session.actions["rings"].isChecked()
            else None
        )

    def piece_at(self, point: Point) -> Patch | None:
        """What a click in the rings view would add or remove there."""
        answer, document = self._proposer.answer, self._session.photo.document
        if answer is None or document is None or self._proposer.is_showing_draft:
            return None
        if not (self._piece and self._piece.contains(*point)):
            self._piece = answer.masks.piece_at(*point)
        return Patch(self._piece, not document.mask.contains(*point)) if self._piece else None

    @property
    def _pick(self) -> Mask | None:
        document, draft = self._session.photo.document, self._session.selection.current_draft
        return draft.mask if draft else document.unfinished.pick if document else None

    def _set(self, mask: Mask) -> None:
        self._session.selection.refine_current_draft()
        if self._session.photo.document:
            self._session.photo.document.pick(mask)
        self.changed.emit()

    def _follow(self) -> None:
        answer, document = self._proposer.answer, self._session.photo.document
        if answer is None or document is None:
            self.masks, self._obeyed, self._piece, self._wanted_rung = (), None, None, None
        elif self._obeyed != (obeyed := _what_binds(answer, document)):
            if not self.masks:
                self._last_card = answer.default
            self._obeyed = obeyed
            self.masks = tuple(map(document.obey, answer.masks.read_all()))
        if self._wanted_rung is not None:
            self.pick_level(self._wanted_rung)
        self.changed.emit()


def _what_binds(answer: SolvedMasks, document: Document) -> object:
    unfinished = document.unfinished
    return answer, unfinished.drawing, bool(unfinished), document.allow_overlap


def _place(masks: NestedMasks, pick: Mask, preferred: int) -> int:
    nearest = masks.nearest(pick.area)
    is_as_near = preferred < len(masks) and masks.areas[preferred] == masks.areas[nearest]
    return preferred if is_as_near else nearest


def _next_differing(masks: NestedMasks, pick: Mask, step: int) -> int:
    """The next larger mask than the pick, or the next smaller, or the last on that side."""
    if step > 0:
        return min(int(masks.areas.searchsorted(pick.area, "right")), len(masks) - 1)
    return max(int(masks.areas.searchsorted(pick.area, "left")) - 1, 0)
