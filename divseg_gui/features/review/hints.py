"""What to do next while the open photo has drafts, or the review has stopped on it."""

from divseg_engine.core.report import counted
from divseg_engine.project.document import Document
from divseg_gui.document.session import Session
from divseg_gui.features.review.review import Review


def for_review(session: Session, review: Review, document: Document) -> str | None:
    key = session.actions.key_text
    count, chosen = len(review.queue), len(review.chosen)
    accept, reject, done = key("accept"), key("delete_object"), key("done_and_next")
    if chosen > 1:
        return f"{accept} accepts these {chosen:,} drafts, and {reject} rejects them."
    if chosen:
        rest = {1: "it", 2: "both"}.get(count, f"all {count:,}")
        finish = f"{done} accepts {rest} and marks the photo done."
        is_all = count == len(review.shown) and not document.labels.done
        keys_hint = f"{accept} accepts this draft, {reject} rejects it, a stroke corrects it."
        return f"{keys_hint} {finish}" if is_all else keys_hint
    if session.selection.ids:
        return None
    if count:
        drafts, them = ("the draft", "it") if count == 1 else (f"the {count:,} drafts", "them all")
        return f"{accept} begins the review of {drafts}. {key('accept_drafts')} accepts {them}."
    if review.is_under_way and not document.labels.done:
        skip = f"{accept} leaves it for later."
        return f"Click anything that was missed. {done} marks the photo done, {skip}"
    if review.threshold.below and not review.threshold.above:
        return "The other drafts are below the threshold. Lower it, or reject them under Drafts."
    return _after_review(session) if review.has_ended else None


def _after_review(session: Session) -> str:
    key, overview = session.actions.key_text, session.overview
    hint = f"The review has visited every listed photo. {key('export_dataset')} exports."
    if left := len(overview.names) - overview.done:
        hint += f" {key('done_and_next')} marks a photo done ({counted(left, 'photo')} to go)."
    return hint
