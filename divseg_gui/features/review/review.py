"""The queue of drafts, which runs through the listed photos. The current draft is the selection."""

from collections.abc import Collection
from dataclasses import dataclass

from PySide6.QtCore import QObject, Signal

from divseg_engine.project.document import Document
from divseg_engine.project.labels.photo_labels import LabelObject, PhotoLabels
from divseg_gui.document.recent_documents import KEPT_DOCUMENTS
from divseg_gui.document.session import Session


@dataclass(frozen=True)
class _Visit:
    """A photo that the queue has left, with its undo positions on coming and on going."""

    document: Document
    came_at: int
    left_at: int


@dataclass(frozen=True)
class _Goal:
    """The photo on its way, and what is to be done there."""

    name: str
    # 1 or -1 to begin with its first or its last draft, and 0 for neither.
    heading: int
    draft_id: int | None = None
    # The list says that it has drafts.
    has_drafts: bool = False
    # It was chosen for them, so it is passed over if they are gone.
    needs_drafts: bool = False


class Review(QObject):
    # A box of the open photo to bring into view, or None for all of the photo.
    revealed = Signal(object)

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self._session, self._settings = session, session.settings
        self._goal: _Goal | None = None
        # Undo leads back through these.
        self._trail: list[_Visit] = []
        # The undo position at which the queue came to the present photo. None until it is open.
        self._came_at: int | None = None
        session.folder.changed.connect(self._forget)
        session.photo.changed.connect(self._arrive)
        session.photo.watcher.caught_up.connect(self._arrive_late)
        session.navigator.changed.connect(self._notice_detour)
        session.settings.watch(self._follow_order, "doubtful_first")

    @property
    def queue(self) -> list[LabelObject]:
        """The open photo's drafts in their turn. A list that is filtered by class limits them."""
        document, only = self._session.photo.document, self._session.overview.only_class
        drafts = document.labels.drafts if document and not document.locked else []
        drafts = [item for item in drafts if only is None or item.class_id == only.id]
        if self._settings.values.doubtful_first:
            drafts.sort(key=lambda item: -item.review_priority)
        return drafts

    @property
    def chosen(self) -> list[int]:
        """The drafts that a verdict would be on: the selected ones, else a reopened one."""
        document = self._session.photo.document
        if document is None or document.locked:
            return []
        ids = self._session.selection.ids or (document.unfinished.reopened,)
        return [item.id for item in document.labels.drafts if item.id in ids]

    @property
    def is_moving(self) -> bool:
        """Whether the next draft is not in view yet, so that no key can be meant for it."""
        return self._goal is not None

    @property
    def can_undo(self) -> bool:
        """Whether undo leads to another photo than the open one."""
        return self.is_moving or self._can_go_back

    @property
    def _can_go_back(self) -> bool:
        document = self._session.photo.recent.get(self._session.navigator.target or "")
        has_new_steps = document and self._came_at not in (None, document.position)
        if has_new_steps or not self._trail:
            return False
        last = self._trail[-1]
        is_kept = self._session.photo.recent.get(last.document.name) is last.document
        return is_kept and last.document.position == last.left_at and last.document.can_undo

    def show(self, name: str, draft_id: int) -> None:
        """Make a draft of any photo the current one."""
        self._leave_for(_Goal(name, 1, draft_id))

    def step(self, step: int) -> None:
        """Go to the next draft with no verdict on this one, or with -1 to the one before."""
        ids, chosen = [item.id for item in self.queue][::step], self.chosen
        here = max((place for place, each in enumerate(ids) if each in chosen), default=-1)
        if here + 1 < len(ids):
            self._select(ids[here + 1])
        elif self._to_other_photo(step):
            pass
        elif ids:
            self._select(ids[0])
        else:
            self._session.messages.informed.emit("The listed photos have no drafts")

    def move_on(self, queue: list[LabelObject], decided: Collection[int]) -> None:
        """Go to the draft that followed these in `queue`, which is from before the verdict."""
        ids, left = [item.id for item in queue], [item.id for item in self.queue]
        here = min((place for place, each in enumerate(ids) if each in decided), default=0)
        if left:
            self._select(next((each for each in ids[here:] if each in left), left[0]))
            return
        self._session.selection.select(())
        if not self._to_other_photo(1):
            self.revealed.emit(None)

    def on_to_unfinished(self) -> None:
        """Leave a photo that is done. The next one begins with its first draft, if it has any."""
        session = self._session
        session.selection.select(())
        name = session.navigator.target and session.overview.next_unfinished(
            session.navigator.target
        )
        if name and session.overview.complete:
            has_drafts = session.overview.count(name, draft=True) > 0
            self._leave_for(_Goal(name, 1, has_drafts=has_drafts))
        elif not session.overview.complete:
            self._session.messages.informed.emit("The folder is still being read")
        else:
            self.revealed.emit(None)

    def undo(self) -> None:
        """Take the last step back, also on the photo just left. A draft that returns is current."""
        session, document = self._session, self._session.photo.document
        is_elsewhere = self.can_undo
        if self._can_go_back:
            visit = self._trail.pop()
            document, self._came_at = visit.document, visit.came_at
        elif self._goal:
            document = (
                session.photo.recent.get(self._goal.name) if self._came_at is not None else None
            )
        if document is None:
            return
        later = document.labels
        before = {item.id for item in later.drafts}
        document.undo()
        self._restore_class(document, later)
        returned = [item.id for item in document.labels.drafts if item.id not in before]
        self._came_at = min(self._came_at or 0, document.position)
        if is_elsewhere or (returned and not session.navigator.loading):
            draft_id = returned[0] if len(returned) == 1 else None
            self._go(_Goal(document.name, int(bool(returned)), draft_id))

    def _restore_class(self, document: Document, later: PhotoLabels) -> None:
        """Choose the class of an object whose Accept was undone, so that Enter gives it again."""
        if document.unfinished and not later.unfinished:
            for item in later.accepted:
                if not document.labels.find(item.id):
                    self._session.classes.choose(item.class_id)

    def redo(self) -> None:
        document, chosen, queue = self._session.photo.document, self.chosen, self.queue
        if document and not self._goal and document.redo() and chosen and not self.chosen:
            self.move_on(queue, chosen)

    def _to_other_photo(self, step: int) -> bool:
        session = self._session
        name = session.navigator.target and session.overview.next_with_drafts(
            session.navigator.target, step
        )
        if name:
            self._leave_for(_Goal(name, step, has_drafts=True, needs_drafts=True))
        return bool(name)

    def _leave_for(self, goal: _Goal) -> None:
        document = self._session.photo.document
        if document and goal.name != document.name:
            if self._came_at is not None and document.position > self._came_at:
                visit = _Visit(document, self._came_at, document.position)
                self._trail = [*self._trail[-KEPT_DOCUMENTS:], visit]
            self._came_at = None
        self._go(goal)

    def _go(self, goal: _Goal) -> None:
        session, self._goal = self._session, goal
        is_open = session.photo.document is not None and session.photo.document.name == goal.name
        session.navigator.go_to(goal.name, goal.heading)
        if is_open:
            self._arrive()

    def _arrive(self, *, is_up_to_date: bool = False) -> None:
        document, goal = self._session.photo.document, self._goal
        if goal is None:
            self._forget()
        if document and self._came_at is None:
            self._came_at = document.position
        if document is None or goal is None or goal.name != document.name:
            return
        ids = [item.id for item in self.queue] if goal.heading else []
        is_there = any(item.id == goal.draft_id for item in document.labels.drafts)
        is_lacking = (goal.draft_id and not is_there) or (goal.has_drafts and not ids)
        if is_lacking and not is_up_to_date:
            return  # The labels were read ahead, and drafts may have come since.
        self._goal = None
        if document.unfinished:
            return
        if goal.draft_id and is_there:
            self._select(goal.draft_id)
        elif ids:
            self._select(ids[:: goal.heading][0])
        elif goal.needs_drafts:
            self._to_other_photo(goal.heading)

    def _arrive_late(self) -> None:
        if self._goal:
            self._arrive(is_up_to_date=True)

    def _notice_detour(self) -> None:
        document = self._session.photo.document
        if self._session.navigator.target != (
            self._goal.name if self._goal else document and document.name
        ):
            self._forget()

    def _forget(self) -> None:
        self._goal, self._trail, self._came_at = None, [], None

    def _select(self, draft_id: int) -> None:
        session = self._session
        if session.photo.document and (item := session.photo.document.labels.find(draft_id)):
            session.selection.select([draft_id])
            self.revealed.emit(item.mask.box)
            session.navigator.expect(
                session.overview.next_with_drafts(session.photo.document.name, 1)
            )

    def _follow_order(self) -> None:
        self._session.overview.set_order(doubtful_first=self._settings.values.doubtful_first)
