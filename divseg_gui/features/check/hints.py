"""What to do next with labels that came from elsewhere."""

from divseg_engine.core.report import counted
from divseg_engine.project.document import Document
from divseg_gui.document.session import Session
from divseg_gui.features.check.checker import Checker
from divseg_gui.features.check.refiner import Refiner


def for_checking(
    session: Session, checker: Checker, refiner: Refiner, document: Document
) -> str | None:
    """Return the next step on the way from an import to Check, Refine and export."""
    check, refine, export = map(
        session.actions.key_text, ("check_labels", "refine_outlines", "export_dataset")
    )
    labels = document.labels
    if session.overview.draft_count or labels.lacks_object:
        return None
    # After a run for a few objects of the sheet, the key starts a run for all listed photos.
    has_refined = refiner.has_run and not refiner.chosen
    if has_refined and refiner.task.is_running:
        return f"{refine} shows the outlines that are ready. You can go on meanwhile."
    if checker.task.is_running and not checker.entries:
        return f"{check} shows the mistakes when the check is done. You can go on meanwhile."
    if has_refined and refiner.entries:
        return f"{counted(len(refiner.entries), 'better outline')}. {refine} opens the list."
    then = f"{export} exports" if has_refined else f"{refine} redraws rough outlines"
    if checker.entries:
        return f"{counted(len(checker.entries), 'likely mistake')}. {check} opens the list, {then}."
    if not labels.accepted or any(item.drawing or item.source for item in labels.accepted):
        return None
    if checker.has_run or has_refined:
        return f"{then}. Or draw on a new object."
    return f"{check} looks for mistakes in these labels, and {then}. Or draw on a new object."
