"""Scanning a project for its photos, their label summaries, and labels whose photo has moved."""

import os
import threading
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

from divseg_engine.core.errors import InputError
from divseg_engine.core.files.listing import natural_key
from divseg_engine.core.files.names import folded
from divseg_engine.core.files.planes import file_name_of, file_of
from divseg_engine.core.tasks import CancelToken, check_cancelled
from divseg_engine.imaging.photo import Photo
from divseg_engine.project.changed_photo import blank_labels, photo_change
from divseg_engine.project.photo_list import list_beside, planes_by_stack, with_planes
from divseg_engine.project.renames import RenameMatcher, Renames
from divseg_engine.project.storage.class_store import ClassStore
from divseg_engine.project.storage.conflicts import conflict_error
from divseg_engine.project.storage.label_file import decode_summary
from divseg_engine.project.storage.store import Store, file_name, photo_name
from divseg_engine.project.storage.summary import LabelSummary

_LONGEST_WAIT_SECONDS = 3


@dataclass(frozen=True)
class ProjectScan:
    """The result of a scan. `names` are the photos, in natural order."""

    names: list[str]
    summaries: dict[str, LabelSummary]
    # For photos whose labels cannot be used as they are, the reason.
    problems: dict[str, str]
    # The new name of each renamed photo, by the old name that its label file still has.
    followed: dict[str, str]
    # The old names of labelled photos that are gone. Their label files stay.
    orphans: list[str]


class Scanner:
    """Caches each label file's summary, so that a later scan reads only what has changed."""

    def __init__(self, folder: Path, class_store: ClassStore) -> None:
        self._folder = folder
        self._class_store = class_store
        self._known: dict[str, tuple[object, LabelSummary]] = {}
        # How each photo that was checked has changed, with the revisions that this was found for.
        self._changes: dict[str, tuple[object, str]] = {}
        self._lock = threading.Lock()
        # What the last scan found, and which photos it was of.
        self._renames: Renames | None = None
        self._beside: str | None = None

    def ensure(self, store: Store) -> None:
        """Scan the project, unless that has been done."""
        if self._renames is None:
            self.scan(store, None, None)

    def locate(self, store: Store, name: str) -> str:
        """Return the file that holds a photo's labels, according to the last scan."""
        file = file_name(name)
        return self._current_renames(store, file).source(file)

    @property
    def has_renames(self) -> bool:
        return bool(self._renames and self._renames.sources)

    @property
    def last_track(self) -> int:
        """The highest track number in any file that has been scanned."""
        summaries = [summary for _, summary in list(self._known.values())]
        return max((track for summary in summaries for track in summary.tracks), default=0)

    def summary(self, store: Store, name: str) -> LabelSummary | None:
        file = self.locate(store, name)
        found = self._summary(store, file, None) if store.revision(file) else None
        return found if isinstance(found, LabelSummary) else None

    def move_files(self, store: Store) -> None:
        """Give label files their photos' new names. Call it with the store locked."""
        if sources := self._current_renames(store).sources:
            # Files that cannot be moved are still found where they are.
            with suppress(OSError):
                store.move({old: new for new, old in sources.items()})
                self._renames = Renames()

    def _current_renames(self, store: Store, file: str | None = None) -> Renames:
        if self._renames and not self._renames.hold(store, file):
            self.scan(store, self._beside, None)
        return self._renames or Renames()

    def wait(self) -> None:
        """Give a running scan a moment to end."""
        if self._lock.acquire(timeout=_LONGEST_WAIT_SECONDS):
            self._lock.release()

    def scan(
        self,
        store: Store,
        beside: str | None,
        cancel: CancelToken | None,
        listed: list[str] | None = None,
    ) -> ProjectScan:
        with self._lock:
            listed = listed or list_beside(self._folder, beside, cancel)
            planes = planes_by_stack(self._folder, listed, cancel)
            names = [*listed, *chain(*planes.values())]
            spelt = _as_photos_spell_them(store, list(store.label_files()), names)
            found = {file: self._summary(store, file, cancel) for file in spelt}
            unlisted = self._unlisted(names, found)
            if beside is None and unlisted:
                more = {file_name_of(self._folder, name) for name in unlisted}.difference(listed)
                listed = sorted([*listed, *more], key=natural_key)
                planes |= planes_by_stack(self._folder, more, cancel)
                names = [*listed, *chain(*planes.values())]
            elsewhere = set() if beside is None else {file_name(name) for name in unlisted}
            usable = {
                file: summary
                for file, summary in found.items()
                if isinstance(summary, LabelSummary) and file not in elsewhere
            }
            matcher = RenameMatcher(self._folder, names, usable, store, cancel)
            moves = matcher.moves(taken=found.keys() - usable.keys())
            sources = {file_name(name): file for file, name in moves.items()}
            self._renames = Renames(sources, {file: self._known[file][0] for file in moves})
            self._beside = beside
        # A file whose place was taken has lost its photo.
        files = {name: file for file, name in matcher.photo_of.items() if file not in moves}
        files.update({name: file for file, name in moves.items()})
        states = {name: found[files[name]] for name in names if files.get(name) in found}
        labelled = {name for name, state in states.items() if _has_labels(state)}
        names = with_planes(listed, planes, labelled)
        states = {name: states[name] for name in names if name in states}
        summaries = {x: state for x, state in states.items() if isinstance(state, LabelSummary)}
        problems = {name: state for name, state in states.items() if isinstance(state, str)}
        for name, summary in summaries.items():
            if files[name] in matcher.mismatched and not summary.is_blank:
                check_cancelled(cancel)
                if change := self._photo_change(name, summary):
                    problems[name] = change
        for name in states:
            if copies := store.copies.listed_copies_of(files[name]):
                problems[name] = str(conflict_error(store.path(files[name]), copies))
        followed = {photo_name(file): name for file, name in moves.items()}
        orphans = sorted(
            photo_name(file)
            for file in usable.keys() - set(files.values())
            if not usable[file].is_blank
        )
        return ProjectScan(names, summaries, problems, followed, orphans)

    def _summary(self, store: Store, file: str, cancel: CancelToken | None) -> LabelSummary | str:
        check_cancelled(cancel)
        path = store.folder / file
        try:
            key = store.revision(file)
            if file not in self._known or self._known[file][0] != key:
                summary, class_names = decode_summary(store.read(file) or b"", path)
                self._class_store.adopt(class_names, store)
                self._known[file] = key, summary
        except InputError as error:
            return str(error)
        return self._known[file][1]

    def _unlisted(self, names: list[str], found: dict[str, LabelSummary | str]) -> list[str]:
        """Return the labelled photos that exist, although the listing left them out."""
        labelled = {photo_name(file) for file in found} - set(names)
        # Some file systems find a file under another case or spelling of its name.
        listed = set(map(folded, names)) if labelled else set()
        return [
            name
            for name in labelled
            if folded(name) not in listed and os.path.isfile(file_of(self._folder / name))  # noqa: PTH113
        ]

    def _photo_change(self, name: str, summary: LabelSummary) -> str:
        path = self._folder / name
        key = Photo(path).revision(), summary.shape, summary.fingerprint, summary.image_hash
        if name not in self._changes or self._changes[name][0] != key:
            try:
                change = photo_change(path, summary, blank_labels(path))
            except InputError:  # an unreadable photo is reported when it is used
                return ""
            self._changes[name] = key, str(change or "")
        return self._changes[name][1]


def _has_labels(state: LabelSummary | str) -> bool:
    return isinstance(state, str) or not state.is_blank


def _as_photos_spell_them(store: Store, files: list[str], names: list[str]) -> list[str]:
    """Respell label files like their photos, on drives that ignore case or the form of accents."""
    wanted = set(map(file_name, names)) if files else set()
    if wanted.issuperset(files):
        return files
    lacking = {folded(file): file for file in wanted.difference(files)}
    others = (None if file in wanted else lacking.get(folded(file)) for file in files)
    return [
        other if other and store.is_same(file, other) else file
        for file, other in zip(files, others, strict=True)
    ]
