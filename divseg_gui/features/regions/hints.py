"""What to do next in a scene."""

from divseg_engine.core.report import counted
from divseg_engine.project.document import Document
from divseg_gui.document.session import Session
from divseg_gui.features.regions.gap_commands import GapCommands, amount
from divseg_gui.features.regions.painter import RegionPainter
from divseg_gui.features.review.review import Review


def for_regions(
    session: Session, painter: RegionPainter, gaps: GapCommands, review: Review, document: Document
) -> str:
    """Return the advice for the Regions tool."""
    key, labels, current = session.actions.key_text, document.labels, session.classes.current
    if painter.is_waiting_for_model:
        return "The model is preparing this photo. The regions will appear next."
    if current is None:
        return f"Add the scene's classes with {key('new_class')}, such as sky and road."
    if left_out := len(labels.drafts) - len(review.queue):
        return (
            f"{key('accept')} leaves out {counted(left_out, 'draft')} of this map. "
            "Lower the score, or show every class."
        )
    drafted = {item.class_id for item in labels.drafts}
    has_regions = any(document.project.classes[x.class_id].region for x in labels.accepted)
    if drafted == {current.id} and not has_regions:
        return f"Now stroke another class. {key('next_class')} or {key('new_class')} chooses one."
    if drafted:
        return (
            f"Stroke each class and what is wrong, or pick a card. {key('next_class')} or a right "
            f"click changes the class. {key('accept')} accepts all."
        )
    rest = gaps.unlabelled(document)
    if rest and session.actions["show_gaps"].isChecked():
        hide = f"{key('show_gaps')} hides them."
        return f"Stroke the magenta gaps, or close them with the Scene menu. {hide}"
    if rest and labels.objects:
        return f"No label on {amount(rest)}. Stroke it, or {key('show_gaps')} shows where."
    if rest:
        return f"Draw a stroke along “{current.name}”. Then stroke each other class of the scene."
    if labels.done:
        return (
            f"This scene is done. {key('next_unfinished')} goes on, {key('suggest')} drafts the "
            f"other photos, {key('export_dataset')} exports."
        )
    return (
        f"Every pixel has a label. {key('done_and_next')} marks the photo done, "
        f"{key('reopen_regions')} reopens the regions."
    )


def for_drafted_scene(session: Session, document: Document) -> str | None:
    """Return the way to the Regions tool, if the photo has drafts of regions."""
    key, classes = session.actions.key_text, document.project.classes
    if any(classes[item.class_id].region for item in document.labels.drafts):
        return (
            f"The Regions tool ({key('tool_regions')}) corrects this map by strokes. "
            f"{key('accept_drafts')} accepts all of it."
        )
    return None
