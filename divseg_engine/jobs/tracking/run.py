"""The whole job: for each clip, plan and propagate until no track needs another frame."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace
from itertools import chain, zip_longest

from divseg_engine.core.errors import InputError
from divseg_engine.core.report import Report, counted
from divseg_engine.core.tasks import CancelToken, Progress
from divseg_engine.imaging.clips import clips_of
from divseg_engine.imaging.other_files import why_no_photos
from divseg_engine.jobs.tracking.association import TrackAssigner
from divseg_engine.jobs.tracking.clip_store import ClipStore
from divseg_engine.jobs.tracking.planning import (
    Propagation,
    frames_of,
    group_into_passes,
    near_keyframe,
    plan,
)
from divseg_engine.jobs.tracking.propagation import PropagationPass
from divseg_engine.models import registry
from divseg_engine.models.interfaces import Tracker
from divseg_engine.project.project import LabelProject
from divseg_engine.project.tracks.table import TrackTable, accepted_mask, objects_by_track
from divseg_engine.tracking.selection import tracker_maker


def track(
    project: LabelProject,
    *,
    model: str = registry.AUTO,
    names: Sequence[str] | None = None,
    tracks: Collection[int] | None = None,
    around: str | None = None,
    on_frame: Callable[[str], object] | None = None,
    progress: Progress | None = None,
    cancel: CancelToken | None = None,
) -> Report:
    """Propagate the accepted objects forwards and backwards through their clips, as drafts.

    Only missing or stale drafts are made, so a run that was stopped resumes where it was.

    Parameters
    ----------
    names : the photos to work on, in order. By default all.
    tracks : the tracks to propagate. By default all, and accepted objects that have none get one.
    around : the name of a frame that was just corrected. Its neighbours come first.
    on_frame : is called with a photo's name once a change to its labels is stored.

    Raises
    ------
    InputError
        If no photo has an accepted object, if the model is absent, or if labels cannot be saved.
    Cancelled
    """
    choice = registry.resolve(model)
    project.reload_classes()
    names = project.photos(cancel) if names is None else names
    if not names:
        raise InputError(why_no_photos(project.folder))
    stores = [ClipStore(project, x, on_frame, cancel) for x in clips_of(project.folder, names)]
    tables = [store.table for store in stores]
    wanted = [store for store in stores if store.table.has_accepted]
    if not wanted:
        problem = next((text for table in tables for text in table.problems.values()), "")
        raise InputError(
            f"{project.folder}: there is nothing to track. Outline an object on one frame and "
            f"accept it first{problem and f' ({problem})'}"
        )
    wanted.sort(key=lambda store: around not in store.names)
    make_tracker, done = tracker_maker(choice), 0
    for index, store in enumerate(wanted):
        later = sum(len(each.names) for each in wanted[index + 1 :])
        corrected = store.table.clip.index_of.get(around or "")
        for tracked, left in _ClipRun(store, make_tracker, tracks, cancel).steps(corrected):
            done += tracked
            if progress:
                progress(done, done + left + later)
    return _report(tables, tracks, done, choice.name)


class _ClipRun:
    def __init__(
        self,
        store: ClipStore,
        make_tracker: Callable[[], Tracker],
        tracks: Collection[int] | None,
        cancel: CancelToken | None,
    ) -> None:
        self._store, self._table, self._make_tracker = store, store.table, make_tracker
        self._tracks, self._cancel = tracks, cancel
        self._assigner = TrackAssigner(store, make_tracker, tracks, cancel)
        self._pending: list[Propagation] = []
        self._finished: set[Propagation] = set()

    def steps(self, corrected: int | None) -> Iterator[tuple[int, int]]:
        """Do the work. Yield how many frames were tracked since the last yield, and are left."""
        while self._plan():
            groups = group_into_passes(self._pending)
            left = sum(len(frames_of(group)) for group in groups)
            yield 0, left
            urgent, corrected = group_into_passes(near_keyframe(self._pending, corrected)), None
            for _ in self._run_interleaved(urgent) if urgent else self._run_in_order(groups):
                left -= 1
                yield 1, left
        self._trim_covered_drafts()

    def _plan(self) -> bool:
        """Find the pending propagations, and return whether there are any."""
        self._assigner.assign()
        while True:
            needed = plan(self._table, self._make_tracker().name, self._tracks)
            # One that is still needed after it has run cannot succeed, so it is not run again.
            self._pending = [each for each in needed if each not in self._finished]
            if self._pending or not self._assigner.assign(wait=False):
                return bool(self._pending)

    def _run_interleaved(self, groups: list[list[Propagation]]) -> Iterator[int]:
        """Track one frame of each pass in turn, so that both sides of a correction advance."""
        turns = zip_longest(*(self._new_pass(group).steps() for group in groups))
        return (frame for frame in chain.from_iterable(turns) if frame is not None)

    def _run_in_order(self, groups: list[list[Propagation]]) -> Iterator[int]:
        """Run the passes one after another, until an untracked object changes the plan."""
        for group in groups:
            untracked = set(self._table.untracked)
            for frame in self._new_pass(group).steps():
                yield frame
                if frame in untracked and self._changes_plan(frame, group):
                    return
            self._finished.update(group)
            self._pending = [each for each in self._pending if each not in self._finished]

    def _changes_plan(self, frame: int, group: list[Propagation]) -> bool:
        """Return whether an untracked object has become a keyframe, or becomes one now."""
        rows = (self._table.row(each.track) for each in group if frame in each.frames)
        was_matched = any(row.has_keyframe(frame) for row in rows)
        return self._assigner.assign() or was_matched

    def _new_pass(self, group: list[Propagation]) -> PropagationPass:
        tracker = self._make_tracker()
        return PropagationPass(self._store, group, tracker, self._is_pending, self._cancel)

    def _is_pending(self, track: int, frame: int) -> bool:
        return any(each.track == track and frame in each.frames for each in self._pending)

    def _trim_covered_drafts(self) -> None:
        """Remove from the drafts the pixels of objects that were accepted after them."""
        for frame in range(len(self._store.names)):
            rows = self._table.rows_on(frame)
            stamps = {row.track: row.stamps.get(frame) for row in rows if row.covered(frame)}
            if stamps and frame not in self._table.done and (labels := self._store.labels(frame)):
                accepted = accepted_mask(labels)
                drafts = [
                    replace(item, mask=item.mask - accepted)
                    for track, item in objects_by_track(labels).items()
                    if track in stamps and labels.is_untouched(item)
                ]
                self._store.put_drafts(frame, drafts, stamps)


def _report(
    tables: Sequence[TrackTable], tracks: Collection[int] | None, tracked_frames: int, model: str
) -> Report:
    numbers, draft_count, absent_count = set(), 0, 0
    for table in tables:
        left_out = table.done | table.problems.keys()
        for segment in table.segments(tracks):
            numbers.add(segment.track)
            row, frames = segment.row, segment.frames
            draft_count += sum(map(row.has_untouched_draft, frames))
            absent_count += sum(not (n in left_out or row.has_mask_or_rejection(n)) for n in frames)
    objects, drafts = counted(len(numbers), "object"), counted(draft_count, "draft")
    if tracked_frames:
        report = Report(f"Tracked {objects} with `{model}`: {drafts} to review")
    else:
        report = Report(f"Nothing new to track: {objects}, and {drafts} to review")
    if absent_count:
        report.notes.append(f"An object was out of sight {counted(absent_count, 'time')}.")
    if idle := sum(not table.has_accepted for table in tables):
        report.notes.append(f"Nothing is accepted yet in {counted(idle, 'other clip')}.")
    report.skipped = [text for table in tables for _, text in sorted(table.problems.items())]
    return report
