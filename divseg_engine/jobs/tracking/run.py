"""A whole run: clip by clip, planning and sweeping until no track needs another frame."""

from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace
from itertools import chain, zip_longest

from divseg_engine.core.errors import InputError
from divseg_engine.core.report import Report, counted
from divseg_engine.core.tasks import CancelToken, Progress
from divseg_engine.imaging.clips import clips_of
from divseg_engine.jobs.tracking.identities import Identities
from divseg_engine.jobs.tracking.ledger import Footing, Ledger, tracked, union_of
from divseg_engine.jobs.tracking.planning import Leg, places_of, plan, stretches, sweeps
from divseg_engine.jobs.tracking.sweeping import Sweep
from divseg_engine.models import registry
from divseg_engine.models.interfaces import Tracker
from divseg_engine.project.project import Project
from divseg_engine.tracking.selection import tracker_maker

_NEIGHBOURS = 10  # frames either side of a correction that are redone before all else


def track(
    project: Project,
    *,
    model: str = registry.AUTO,
    names: Sequence[str] | None = None,
    tracks: Collection[int] | None = None,
    around: str | None = None,
    on_frame: Callable[[str], None] | None = None,
    progress: Progress | None = None,
    cancel: CancelToken | None = None,
) -> Report:
    """Carry the accepted objects forwards and backwards through their clips, as drafts.

    Only what is missing or stale is done, so a run that was stopped goes on where it was.

    Parameters
    ----------
    names : the photos to work on, in order. By default all.
    tracks : the tracks to carry. By default all, and accepted objects that have none get one.
    around : a frame that was just corrected. Its neighbours come first.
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
        raise InputError(f"{project.folder}: it holds no photos")
    ledgers = [
        Ledger(project, clip.names, on_frame or (lambda name: None), cancel)
        for clip in clips_of(project.folder, names)
    ]
    wanted = sorted((x for x in ledgers if x.has_accepted), key=lambda x: around not in x.names)
    if not wanted:
        problem = next((text for each in ledgers for text in each.problems.values()), "")
        raise InputError(
            f"{project.folder}: there is nothing to track. Outline an object on one frame and "
            f"accept it first{problem and f' ({problem})'}"
        )
    make_tracker, done = tracker_maker(choice), 0
    for index, ledger in enumerate(wanted):
        later = sum(len(each.names) for each in wanted[index + 1 :])
        corrected = ledger.names.index(around) if around in ledger.names else None
        for worked, left in _ClipRun(ledger, make_tracker, tracks, cancel).steps(corrected):
            done += worked
            if progress:
                progress(done, done + left + later)
    return _report(ledgers, tracks, done, choice.name)


class _ClipRun:
    def __init__(
        self,
        ledger: Ledger,
        make_tracker: Callable[[], Tracker],
        tracks: Collection[int] | None,
        cancel: CancelToken | None,
    ) -> None:
        self._ledger, self._make_tracker = ledger, make_tracker
        self._tracks, self._cancel = tracks, cancel
        self._identities = Identities(ledger, make_tracker, tracks, cancel)
        self._legs: list[Leg] = []
        self._finished: set[Leg] = set()

    def steps(self, corrected: int | None) -> Iterator[tuple[int, int]]:
        """Yields the frames worked on since the last time, and those that are left."""
        while self._plan():
            groups = sweeps(self._legs)
            left = sum(len(places_of(group)) for group in groups)
            yield 0, left
            near = [leg.first(_NEIGHBOURS) for leg in self._legs if leg.sources[-1] == corrected]
            near = [leg for leg in near if abs(leg.places.start - leg.sources[-1]) <= _NEIGHBOURS]
            corrected = None
            for _ in self._in_turns(sweeps(near)) if near else self._in_order(groups):
                left -= 1
                yield 1, left
        self._uncover()

    def _plan(self) -> bool:
        self._identities.settle()
        while True:
            legs = plan(self._ledger.entries, self._make_tracker().name, self._tracks)
            # One that is still needed after its sweep has met something that it cannot get past.
            self._legs = [leg for leg in legs if leg not in self._finished]
            if self._legs or not self._identities.settle(waiting=False):
                return bool(self._legs)

    def _in_turns(self, groups: list[list[Leg]]) -> Iterator[int]:
        turns = zip_longest(*(self._sweep(group).steps() for group in groups))
        return (place for place in chain.from_iterable(turns) if place is not None)

    def _in_order(self, groups: list[list[Leg]]) -> Iterator[int]:
        """Ends early on a frame with objects that have no track, as those change the plan."""
        for group in groups:
            untracked = {place for place in places_of(group) if self._ledger.entries[place].loose}
            for place in self._sweep(group).steps():
                yield place
                if place in untracked and self._changes_plan(place, group):
                    return
            self._finished.update(group)
            self._legs = [leg for leg in self._legs if leg not in self._finished]

    def _changes_plan(self, place: int, group: list[Leg]) -> bool:
        standings = self._ledger.entries[place].standings
        here = [standings.get(leg.track) for leg in group if place in leg.places]
        return self._identities.settle() or any(x and x.footing is Footing.OUTLINED for x in here)

    def _sweep(self, group: list[Leg]) -> Sweep:
        return Sweep(self._ledger, group, self._make_tracker(), self._is_waiting, self._cancel)

    def _is_waiting(self, track: int, place: int) -> bool:
        return any(leg.track == track and place in leg.places for leg in self._legs)

    def _uncover(self) -> None:
        """Cut back the drafts that reach into objects which were accepted after they were made."""
        for place, entry in enumerate(self._ledger.entries):
            tracks = [track for track, standing in entry.standings.items() if standing.covered]
            if tracks and not entry.done and (labels := self._ledger.labels(place)):
                accepted, objects = union_of(labels.accepted, labels), tracked(labels)
                drafts = [objects[track] for track in tracks if track in objects]
                self._ledger.put(
                    place,
                    [replace(x, mask=x.mask - accepted) for x in drafts if labels.is_untouched(x)],
                    {track: entry.stamp(track) for track in tracks},
                )


def _report(
    ledgers: Sequence[Ledger], tracks: Collection[int] | None, frames: int, model: str
) -> Report:
    counts: Counter[str] = Counter()
    carried = set()
    for ledger in ledgers:
        for stretch in stretches(ledger.entries, tracks):
            carried.add(stretch.track)
            for entry in ledger.entries[stretch.places.start : stretch.places.stop]:
                standing = entry.standings.get(stretch.track)
                counts["drafts"] += bool(standing and standing.footing is Footing.DRAFT)
                counts["unseen"] += not standing and not entry.done and entry.is_readable
    objects, drafts = counted(len(carried), "object"), counted(counts["drafts"], "draft")
    if frames:
        report = Report(f"Tracked {objects} with `{model}`: {drafts} to review")
    else:
        report = Report(f"Nothing new to track: {objects}, and {drafts} to review")
    if counts["unseen"]:
        report.notes.append(f"An object was out of sight {counted(counts['unseen'], 'time')}.")
    if idle := sum(not ledger.has_accepted for ledger in ledgers):
        report.notes.append(f"Nothing is accepted yet in {counted(idle, 'other clip')}.")
    report.skipped = [text for each in ledgers for _, text in sorted(each.problems.items())]
    return report
