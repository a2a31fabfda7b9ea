"""The Regions tool: each stroke divides the photo anew, and offers proposals for its region."""

from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

from PySide6.QtCore import QObject, Signal

from divseg_engine.core.tasks import CancelToken
from divseg_engine.imaging.masks.cleanup import components
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.models.class_names import KnownNames
from divseg_engine.models.coco_classes import COCO_CLASSES
from divseg_engine.project.document import Document
from divseg_engine.project.labels.classes import Classes, LabelClass
from divseg_engine.project.labels.draft_map import DraftMap
from divseg_engine.project.labels.editor import Editor
from divseg_engine.project.labels.photo_labels import PhotoLabels
from divseg_engine.project.labels.strokes import Stroke
from divseg_gui.core.tools import Point
from divseg_gui.document.session import Session
from divseg_gui.features.editing.background_edits import BackgroundEdit, edit_in_background
from divseg_gui.features.models.models import Models
from divseg_gui.features.segment.picker import Picker
from divseg_gui.features.segment.proposer import Proposer

if TYPE_CHECKING:
    from divseg_engine.jobs.region_strokes import StrokedRegion

# Classes of these names stay countable when they are first stroked.
_COUNTABLE = KnownNames([*COCO_CLASSES.values(), "bicyclist", "cyclist", "pedestrian", "vehicle"])


@dataclass(frozen=True)
class _Offer:
    """The latest stroke, whose proposals the gallery shows until the labels change otherwise."""

    region: "StrokedRegion"
    # The labels before the stroke, and those that it or a pick has left.
    start: PhotoLabels
    result: PhotoLabels


class RegionPainter(QObject):
    changed = Signal()

    def __init__(
        self, session: Session, models: Models, proposer: Proposer, picker: Picker
    ) -> None:
        super().__init__(session)
        self._session, self._models = session, models
        self._proposer, self._picker = proposer, picker
        # The strokes that are drawn, and not yet in the labels.
        self.pending: tuple[Stroke, ...] = ()
        self.is_waiting_for_model = False
        self._offer: _Offer | None = None
        self._stroked_classes: set[str] = set()
        session.folder.changed.connect(lambda: self._stroked_classes.clear())
        picker.region_picked.connect(self._pick)
        models.changed.connect(self._go_on_if_ready)
        session.queue.changed.connect(self._drop_skipped_strokes)
        session.actions["tool_regions"].toggled.connect(self._end_offer)
        session.settings.watch(self._end_offer, "model")
        for signal in (session.photo.changed, session.photo.pixels_changed):
            signal.connect(self._end_offer)
        for signal in (session.photo.labels_changed, session.selection.changed):
            signal.connect(self._end_outdated_offer)

    def stroke(self, stroke: Stroke) -> None:
        with self._session.workers.change_batch.collecting():
            self._session.queue.run_in_order(self._wait_for_model)
            edit_in_background(self._session, partial(self._plan, stroke))
            if self._session.queue.has_backlog:
                self.pending += (stroke,)
            self.changed.emit()

    def choose_class_at(self, point: Point) -> None:
        def choose() -> None:
            document = self._session.photo.document
            if document and (item := document.labels.find(document.object_at(*point))):
                self._session.classes.choose(item.class_id)

        self._session.queue.run_in_order(choose)

    def _wait_for_model(self) -> None:
        """Hold the queue until the chosen model is ready, since later strokes build on this one."""
        if self._session.photo.document and not self._models.is_ready:
            self.is_waiting_for_model = True
            self._session.queue.hold()

    def _go_on_if_ready(self) -> None:
        is_over = self._models.is_ready or self._session.photo.document is None
        if self.is_waiting_for_model and is_over:
            self.is_waiting_for_model = False
            self._session.queue.release()

    def _drop_skipped_strokes(self) -> None:
        if self.pending and not self._session.queue.has_backlog:
            self.pending = ()
            self.changed.emit()

    def _plan(self, stroke: Stroke, document: Document) -> BackgroundEdit | None:
        session, current = self._session, self._session.classes.current
        if document.has_pending_edits:
            session.messages.informed.emit("Accept or discard the unfinished object first")
            return None
        if current is None:
            session.messages.informed.emit("Name the class first, such as road. Then stroke it.")
            session.actions["new_class"].trigger()
            return None
        if current.hidden:
            session.messages.informed.emit(f"“{current.name}” is hidden: click its eye first.")
            return None
        document.discard()
        session.selection.select(())
        self._make_region_if_new(current)
        prepared, model = session.photo.prepared, self._models.usable.name
        classes, solver = session.classes.all, session.workers.solver
        class_id, solved = classes[current.id].id, []
        assert prepared is not None

        def work(editor: Editor, cancel: CancelToken) -> None:
            # Imported here, so that the window does not wait for numba.
            from divseg_engine.jobs.region_strokes import stroke_region

            segmenter, drafts = prepared.segmenter(model), _map_for(stroke, editor.stored, classes)
            if region := stroke_region(segmenter, drafts, class_id, stroke, solver, cancel):
                solved.append(region)
                editor.apply(lambda labels: region.applied(labels, classes))

        def done(start: PhotoLabels, result: PhotoLabels) -> None:
            self.pending = tuple(each for each in self.pending if each is not stroke)
            if solved:
                self._set_offer(_Offer(solved[0], start, result), solved[0].mask)
            else:
                reopen = session.actions.key_text("reopen_regions")
                session.messages.informed.emit(
                    f"Accepted objects and void stay as they are. {reopen} reopens the regions."
                )

        return BackgroundEdit(work, done)

    def _make_region_if_new(self, item: LabelClass) -> None:
        """Make a class a region when it is first stroked, unless it has objects or is a thing."""
        overview, is_first = self._session.overview, item.name not in self._stroked_classes
        self._stroked_classes.add(item.name)
        if is_first and not item.region and not _COUNTABLE.match(item.name):
            counts = overview.summary_index.by_class(self._session.classes.all, draft=None)
            if overview.complete and not counts[item.id]:
                self._session.classes.change(lambda classes: classes.flagged(item.id, region=True))

    def _pick(self, mask: Mask) -> None:
        """Move the region's borders. Like any pick, this belongs to its stroke's undo step."""
        document, offer = self._session.photo.document, self._offer
        if document and offer:
            result = offer.region.applied(offer.start, document.project.classes, mask)
            self._set_offer(_Offer(offer.region, offer.start, result), mask)
            document.apply(lambda _: result, step=False)

    def _set_offer(self, offer: _Offer | None, mask: Mask | None) -> None:
        self._offer, self._picker.region_mask = offer, mask
        self._proposer.show_region(offer.region if offer else None)
        self.changed.emit()

    def _end_offer(self) -> None:
        if self._offer:
            self._set_offer(None, None)

    def _end_outdated_offer(self) -> None:
        document, offer = self._session.photo.document, self._offer
        is_current = document and offer and document.stored == offer.result
        if not is_current or self._session.selection.ids:
            self._end_offer()


def _map_for(stroke: Stroke, labels: PhotoLabels, classes: Classes) -> DraftMap:
    """Return the map to divide. Among accepted regions, a stroke fills only the gaps it touches."""
    drafts = DraftMap.of(labels, classes)
    if not any(classes[item.class_id].region for item in labels.under(classes).accepted):
        return drafts
    covered = stroke.covers(labels.shape)
    touched = (piece for piece in components(drafts.within) if piece.touches(covered))
    return replace(drafts, within=Mask.union([*touched, *drafts.masks.values()], labels.shape))
