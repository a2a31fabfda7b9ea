"""What to do next about drafts and the folder, while no object is being drawn."""

from divseg_engine.dataset.project.document import Document
from divseg_engine.report import counted
from divseg_gui.state.session import Session


def for_review(session: Session, document: Document) -> str | None:
    key, review = session.actions.key_text, session.review
    count, chosen = len(review.queue), len(review.chosen)
    accept, reject = key("accept"), key("delete_object")
    if chosen > 1:
        return f"{accept} accepts these {chosen:,} drafts, and {reject} rejects them."
    if chosen:
        rest = "it" if count == 1 else f"all {count:,}"
        finish = f"{key('done_and_next')} accepts {rest} and marks the photo done."
        is_all = count == len(document.labels.drafts) and not document.labels.done
        verdicts = f"{accept} accepts this draft, {reject} rejects it, a stroke refines it."
        return f"{verdicts} {finish}" if is_all else verdicts
    if count and not session.workbench.selection:
        drafts, them = ("the draft", "it") if count == 1 else (f"the {count:,} drafts", "them all")
        return f"{accept} begins the review of {drafts}. {key('accept_drafts')} accepts {them}."
    return None


def for_folder(session: Session, document: Document) -> str | None:
    """The way from the first photos to Suggest, the review and the export."""
    key, overview = session.actions.key_text, session.workbench.overview
    if drafts := overview.draft_count:
        review = f"{key('next_draft')} reviews them one by one, {key('show_sheet')} on a sheet."
        return f"{counted(drafts, 'draft')} to review. {review}"
    if overview.complete and overview.done == len(overview.names):
        return f"Every photo is done. {key('export_dataset')} exports the dataset."
    return None
