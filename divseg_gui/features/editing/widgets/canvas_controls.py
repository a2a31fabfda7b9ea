"""Hands the canvas's gestures to the commands, and the zoom actions to the canvas."""

from PySide6.QtCore import QObject, QTimer, Signal

from divseg_engine.project.labels.strokes import Stroke, StrokeKind
from divseg_gui.canvas.canvas import ZOOM_STEP, Canvas
from divseg_gui.canvas.viewport import padded
from divseg_gui.core.tools import Point, Tool
from divseg_gui.document.session import Session
from divseg_gui.features.editing.commands import EditingCommands
from divseg_gui.features.editing.shape_commands import ShapeCommands
from divseg_gui.features.editing.splitter import Splitter
from divseg_gui.features.editing.tools import Tools
from divseg_gui.features.models.models import Models
from divseg_gui.features.models.training import BackgroundTraining
from divseg_gui.features.segment.picker import Picker
from divseg_gui.features.segment.previewer import Previewer

_ZOOM_MARGIN_SHARE, _MIN_ZOOM_MARGIN = 0.08, 12  # of the object's side; photo pixels
_DOT_SHARE = 0.7  # A splitting click's radius, as a share of the canvas's tolerance for clicks.
_PROMPT_TOOLS = Tool.OBJECT, Tool.BACKGROUND


class CanvasControls(QObject):
    # The place on the screen for the menu of the selected or the unfinished object.
    menu_requested = Signal(object)

    def __init__(
        self,
        session: Session,
        models: Models,
        training: BackgroundTraining,
        picker: Picker,
        previewer: Previewer,
        canvas: Canvas,
        editing: EditingCommands,
        shapes: ShapeCommands,
        splitter: Splitter,
        tools: Tools,
    ) -> None:
        super().__init__(canvas)
        self._session, self._canvas, self._tools = session, canvas, tools
        self._models, self._picker, self._previewer = models, picker, previewer
        self._editing, self._splitter = editing, splitter
        self._connect_gestures(editing)
        canvas.pointer.outline_dragged.connect(shapes.drag_outline)
        session.changed.connect(lambda: canvas.pointer.set_draggable(session.selection.edited_mask))
        self._zooms = {
            "zoom_in": lambda: canvas.zoom(ZOOM_STEP),
            "zoom_out": lambda: canvas.zoom(1 / ZOOM_STEP),
            "zoom_fit": canvas.fit,
            "zoom_actual": lambda: canvas.zoom(1 / canvas.view.scale),
            "zoom_object": self._zoom_to_object,
        }
        for name, zoom in self._zooms.items():
            session.actions.on(name, zoom)
        tools.chosen.connect(canvas.pointer.choose)
        tools.resized.connect(self._update_brush)
        session.photo.changed.connect(self._enable_zooms)
        for signal in (canvas.pointer.hovered, canvas.pointer.changed, session.changed):
            signal.connect(self._update_preview)
        training.changed.connect(self._update_preview)
        self._update_brush()
        self._enable_zooms()

    def _connect_gestures(self, editing: EditingCommands) -> None:
        canvas, pointer = self._canvas, self._canvas.pointer
        pointer.stroked.connect(editing.stroke)
        pointer.clicked.connect(self._click)
        pointer.split.connect(self._split)
        pointer.menu_requested.connect(self._open_menu)
        pointer.boxed.connect(editing.box)
        pointer.unstroked.connect(lambda point: editing.unstroke(point, canvas.reach))
        pointer.selected.connect(editing.select)
        pointer.reopened.connect(editing.reopen)
        pointer.changed.connect(self._claim_priority)
        # Starting a gesture shows the masks again, so that its result is visible.
        pointer.began.connect(lambda: self._session.actions["hide_masks"].setChecked(False))

    def _click(self, click: Stroke) -> None:
        """Pass a click on. A right click on an object opens its menu, unless one is being drawn."""
        session, tool, point = self._session, self._canvas.pointer.tool, click.points[0]
        document = session.photo.document
        is_busy = session.queue.has_backlog or session.selection.current_draft
        wants_menu = tool is Tool.OBJECT and not click.adds and not is_busy
        if wants_menu and document and not document.unfinished and document.object_at(*point):
            self._open_menu(point)
        else:
            self._editing.click(click, tool)

    def _split(self, stroke: Stroke, is_line: bool) -> None:
        if is_line:
            self._splitter.cut(stroke)
        else:
            dot = Stroke(stroke.kind, stroke.points[:1], _DOT_SHARE * self._canvas.reach)
            self._splitter.click(dot)

    def _open_menu(self, point: Point) -> None:
        session, document = self._session, self._session.photo.document
        if document is None or session.queue.has_backlog:
            return
        hit = None if document.unfinished else document.object_at(*point)
        if hit and hit not in session.selection.ids:
            session.selection.select([hit])
        self.menu_requested.emit(self._canvas.mapToGlobal(self._canvas.to_widget(point).toPoint()))

    def _claim_priority(self) -> None:
        """Pause background work from the press on, so that the cores are free at the release."""
        gate, pointer = self._models.photo_gate, self._canvas.pointer
        if pointer.is_down:
            gate.set_closed("gesture", True)
        else:  # Release later, once the solve has claimed priority, so no other work starts.
            QTimer.singleShot(0, self, lambda: gate.set_closed("gesture", pointer.is_down))

    def _update_preview(self) -> None:
        session, pointer, click = self._session, self._canvas.pointer, None
        is_on = session.settings.values.preview_click and pointer.tool in _PROMPT_TOOLS
        is_free = not (pointer.gesture or session.actions["hide_masks"].isChecked())
        at = pointer.at if is_on and is_free else None
        if at and not self._picker.piece_for_click(at, pointer.tool):
            click = Stroke(StrokeKind(pointer.tool), (at,), pointer.radius)
        self._previewer.aim(click)

    def _update_brush(self) -> None:
        self._canvas.pointer.radius = self._tools.width / 2
        self._canvas.pointer.changed.emit()

    def _enable_zooms(self) -> None:
        self._session.actions.enable(self._session.photo.document, *self._zooms)

    def _zoom_to_object(self) -> None:
        if mask := self._session.selection.subject():
            photo = self._canvas.pointer.photo
            self._canvas.zoom_to(padded(mask.box, _ZOOM_MARGIN_SHARE, _MIN_ZOOM_MARGIN, photo))
