"""What to do next in a clip."""

from divseg_engine.core.report import counted
from divseg_engine.project.document import Document
from divseg_engine.project.tracks.chart import FrameState
from divseg_gui.document.session import Session
from divseg_gui.features.video.tracks import Tracks


def for_playing(session: Session, tracks: Tracks) -> str | None:
    player = tracks.player
    if player.watching:
        return "Tracking. If it goes wrong, a click or a key opens that frame, to correct it."
    return "Playing. A click or a key stops on the frame that you see." if player.playing else None


def for_accepting(session: Session, tracks: Tracks, document: Document) -> str:
    """How the unfinished object is accepted: in a clip, it may belong to the chosen track."""
    key = session.actions.key_text
    reopened = document.labels.find(document.unfinished.reopened)
    if reopened and reopened.track:
        return f"{key('accept')} accepts, and tracks again from here."
    if tracks.chosen and tracks.has_room:
        return f"{key('accept')} accepts, {key('add_to_track')} as track {tracks.chosen.track}."
    return f"{key('accept')} accepts."


def for_clip(session: Session, tracks: Tracks, document: Document) -> str | None:
    """While no object is being drawn."""
    key = session.actions.key_text
    chart, row, place = tracks.charting.chart, tracks.chosen, tracks.charting.place
    if not tracks.is_clip or chart is None or place is None:
        return None
    stretch = f"{key('accept_stretch')} accepts {counted(tracks.stretch_drafts, 'draft')}"
    if tracks.marked and tracks.stretch_drafts:
        return f"{stretch} in the marked stretch. A click on the timeline unmarks it."
    if row and tracks.newcomer:
        return (
            f"{key('add_to_track')} puts it in track {row.track}. {key('track')} gives it its own."
        )
    if (draft := session.selection.current_draft) and draft.track:
        verdicts = f"{key('accept')} accepts, {key('delete_object')} marks it absent."
        return f"To correct this draft, pick or draw. {verdicts}"
    # A click on the timeline selects the track's object, and that must not hide the next step.
    if any(not item.track for item in document.objects if item.id in session.selection.ids):
        return None
    return _for_whole_clip(session, tracks, document, place, stretch)


def _for_whole_clip(
    session: Session, tracks: Tracks, document: Document, place: int, stretch: str
) -> str | None:
    key = session.actions.key_text
    chart, rows, row = tracks.charting.chart, tracks.charting.rows.values(), tracks.chosen
    if tracks.tracking.order:
        return f"Tracking. You can play, scrub and correct meanwhile. {key('track')} stops it."
    if chart and chart.loose:
        return f"{key('track')} follows what you accepted through the clip. Or outline more first."
    if row is None:
        return (
            None if document.objects else "Click an object that you want to follow, on any frame."
        )
    if not all(each.is_finished for each in rows):
        return f"{key('track')} goes on tracking. Space plays the clip."
    if row.states[place] == FrameState.ABSENT:
        return f"Track {row.track} is absent here. If you can see it, click it."
    if doubtful := sum(int((each.states == FrameState.DOUBTFUL).sum()) for each in rows):
        to_worst = f"{key('doubtful_frame')} goes to the worst"
        return f"Space plays the clip. {counted(doubtful, 'draft')} in doubt: {to_worst}."
    if tracks.stretch_drafts:
        return f"Space plays the clip. If all is right, {stretch}."
    if any(each.drafted.any() for each in rows):
        return f"Drafts are left. {key('doubtful_frame')} goes to the least sure one."
    return (
        f"All tracks are accepted. Outline another object, or export with {key('export_dataset')}."
    )
