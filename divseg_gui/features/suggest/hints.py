"""What to do next about drafts and the folder, while no object is being drawn."""

from divseg_engine.core.report import counted, quoted_names
from divseg_engine.project.document import Document
from divseg_gui.document.session import Session
from divseg_gui.features.models.training import BackgroundTraining
from divseg_gui.features.suggest.finder import Finder
from divseg_gui.features.suggest.suggester import Suggester

# Suggest is recommended once this many photos are done.
_PHOTOS_TO_LEARN_FROM = 3


def for_folder(
    session: Session,
    training: BackgroundTraining,
    suggester: Suggester,
    finder: Finder,
    document: Document,
) -> str | None:
    """Return the next step on the way from the first photos to Suggest, review and export."""
    key, overview = session.actions.key_text, session.overview
    labels, left = document.labels, len(overview.names) - overview.done
    is_started = bool(labels.accepted) and not labels.done
    was_suggested = document.name in overview.summary_index.suggested
    if finder.busy:
        return "Looking for more like it in this photo. You can go on meanwhile."
    if labels.lacks_object and not labels.done:
        finish = f"{key('done_and_next')} marks the photo done"
        return f"Something here has no mask, so exports skip the photo. Draw it. Then {finish}."
    if is_started and not (was_suggested and overview.draft_count):
        return _for_started_photo(session, was_suggested)
    if drafts := overview.draft_count:
        review = f"{key('next_draft')} reviews them one by one, {key('show_sheet')} on a sheet."
        return f"{counted(drafts, 'draft')} to review. {review}"
    if suggester.is_on:
        return "Drafts appear as they are found. You can go on drawing meanwhile."
    if not overview.complete:
        return None
    if not left:
        return f"Every photo is done. {key('export_dataset')} exports the dataset."
    if was_suggested:
        return f"No draft here. Click what is missing. {key('done_and_next')} marks the photo done."
    unseen = left - len(overview.summary_index.suggested)
    named = [] if suggester.detector.was_declined else suggester.detector.known_classes
    if unseen > 0 and named:
        return (
            f"Suggest ({key('suggest')}) finds {quoted_names(named)} by name. Or click an object."
        )
    if unseen > 0 and overview.done >= _PHOTOS_TO_LEARN_FROM and training.has_accepted_objects:
        rest = "the last photo" if unseen == 1 else f"the other {unseen:,} photos"
        return f"Suggest ({key('suggest')}) can now draft {rest}. Or click the next object."
    if labels.done:
        return f"This photo is done. {key('next_unfinished')} goes to the next one that is not."
    if 0 < overview.done < _PHOTOS_TO_LEARN_FROM < len(overview.names):
        choose = f"{key('teaching_photo')} opens the most useful one."
        more = counted(_PHOTOS_TO_LEARN_FROM - overview.done, "more photo")
        return f"Click an object. After {more}, Suggest can draft the rest. {choose}"
    return None


def _for_started_photo(session: Session, was_suggested: bool) -> str:
    key = session.actions.key_text
    finish = f"{key('done_and_next')} marks the photo done and goes on"
    if was_suggested:
        return (
            f"No draft is left. Click what is missing. {finish}, {key('export_dataset')} exports."
        )
    return f"Draw on the next object, or {key('find_more')} finds more like it. {finish}."
