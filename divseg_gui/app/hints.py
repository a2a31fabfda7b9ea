"""The one line that says what to do next."""

from divseg_engine.project.document import Document
from divseg_gui.app.features import Features
from divseg_gui.canvas.gestures import PolygonGesture
from divseg_gui.canvas.pointer import Pointer
from divseg_gui.core.tools import Tool
from divseg_gui.document.session import Session
from divseg_gui.features.check.hints import for_checking
from divseg_gui.features.regions.hints import for_drafted_scene, for_regions
from divseg_gui.features.review.hints import for_review
from divseg_gui.features.segment.distinct_proposals import distinct_indexes
from divseg_gui.features.suggest.hints import for_folder
from divseg_gui.features.video.hints import for_accepting, for_clip, for_playing

_TOOL_HINTS = {
    Tool.BRUSH: "Paint pixels into the mask. The right button erases.",
    Tool.ERASER: "Erase pixels from the mask. The right button paints.",
    Tool.POLYGON: "Click the corners of a polygon. Begin with the right button to cut one out.",
    Tool.SPLIT: "Click each part of the object that you want to split, or draw a line across it.",
    Tool.UNSTROKE: "Click a stroke to remove it. The others stay.",
    Tool.SELECT: "Click an object to select it, or double-click to edit it.",
}


def next_step(session: Session, features: Features, pointer: Pointer) -> str:
    """Return the status line's advice for the present state. The most urgent case wins."""
    proposer = features.proposer
    document = session.photo.document
    if hint := for_playing(session, features.tracks):
        return hint
    if session.navigator.loading:
        return (
            "Finishing your last steps on this photo…" if session.queue.has_backlog else "Opening…"
        )
    if document is None:
        return "Open a photo, a folder or a video, or drop one on this window."
    if document.locked:
        return "This photo's labels cannot be edited now. The message above it says why."
    if isinstance(pointer.gesture, PolygonGesture):
        return "Click the first corner or press Enter to close it. Backspace removes a corner."
    if proposer.busy and not features.models.kernels_ready:
        if features.models.compiling:
            return "Compiling the solver (first start only). The proposals will appear next."
        return "Loading the solver. The proposals will appear next."
    if proposer.problem:
        return proposer.problem
    is_idle = not (document.unfinished or session.selection.ids)
    if is_idle and document.labels.others_unfinished:
        return "This photo has an unfinished object. See Edit > Take over another person's strokes."
    if is_idle and pointer.tool is Tool.BRUSH:
        return "Paint a new object, or Ctrl + click an accepted one to add to it."
    if pointer.tool is Tool.SELECT and features.review.chosen:
        return for_review(session, features.review, document) or ""
    if pointer.tool is Tool.SELECT and session.selection.edited_mask:
        return "Drag its outline to move a stretch of it. The right button opens its menu."
    if pointer.tool is Tool.SPLIT and (count := len(features.splitter.dots)):
        if count == 1:
            return "Now click the object's other part."
        again = f"{session.actions.key_text('undo')} undoes it"
        return f"Split into {count} objects. Click a further part, or the next object. {again}."
    if pointer.tool is Tool.REGIONS and not document.unfinished:
        return for_regions(session, features.painter, features.gaps, features.review, document)
    if pointer.tool in _TOOL_HINTS:
        return _TOOL_HINTS[pointer.tool]
    if document.unfinished:
        return _for_unfinished(session, features, document)
    scene = for_drafted_scene(session, document)
    return scene or _for_new_object(session, features, document, pointer.tool)


def _for_unfinished(session: Session, features: Features, document: Document) -> str:
    count = len(features.picker.masks)
    if features.proposer.can_do_better:
        name, ask = features.models.wanted.name, session.actions.key_text("ask_again")
        accept = for_accepting(session, features.tracks, document)
        return f"The {name} model is ready. Press {ask} for its better proposals. {accept}"
    if features.proposer.request is None and not document.mask:
        return "That marks background. Now draw a stroke on the object."
    if not document.mask and not features.proposer.busy:
        advice = "Try a looser proposal, or draw" if count else "Draw"
        return f"Nothing is picked. {advice} on the object."
    accept = for_accepting(session, features.tracks, document)
    if features.proposer.request is None:
        return f"{accept} Or draw on the object to get proposals."
    if session.actions["rings"].isChecked() and count > 1:
        return f"Click a piece between two rings to add or remove it. {accept}"
    if count > 1 and distinct_indexes([mask.area for mask in features.picker.masks]) == [0]:
        return f"The proposals agree. Left drag adds, right drag removes. {accept}"
    return f"Pick a proposal, or correct it: left drag adds, right drag removes. {accept}"


def _for_new_object(session: Session, features: Features, document: Document, tool: Tool) -> str:
    key = session.actions.key_text
    if hint := for_clip(session, features.tracks, document) or for_review(
        session, features.review, document
    ):
        return hint
    if session.selection.ids:
        edit, find, delete = map(key, ("refine_object", "find_more", "delete_object"))
        return f"{edit} edits the selected object, {find} finds more like it, {delete} deletes it."
    if tool is Tool.BOX:
        return "Drag a box around the object."
    if tool is Tool.BACKGROUND:
        return "Mark some background. The right button marks the object."
    if hint := for_checking(session, features.checker, features.refiner, document):
        return hint
    if hint := for_folder(
        session, features.training, features.suggester, features.finder, document
    ):
        return hint
    loaded = session.photo.loaded
    if loaded and loaded.choices.reason and not loaded.display:
        adjust = f"{key('adjust_photo')} adjusts this photo ({loaded.choices.reason})."
        return f"Click the object, or draw on it. {adjust}"
    return "Draw a stroke on the object that you want, or just click it."
