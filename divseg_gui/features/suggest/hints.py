"""What to do next about drafts and the folder, while no object is being drawn."""

from divseg_engine.core.report import counted
from divseg_engine.project.document import Document
from divseg_gui.document.session import Session

# From so many photos that are done, Suggest is recommended.
_PHOTOS_TO_LEARN_FROM = 3


def for_review(session: Session, document: Document) -> str | None:
    key, review = session.actions.key_text, session.review
    count, chosen = len(review.queue), len(review.chosen)
    accept, reject = key("accept"), key("delete_object")
    if chosen > 1:
        return f"{accept} accepts these {chosen:,} drafts, and {reject} rejects them."
    if chosen:
        rest = {1: "it", 2: "both"}.get(count, f"all {count:,}")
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
    labels, left = document.labels, len(overview.names) - overview.done
    is_in_hand = bool(labels.accepted) and not labels.done
    was_suggested = document.name in overview.tallies.suggested
    if session.finder.busy:
        return "Looking for more like it in this photo. You can go on meanwhile."
    if labels.lacks_object and not labels.done:
        finish = f"{key('done_and_next')} marks the photo done"
        return f"An import skipped an object here. Draw on what is missing. Then {finish}."
    if is_in_hand and not (was_suggested and overview.draft_count):
        return _for_started_photo(session, was_suggested)
    if drafts := overview.draft_count:
        review = f"{key('next_draft')} reviews them one by one, {key('show_sheet')} on a sheet."
        return f"{counted(drafts, 'draft')} to review. {review}"
    if session.suggester.is_on:
        return "Drafts appear as they are found. You can go on drawing meanwhile."
    if not overview.complete:
        return None
    if not left:
        return f"Every photo is done. {key('export_dataset')} exports the dataset."
    if was_suggested:
        return f"No draft here. Click what is missing. {key('done_and_next')} marks the photo done."
    unseen = left - len(overview.tallies.suggested)
    if unseen > 0 and overview.done >= _PHOTOS_TO_LEARN_FROM and session.lessons.can_teach:
        rest = "the last photo" if unseen == 1 else f"the other {unseen:,} photos"
        return f"Suggest ({key('suggest')}) can now draft {rest}. Or click the next object."
    if labels.done:
        return f"This photo is done. {key('next_unfinished')} goes to the next one that is not."
    if 0 < overview.done < _PHOTOS_TO_LEARN_FROM < len(overview.names):
        more = counted(_PHOTOS_TO_LEARN_FROM - overview.done, "more photo")
        return f"Click an object. After {more}, Suggest can draft the rest."
    return None


def _for_started_photo(session: Session, was_suggested: bool) -> str:
    key = session.actions.key_text
    finish = f"{key('done_and_next')} marks the photo done and goes on"
    if was_suggested:
        return (
            f"No draft is left. Click what is missing. {finish}, {key('export_dataset')} exports."
        )
    return f"Draw on the next object, or {key('find_more')} finds more like it. {finish}."
