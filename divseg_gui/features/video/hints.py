"""The status line's hints on what to do next in a clip."""

from divseg_engine.core.report import counted
from divseg_engine.project.document import Document
from divseg_engine.project.tracks.table import FrameState
from divseg_gui.document.session import Session
from divseg_gui.features.video.tracks import Tracks


def for_playing(session: Session, tracks: Tracks) -> str | None:
    player = tracks.player
    if player.watching:
        return "Tracking. If it goes wrong, a click or a key opens that frame, to correct it."
    return "Playing. A click or a key stops on the frame that you see." if player.playing else None


def for_accepting(session: Session, tracks: Tracks, document: Document) -> str:
    """Return how to accept the unfinished object, which may belong to the chosen track."""
    key = session.actions.key_text
    reopened = document.labels.find(document.unfinished.reopened)
    if reopened and reopened.track:
        return f"{key('accept')} accepts, and tracks again from here."
    if tracks.chosen and tracks.can_take_mask:
        return f"{key('accept')} accepts, {key('add_to_track')} as track {tracks.chosen.track}."
    return f"{key('accept')} accepts."


def for_clip(session: Session, tracks: Tracks, document: Document) -> str | None:
    """Return the hint while no object is being drawn, or None if another hint should show."""
    key = session.actions.key_text
    table, row, frame = tracks.open_clip.table, tracks.chosen, tracks.open_clip.frame
    if not tracks.is_clip or table is None or frame is None:
        return None
    accepting = f"{key('accept_stretch')} accepts {counted(tracks.drafts_in_range, 'draft')}"
    if tracks.marked and tracks.drafts_in_range:
        return f"{accepting} in the marked range. A click on the timeline unmarks it."
    if row and tracks.untracked_selection:
        return (
            f"{key('add_to_track')} puts it in track {row.track}. {key('track')} starts a new one."
        )
    if (draft := session.selection.current_draft) and draft.track:
        review_keys = f"{key('accept')} accepts, {key('delete_object')} marks it absent."
        return f"To correct this draft, pick or draw. {review_keys}"
    # A click on the timeline selects the track's object, and that must not hide the next step.
    if any(not item.track for item in document.objects if item.id in session.selection.ids):
        return None
    return _for_whole_clip(session, tracks, document, frame, accepting)


def _for_whole_clip(
    session: Session, tracks: Tracks, document: Document, frame: int, accepting: str
) -> str | None:
    key = session.actions.key_text
    table, rows, row = tracks.open_clip.table, tracks.open_clip.rows.values(), tracks.chosen
    if tracks.tracking.request:
        return f"Tracking. You can play, scrub and correct meanwhile. {key('track')} stops it."
    if table and table.untracked:
        return (
            f"{key('track')} tracks the accepted objects through the clip. Or outline more first."
        )
    if row is None:
        return None if document.objects else _for_first_object(session, tracks)
    if not all(each.is_finished for each in rows):
        return f"{key('track')} continues tracking. Space plays the clip."
    has_drafts = any(each.drafted.any() for each in rows)
    if row.state(frame) is FrameState.ABSENT:
        review = f"{key('doubtful_frame')} goes to a draft"
        otherwise = review if has_drafts else f"{key('export_dataset')} exports"
        return f"Track {row.track} is absent here. If you can see it, click it. {otherwise}."
    if uncertain := sum(int((each.states == FrameState.UNCERTAIN).sum()) for each in rows):
        to_worst = f"{key('doubtful_frame')} goes to the worst"
        return f"Space plays the clip. {counted(uncertain, 'uncertain draft')}: {to_worst}."
    if tracks.drafts_in_range:
        return f"Space plays the clip. If all is right, {accepting}."
    if has_drafts:
        return f"Drafts are left. {key('doubtful_frame')} goes to the least certain one."
    return (
        f"All tracks are accepted. Outline another object, or export with {key('export_dataset')}."
    )


def _for_first_object(session: Session, tracks: Tracks) -> str:
    table, loaded = tracks.open_clip.table, session.photo.loaded
    if not (table and table.clip.stack):
        return "Click an object that you want to track, on any frame."
    hint = "Click an object on a plane that shows it well."
    if loaded and loaded.choices.reason and not loaded.display:
        adjust = session.actions.key_text("adjust_photo")
        return f"{hint} {adjust} adjusts the stack ({loaded.choices.reason})."
    return hint
