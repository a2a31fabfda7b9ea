"""Edits of whole tracks. Each plans its changes from a `TrackTable`, and writes nothing."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from divseg_engine.core.errors import InputError
from divseg_engine.core.report import counted
from divseg_engine.imaging.clips import Clip
from divseg_engine.project.labels.photo_labels import Change, PhotoLabels
from divseg_engine.project.tracks import changes
from divseg_engine.project.tracks.table import TrackRow, TrackTable, begin_key, end_key


@dataclass
class TrackEdit:
    """The changes that one edit makes to the labels of a clip's frames."""

    # What was done, such as "Split track 2".
    text: str
    # The track that is to be selected afterwards.
    track: int | None = None
    steps: dict[int, list[Change]] = field(default_factory=dict)
    # Tracking may extend `track` after the edit. Undo applies this to the frames that it added,
    # which are those outside `masked_frames`.
    undo_on_new_frames: Change | None = None
    masked_frames: frozenset[int] = frozenset()

    def add(self, frames: Collection[int], change: Change) -> "TrackEdit":
        for frame in frames:
            self.steps.setdefault(frame, []).append(change)
        return self

    def by_name(self, clip: Clip) -> dict[str, Change]:
        """Return one change for each frame that the edit touches, by the frame's name."""
        return {clip.names[n]: partial(_apply_in_order, self.steps[n]) for n in sorted(self.steps)}


def split(table: TrackTable, track: int, frame: int, new_track: Callable[[], int]) -> TrackEdit:
    """Give the track a new number from this frame on."""
    row = _row(table, track)
    if not (row.masked[:frame].any() and row.masked[frame:].any()):
        raise InputError(
            f"Track {track} needs masks before this frame, and on or after it, to be split."
        )
    new = new_track()
    edit = TrackEdit(f"Split track {track}: from here on it is track {new}", new)
    edit.undo_on_new_frames = partial(changes.renumbered, old=new, new=track)
    edit.masked_frames = _masked(row)
    edit.add([n for n in row.frames if n >= frame], partial(changes.renumbered, old=track, new=new))
    edit.add([frame - 1], partial(changes.with_note, key=end_key(track)))
    return edit.add([frame], partial(changes.with_note, key=begin_key(new)))


def join(table: TrackTable, track: int, other: int) -> TrackEdit:
    """Make `other` a part of `track`, with its class."""
    if track == other:
        raise InputError("Choose another track to join it with.")
    row, second = _row(table, track), _row(table, other)
    edit = TrackEdit(f"Joined track {other} to track {track}", track)
    edit.add(second.frames, partial(changes.reclassified, track=other, class_id=row.class_id))
    edit.add(second.frames, partial(changes.renumbered, old=other, new=track))
    # A begin or an end stays, unless the joined track has masks on both sides of it.
    masked = row.masked | second.masked
    through = set(np.flatnonzero(masked[:-1] & masked[1:]).tolist())
    ends = (row.ends | second.ends) & through
    begins = [frame for frame in row.begins | second.begins if frame - 1 in through]
    edit.add(ends, partial(changes.with_note, key=end_key(track), is_set=False))
    return edit.add(begins, partial(changes.with_note, key=begin_key(track), is_set=False))


def end(table: TrackTable, track: int, frame: int) -> TrackEdit:
    """Make this the track's last frame. Later masks are removed, and are not tracked again."""
    later = [n for n in _row(table, track).frames if n > frame]
    edit = TrackEdit(f"Ended track {track} on this frame", track)
    edit.add(later, partial(changes.without_track, track=track))
    return edit.add([frame], partial(changes.with_note, key=end_key(track)))


def begin(table: TrackTable, track: int, frame: int) -> TrackEdit:
    """Make this the track's first frame. Earlier masks are removed, and are not tracked again."""
    earlier = [n for n in _row(table, track).frames if n < frame]
    edit = TrackEdit(f"Track {track} now begins on this frame", track)
    edit.add(earlier, partial(changes.without_track, track=track))
    return edit.add([frame], partial(changes.with_note, key=begin_key(track)))


def reopen(table: TrackTable, track: int) -> TrackEdit:
    """Remove the track's begins and ends, so that tracking may continue past them."""
    row = _row(table, track)
    edit = TrackEdit(f"Track {track} can be tracked through the whole clip again", track)
    edit.add(row.ends, partial(changes.with_note, key=end_key(track), is_set=False))
    return edit.add(row.begins, partial(changes.with_note, key=begin_key(track), is_set=False))


def delete(table: TrackTable, track: int) -> TrackEdit:
    edit = TrackEdit(f"Deleted track {track}")
    return edit.add(_row(table, track).frames, partial(changes.without_track, track=track))


def reclassify(table: TrackTable, track: int, class_id: int) -> TrackEdit:
    row = _row(table, track)
    edit = TrackEdit(f"Gave track {track} another class", track)
    edit.undo_on_new_frames = partial(changes.reclassified, track=track, class_id=row.class_id)
    edit.masked_frames = _masked(row)
    return edit.add(row.frames, partial(changes.reclassified, track=track, class_id=class_id))


def accept(table: TrackTable, tracks: Collection[int], frames: range) -> TrackEdit:
    """Accept these tracks' drafts on a range of frames."""
    drafts = sum((table.row(track).drafted for track in tracks), np.zeros(len(table.clip.names)))
    chosen = [frame for frame in frames if drafts[frame]]
    if not chosen:
        raise InputError("That range has no drafts.")
    edit = TrackEdit(f"Accepted {counted(int(drafts[chosen].sum()), 'draft')}")
    return edit.add(chosen, partial(changes.accepted, tracks=frozenset(tracks)))


def _apply_in_order(steps: list[Change], labels: PhotoLabels) -> PhotoLabels:
    for step in steps:
        labels = step(labels)
    return labels


def _masked(row: TrackRow) -> frozenset[int]:
    return frozenset(np.flatnonzero(row.masked).tolist())


def _row(table: TrackTable, track: int) -> TrackRow:
    row = table.row(track)
    if not row.masked.any():
        raise InputError(f"Track {track} has no mask in this clip any more.")
    return row
