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
    """Sets the document's pick, and works out which card and slider level it matches."""

    changed = Signal()
    region_picked = Signal(object)  # Mask

    def __init__(self, session: Session, proposer: Proposer) -> None:
        super().__init__(session)
        self._session, self._proposer = session, proposer
        # The proposals as they would be accepted, with the brush marks and other constraints
        # applied. Each has a card. Those that this leaves empty are left out.
        self.masks: tuple[Mask, ...] = ()
        # The masks are nested, so the empty ones come first.
        self._empty_count = 0
        self._masks_key: object = None
        # The pick while the proposals are for a region. The Regions tool keeps it.
        self.region_mask: Mask | None = None
        # Neighbouring masks can be equal. The last choice then decides which one is highlighted.
        self._last_card = self._last_level = 0
        self._pending_level: int | None = None
        self._piece: Mask | None = None
        proposer.changed.connect(self._refresh)
        session.photo.labels_changed.connect(self._refresh)

    @property
    def card(self) -> int | None:
        """Return the index of the picked card, or None if the pick lies between two cards."""
        answer, pick = self._proposer.answer, self._pick
        if answer is None or pick is None:
            return None
        index = _nearest_index(answer.masks, pick, self._last_card)
        has_card = index >= self._empty_count and answer.masks[index] == pick
        return index - self._empty_count if has_card else None

    @property
    def level(self) -> int | None:
        ladder, pick = self._proposer.ladder, self._pick
        return (
            None
            if ladder is None or pick is None
            else _nearest_index(ladder, pick, self._last_level)
        )

    def pick_card(self, index: int) -> None:
        answer = self._proposer.answer
        if answer and 0 <= index < len(self.masks):
            self._last_card = index + self._empty_count
            self._set_pick(answer.masks[self._last_card])

    def step_card(self, step: int) -> None:
        """Go to the next card that differs, past any copies of the pick."""
        answer, pick = self._proposer.answer, self._pick
        if answer and pick is not None:
            areas = answer.masks.areas
            area = areas[_next_differing(answer.masks, pick, step)]
            if area != pick.area:
                self.pick_card(max(int(areas.searchsorted(area)) - self._empty_count, 0))

    def pick_level(self, index: int) -> None:
        ladder = self._proposer.ladder
        self._pending_level = index if ladder is None else None
        if ladder is not None:
            self._last_level = index
            self._set_pick(ladder[index])

    def step_level(self, step: int) -> None:
        ladder, pick = self._proposer.ladder, self._pick
        if ladder is not None and pick is not None:
            self.pick_level(_next_differing(ladder, pick, step))

    def piece_for_click(self, point: Point, tool: Tool) -> Patch | None:
        """Return what a click would add or remove, if the rings view takes that click."""
        is_prompt_tool = tool in (Tool.OBJECT, Tool.BACKGROUND)
        return (
            self.piece_at(point)
            if is_prompt_tool and self._session.actions["rings"].isChecked()
            else None
        )

    def piece_at(self, point: Point) -> Patch | None:
        """Return what a click in the rings view would add or remove there."""
        answer, document = self._proposer.answer, self._session.photo.document
        if answer is None or document is None or self._proposer.is_showing_draft:
            return None
        if not (self._piece and self._piece.contains(*point)):
            self._piece = answer.masks.piece_at(*point)
        return Patch(self._piece, not document.mask.contains(*point)) if self._piece else None

    @property
    def _pick(self) -> Mask | None:
        document, draft = self._session.photo.document, self._session.selection.current_draft
        if self._proposer.region:
            return self.region_mask
        return draft.mask if draft else document.unfinished.pick if document else None

    def _set_pick(self, mask: Mask) -> None:
        self._session.selection.refine_current_draft()
        if self._proposer.region:
            self.region_picked.emit(mask)
        elif self._session.photo.document:
            self._session.photo.document.pick(mask)
        self.changed.emit()

    def _refresh(self) -> None:
        answer, document = self._proposer.answer, self._session.photo.document
        if answer is None or document is None:
            self.masks, self._masks_key, self._piece, self._pending_level = (), None, None, None
        elif self._masks_key != (key := _masks_cache_key(answer, document)):
            if not self.masks:
                self._last_card = answer.default
            self._masks_key = key
            self.masks = tuple(filter(None, map(document.obey, answer.masks.read_all())))
            self._empty_count = len(answer.masks) - len(self.masks)
        if self._pending_level is not None:
            self.pick_level(self._pending_level)
        self.changed.emit()


def _masks_cache_key(answer: SolvedMasks, document: Document) -> object:
    unfinished = document.unfinished
    return answer, unfinished.drawing, bool(unfinished), document.allow_overlap


def _nearest_index(masks: NestedMasks, pick: Mask, preferred: int) -> int:
    nearest = masks.nearest(pick.area)
    is_as_near = preferred < len(masks) and masks.areas[preferred] == masks.areas[nearest]
    return preferred if is_as_near else nearest


def _next_differing(masks: NestedMasks, pick: Mask, step: int) -> int:
    """Return the index of the next larger (or smaller) mask than the pick, or of the last one."""
    if step > 0:
        return min(int(masks.areas.searchsorted(pick.area, "right")), len(masks) - 1)
    return max(int(masks.areas.searchsorted(pick.area, "left")) - 1, 0)
