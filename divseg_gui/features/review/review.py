"""The review queue, which runs through the listed photos. The selected draft is the current one."""

from collections.abc import Collection
from dataclasses import dataclass

from PySide6.QtCore import QObject, Signal

from divseg_engine.project.document import Document
from divseg_engine.project.labels.photo_labels import LabelObject, PhotoLabels
from divseg_gui.document.recent_documents import KEPT_DOCUMENTS
from divseg_gui.document.session import Session
from divseg_gui.features.review.threshold import ScoreThreshold


@dataclass(frozen=True)
class _Visit:
    """A photo that the review has left, with its undo positions on entry and on exit."""

    document: Document
    entry_position: int
    exit_position: int


@dataclass(frozen=True)
class _Destination:
    """The photo that is loading, and which draft to select there."""

    name: str
    # 1 or -1 to begin with its first or its last draft, and 0 for neither.
    direction: int
    draft_id: int | None = None
    # The list says that it has drafts.
    has_drafts: bool = False


class Review(QObject):
    """Selects one draft after another, and visits each photo that is not done.

    It stays on a photo that has no draft left, so that the person can add what was missed.
    """

    changed = Signal()
    # A box of the open photo to bring into view, or None for all of the photo.
    revealed = Signal(object)

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self._session, self._settings = session, session.settings
        self.threshold = ScoreThreshold(session)
        self._destination: _Destination | None = None
        # Whether the review has led to the open photo, so that Accept goes on from there.
        self.is_under_way = False
        # Whether the review has ended on the open photo.
        self.has_ended = False
        # The photos that this round has left. It returns to one only for its drafts.
        self._passed: set[str] = set()
        # Undo goes back through these photos.
        self._visited: list[_Visit] = []
        # The undo position at which the queue came to the present photo. None until it is open.
        self._entry_position: int | None = None
        session.folder.changed.connect(self._reset)
        session.folder.changed.connect(self._passed.clear)
        session.photo.changed.connect(self._arrive)
        session.photo.watcher.caught_up.connect(self._arrive_after_check)
        session.navigator.changed.connect(self._reset_if_user_navigated)
        session.settings.watch(self._update_order, "doubtful_first")

    @property
    def shown(self) -> list[LabelObject]:
        """Return the open photo's drafts, without those below the threshold."""
        document = self._session.photo.document
        drafts = document.labels.drafts if document and not document.locked else []
        return [item for item in drafts if not self.threshold.hides(item)]

    @property
    def queue(self) -> list[LabelObject]:
        """Return the shown drafts in review order, limited by the list's class filter.

        Those of hidden classes are left out, so that no key accepts them unseen.
        """
        only, classes = self._session.overview.only_class, self._session.classes.all
        drafts = [item for item in self.shown if only is None or item.class_id == only.id]
        drafts = [item for item in drafts if not classes.is_hidden(item.class_id)]
        if self._settings.values.doubtful_first:
            drafts.sort(key=lambda item: -item.review_priority)
        return drafts

    @property
    def chosen(self) -> list[int]:
        """Return the ids that Accept or Reject acts on: the selected drafts, or a reopened one."""
        document = self._session.photo.document
        if document is None or document.locked:
            return []
        ids = self._session.selection.ids or (document.unfinished.reopened,)
        return [item.id for item in document.labels.drafts if item.id in ids]

    @property
    def is_moving(self) -> bool:
        """Return whether the next draft is still loading, so that keys must be ignored."""
        return self._destination is not None

    @property
    def can_undo(self) -> bool:
        """Return whether undo leads to another photo than the open one."""
        return self.is_moving or self._can_go_back

    @property
    def _can_go_back(self) -> bool:
        document = self._session.photo.recent.get(self._session.navigator.target or "")
        has_new_steps = document and self._entry_position not in (None, document.position)
        if has_new_steps or not self._visited:
            return False
        last = self._visited[-1]
        is_kept = self._session.photo.recent.get(last.document.name) is last.document
        return is_kept and last.document.position == last.exit_position and last.document.can_undo

    def show(self, name: str, draft_id: int) -> None:
        """Make a draft of any photo the current one."""
        self._leave_for(_Destination(name, 1, draft_id))

    def step(self, step: int) -> None:
        """Skip to the next draft or photo, or with -1 to the previous one."""
        ids, chosen = [item.id for item in self.queue][::step], self.chosen
        here = max((place for place, each in enumerate(ids) if each in chosen), default=-1)
        if here + 1 < len(ids):
            self._select(ids[here + 1])
        elif self._to_other_photo(step):
            pass
        elif ids:
            self._select(ids[0])
        else:
            self._passed.clear()
            self._set_under_way(False, has_ended=True)

    def move_on(self, queue: list[LabelObject], decided: Collection[int]) -> None:
        """Select the draft after the `decided` ones. `queue` is from before the decision."""
        ids, left = [item.id for item in queue], [item.id for item in self.queue]
        here = min((place for place, each in enumerate(ids) if each in decided), default=0)
        if left:
            self._select(next((each for each in ids[here:] if each in left), left[0]))
            return
        self._session.selection.select(())
        self._set_under_way(True)
        self.revealed.emit(None)

    def go_to_next_unfinished(self) -> None:
        """Leave a photo that is done. The next one begins with its first draft, if it has any."""
        session = self._session
        session.selection.select(())
        overview, here = session.overview, session.navigator.target
        name = here and overview.next_unfinished(here)
        if name and overview.complete:
            is_drafted = overview.draft_count or name in overview.summary_index.suggested
            self._set_under_way(self.is_under_way and bool(is_drafted))
            self._leave_for(_Destination(name, 1, has_drafts=self.threshold.shown_in(name) > 0))
        elif not session.overview.complete:
            self._session.messages.informed.emit("The folder is still being read")
        else:
            self.revealed.emit(None)

    def undo(self) -> None:
        """Undo the last step, also on the photo just left. A draft that returns is selected."""
        session, document = self._session, self._session.photo.document
        is_elsewhere = self.can_undo
        if self._can_go_back:
            visit = self._visited.pop()
            document, self._entry_position = visit.document, visit.entry_position
        elif self._destination:
            has_arrived = self._entry_position is not None
            document = session.photo.recent.get(self._destination.name) if has_arrived else None
        if document is None:
            return
        later = document.labels
        before = {item.id for item in later.drafts}
        document.undo()
        self._restore_class(document, later)
        returned = [item.id for item in document.labels.drafts if item.id not in before]
        self._entry_position = min(self._entry_position or 0, document.position)
        if is_elsewhere or (returned and not session.navigator.loading):
            draft_id = returned[0] if len(returned) == 1 else None
            self._go(_Destination(document.name, int(bool(returned)), draft_id))

    def _restore_class(self, document: Document, later: PhotoLabels) -> None:
        """Choose the class of an object whose Accept was undone, so that Enter gives it again."""
        if document.unfinished and not later.unfinished:
            for item in later.accepted:
                if not document.labels.find(item.id):
                    self._session.classes.choose(item.class_id)

    def redo(self) -> None:
        document, chosen, queue = self._session.photo.document, self.chosen, self.queue
        if document and not self._destination and document.redo() and chosen and not self.chosen:
            self.move_on(queue, chosen)

    def _next_photo(self, step: int) -> str | None:
        overview, here = self._session.overview, self._session.navigator.target

        def is_due(name: str) -> bool:
            is_settled = name in self._passed or name in overview.summary_index.done
            return not is_settled or self.threshold.shown_in(name) > 0

        return here and overview.next_where(here, step, is_due)

    def _to_other_photo(self, step: int) -> bool:
        if name := self._next_photo(step):
            self._passed.add(self._session.navigator.target or "")
            self._set_under_way(True)
            self._leave_for(_Destination(name, step, has_drafts=self.threshold.shown_in(name) > 0))
        return bool(name)

    def _set_under_way(self, is_under_way: bool, *, has_ended: bool = False) -> None:
        if (is_under_way, has_ended) != (self.is_under_way, self.has_ended):
            self.is_under_way, self.has_ended = is_under_way, has_ended
            self.changed.emit()

    def _leave_for(self, destination: _Destination) -> None:
        document = self._session.photo.document
        if document and destination.name != document.name:
            if self._entry_position is not None and document.position > self._entry_position:
                visit = _Visit(document, self._entry_position, document.position)
                self._visited = [*self._visited[-KEPT_DOCUMENTS:], visit]
            self._entry_position = None
        self._go(destination)

    def _go(self, destination: _Destination) -> None:
        session, self._destination = self._session, destination
        is_open = session.photo.document and session.photo.document.name == destination.name
        session.navigator.go_to(destination.name, destination.direction)
        if is_open:
            self._arrive()

    def _arrive(self, *, is_up_to_date: bool = False) -> None:
        document, destination = self._session.photo.document, self._destination
        if destination is None:
            self._reset()
        if document and self._entry_position is None:
            self._entry_position = document.position
        if document is None or destination is None or destination.name != document.name:
            return
        ids = [item.id for item in self.queue] if destination.direction else []
        is_there = any(item.id == destination.draft_id for item in document.labels.drafts)
        is_missing = (destination.draft_id and not is_there) or (destination.has_drafts and not ids)
        if is_missing and not is_up_to_date:
            return  # The labels were prefetched, and drafts may have arrived since.
        self._destination = None
        if document.unfinished:
            return
        if destination.draft_id and is_there:
            self._select(destination.draft_id)
        elif ids:
            self._select(ids[:: destination.direction][0])

    def _arrive_after_check(self) -> None:
        if self._destination:
            self._arrive(is_up_to_date=True)

    def _reset_if_user_navigated(self) -> None:
        expected = self._destination or self._session.photo.document
        if self._session.navigator.target != (expected.name if expected else None):
            self._reset()

    def _reset(self) -> None:
        self._destination, self._visited, self._entry_position = None, [], None
        self._set_under_way(False)

    def _select(self, draft_id: int) -> None:
        session = self._session
        if session.photo.document and (item := session.photo.document.labels.find(draft_id)):
            session.selection.select([draft_id])
            self.revealed.emit(item.mask.box)
            self._set_under_way(True)
            session.navigator.expect(self._next_photo(1))

    def _update_order(self) -> None:
        self._session.overview.set_order(doubtful_first=self._settings.values.doubtful_first)
