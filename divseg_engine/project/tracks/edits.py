"""Edits of whole tracks. Each works out its changes from a table, and writes nothing."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from divseg_engine.core.errors import InputError
from divseg_engine.core.report import counted
from divseg_engine.imaging.clips import Clip
from divseg_engine.project.labels.photo_labels import PhotoLabels
from divseg_engine.project.tracks import changes
from divseg_engine.project.tracks.changes import Change
from divseg_engine.project.tracks.table import TrackRow, TrackTable, begin_key, end_key


@dataclass
class TrackEdit:
    # What was done, such as "Split track 2".
    text: str
    # The track to go on with.
    track: int | None = None
    steps: dict[int, list[Change]] = field(default_factory=dict)
    # For its undo: what becomes of `track` beyond the frames on which it had a mask.
    retreat: Change | None = None
    masked: frozenset[int] = frozenset()

    def add(self, frames: Collection[int], change: Change) -> "TrackEdit":
        for frame in frames:
            self.steps.setdefault(frame, []).append(change)
        return self

    def by_name(self, clip: Clip) -> dict[str, Change]:
        return {clip.names[n]: partial(_in_turn, self.steps[n]) for n in sorted(self.steps)}


def split(table: TrackTable, track: int, frame: int, new_track: Callable[[], int]) -> TrackEdit:
    """From this frame on it is another object."""
    row = _row(table, track)
    if not (row.masked[:frame].any() and row.masked[frame:].any()):
        raise InputError(
            f"Track {track} needs masks before this frame and from it on, to be split."
        )
    new = new_track()
    edit = TrackEdit(f"Split track {track}: from here on it is track {new}", new)
    edit.retreat = partial(changes.renumbered, old=new, new=track)
    edit.masked = _masked(row)
    edit.add([n for n in row.frames if n >= frame], partial(changes.renumbered, old=track, new=new))
    edit.add([frame - 1], partial(changes.stamped, key=end_key(track)))
    return edit.add([frame], partial(changes.stamped, key=begin_key(new)))


def join(table: TrackTable, track: int, other: int) -> TrackEdit:
    """`other` becomes part of `track`, and takes its class."""
    if track == other:
        raise InputError("Choose another track to join it with.")
    row, second = _row(table, track), _row(table, other)
    edit = TrackEdit(f"Joined track {other} to track {track}", track)
    edit.add(second.frames, partial(changes.reclassified, track=other, class_id=row.class_id))
    edit.add(second.frames, partial(changes.renumbered, old=other, new=track))
    # An end stays, unless the joined track runs on through it.
    masked = row.masked | second.masked
    through = set(np.flatnonzero(masked[:-1] & masked[1:]).tolist())
    ends = (row.ends | second.ends) & through
    begins = [frame for frame in row.begins | second.begins if frame - 1 in through]
    edit.add(ends, partial(changes.stamped, key=end_key(track), holds=False))
    return edit.add(begins, partial(changes.stamped, key=begin_key(track), holds=False))


def end(table: TrackTable, track: int, frame: int) -> TrackEdit:
    """This is its last frame. The later masks go, and tracking does not bring them back."""
    later = [n for n in _row(table, track).frames if n > frame]
    edit = TrackEdit(f"Ended track {track} on this frame", track)
    edit.add(later, partial(changes.without_track, track=track))
    return edit.add([frame], partial(changes.stamped, key=end_key(track)))


def begin(table: TrackTable, track: int, frame: int) -> TrackEdit:
    """As `end`, for the earlier frames."""
    earlier = [n for n in _row(table, track).frames if n < frame]
    edit = TrackEdit(f"Track {track} now begins on this frame", track)
    edit.add(earlier, partial(changes.without_track, track=track))
    return edit.add([frame], partial(changes.stamped, key=begin_key(track)))


def reopen(table: TrackTable, track: int) -> TrackEdit:
    """Take its ends away, so that tracking carries it on."""
    row = _row(table, track)
    edit = TrackEdit(f"Track {track} may be carried through the whole clip again", track)
    edit.add(row.ends, partial(changes.stamped, key=end_key(track), holds=False))
    return edit.add(row.begins, partial(changes.stamped, key=begin_key(track), holds=False))


def delete(table: TrackTable, track: int) -> TrackEdit:
    edit = TrackEdit(f"Deleted track {track}")
    return edit.add(_row(table, track).frames, partial(changes.without_track, track=track))


def reclassify(table: TrackTable, track: int, class_id: int) -> TrackEdit:
    row = _row(table, track)
    edit = TrackEdit(f"Gave track {track} another class", track)
    edit.retreat = partial(changes.reclassified, track=track, class_id=row.class_id)
    edit.masked = _masked(row)
    return edit.add(row.frames, partial(changes.reclassified, track=track, class_id=class_id))


def accept(table: TrackTable, tracks: Collection[int], frames: range) -> TrackEdit:
    drafts = sum((table.row(track).drafted for track in tracks), np.zeros(len(table.clip.names)))
    chosen = [frame for frame in frames if drafts[frame]]
    if not chosen:
        raise InputError("That stretch has no drafts.")
    edit = TrackEdit(f"Accepted {counted(int(drafts[chosen].sum()), 'draft')}")
    return edit.add(chosen, partial(changes.accepted, tracks=frozenset(tracks)))


def _in_turn(steps: list[Change], labels: PhotoLabels) -> PhotoLabels:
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
