"""Edits of whole tracks. Each works out its changes from a chart, and writes nothing."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from divseg_engine.core.errors import InputError
from divseg_engine.core.report import counted
from divseg_engine.imaging.clips import Clip
from divseg_engine.project.labels.photo_labels import PhotoLabels
from divseg_engine.project.tracks import changes
from divseg_engine.project.tracks.bounds import begin_stamp, end_stamp
from divseg_engine.project.tracks.changes import Change
from divseg_engine.project.tracks.chart import TrackChart, TrackRow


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

    def add(self, places: Collection[int], change: Change) -> "TrackEdit":
        for place in places:
            self.steps.setdefault(place, []).append(change)
        return self

    def by_name(self, clip: Clip) -> dict[str, Change]:
        return {clip.names[n]: partial(_in_turn, self.steps[n]) for n in sorted(self.steps)}


def split(chart: TrackChart, track: int, place: int, new_track: Callable[[], int]) -> TrackEdit:
    """From this frame on it is another object."""
    row = _row(chart, track)
    if not (row.masked[:place].any() and row.masked[place:].any()):
        raise InputError(
            f"Track {track} needs masks before this frame and from it on, to be split."
        )
    new = new_track()
    edit = TrackEdit(f"Split track {track}: from here on it is track {new}", new)
    edit.retreat = partial(changes.renumbered, old=new, new=track)
    edit.masked = _masked(row)
    edit.add([n for n in row.places if n >= place], partial(changes.renumbered, old=track, new=new))
    edit.add([place - 1], partial(changes.stamped, key=end_stamp(track)))
    return edit.add([place], partial(changes.stamped, key=begin_stamp(new)))


def join(chart: TrackChart, track: int, other: int) -> TrackEdit:
    """`other` becomes part of `track`, and takes its class."""
    if track == other:
        raise InputError("Choose another track to join it with.")
    row, second = _row(chart, track), _row(chart, other)
    edit = TrackEdit(f"Joined track {other} to track {track}", track)
    edit.add(second.places, partial(changes.reclassified, track=other, class_id=row.class_id))
    edit.add(second.places, partial(changes.renumbered, old=other, new=track))
    # An end stays, unless the joined track runs on through it.
    masked = row.masked | second.masked
    through = set(np.flatnonzero(masked[:-1] & masked[1:]).tolist())
    ends = (row.ends | second.ends) & through
    begins = [place for place in row.begins | second.begins if place - 1 in through]
    edit.add(ends, partial(changes.stamped, key=end_stamp(track), holds=False))
    return edit.add(begins, partial(changes.stamped, key=begin_stamp(track), holds=False))


def end(chart: TrackChart, track: int, place: int) -> TrackEdit:
    """This is its last frame. The later masks go, and tracking does not bring them back."""
    later = [n for n in _row(chart, track).places if n > place]
    edit = TrackEdit(f"Ended track {track} on this frame", track)
    edit.add(later, partial(changes.without_track, track=track))
    return edit.add([place], partial(changes.stamped, key=end_stamp(track)))


def begin(chart: TrackChart, track: int, place: int) -> TrackEdit:
    """As `end`, for the earlier frames."""
    earlier = [n for n in _row(chart, track).places if n < place]
    edit = TrackEdit(f"Track {track} now begins on this frame", track)
    edit.add(earlier, partial(changes.without_track, track=track))
    return edit.add([place], partial(changes.stamped, key=begin_stamp(track)))


def reopen(chart: TrackChart, track: int) -> TrackEdit:
    """Take its ends away, so that tracking carries it on."""
    row = _row(chart, track)
    edit = TrackEdit(f"Track {track} may be carried through the whole clip again", track)
    edit.add(row.ends, partial(changes.stamped, key=end_stamp(track), holds=False))
    return edit.add(row.begins, partial(changes.stamped, key=begin_stamp(track), holds=False))


def delete(chart: TrackChart, track: int) -> TrackEdit:
    edit = TrackEdit(f"Deleted track {track}")
    return edit.add(_row(chart, track).places, partial(changes.without_track, track=track))


def reclassify(chart: TrackChart, track: int, class_id: int) -> TrackEdit:
    row = _row(chart, track)
    edit = TrackEdit(f"Gave track {track} another class", track)
    edit.retreat = partial(changes.reclassified, track=track, class_id=row.class_id)
    edit.masked = _masked(row)
    return edit.add(row.places, partial(changes.reclassified, track=track, class_id=class_id))


def accept(chart: TrackChart, tracks: Collection[int], places: range) -> TrackEdit:
    drafts = sum((chart.row(track).drafted for track in tracks), np.zeros(len(chart.clip.names)))
    chosen = [place for place in places if drafts[place]]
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


def _row(chart: TrackChart, track: int) -> TrackRow:
    row = chart.row(track)
    if not row.masked.any():
        raise InputError(f"Track {track} has no mask in this clip any more.")
    return row
