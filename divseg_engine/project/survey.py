"""Looking over a whole project: its photos, their states, and labels whose photo has moved."""

import os
import threading
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from divseg_engine.core.errors import InputError
from divseg_engine.core.files.listing import natural_key
from divseg_engine.core.files.names import folded
from divseg_engine.core.tasks import CancelToken, check_cancelled
from divseg_engine.imaging.photo import Photo
from divseg_engine.project.changed_photo import blank_labels, photo_change
from divseg_engine.project.photo_list import list_beside
from divseg_engine.project.renames import Matcher, Renames
from divseg_engine.project.storage.class_book import ClassBook
from divseg_engine.project.storage.conflicts import conflict_error
from divseg_engine.project.storage.label_file import decode_tally
from divseg_engine.project.storage.store import Store, file_name, photo_name
from divseg_engine.project.storage.tally import LabelTally

_LONGEST_WAIT_SECONDS = 3


@dataclass(frozen=True)
class Survey:
    names: list[str]
    summaries: dict[str, LabelTally]
    # For photos whose labels cannot be used as they are, the reason.
    problems: dict[str, str]
    # The photos whose label files still have their old names, by those.
    followed: dict[str, str]
    # The old names of labelled photos that are gone. Their label files stay.
    orphans: list[str]


class Surveyor:
    """Remembers each label file's tally, so that a later survey reads only what changed."""

    def __init__(self, folder: Path, book: ClassBook) -> None:
        self._folder = folder
        self._book = book
        self._known: dict[str, tuple[object, LabelTally]] = {}
        # How each photo that was checked has changed, with the revisions that this was found for.
        self._changes: dict[str, tuple[object, str]] = {}
        self._turn = threading.Lock()
        # What the last survey found, and which photos it was of.
        self._renames: Renames | None = None
        self._beside: str | None = None

    def ensure(self, store: Store) -> None:
        """Survey, unless that has been done."""
        if self._renames is None:
            self.survey(store, None, None)

    def locate(self, store: Store, name: str) -> str:
        """The file that holds a photo's labels, as far as the last survey can tell."""
        file = file_name(name)
        return self._current_renames(store, file).source(file)

    @property
    def has_renames(self) -> bool:
        return bool(self._renames and self._renames.sources)

    @property
    def last_track(self) -> int:
        """The highest in any file that has been surveyed."""
        tallies = [tally for _, tally in list(self._known.values())]
        return max((track for tally in tallies for track in tally.tracks), default=0)

    def tally(self, store: Store, name: str) -> LabelTally | None:
        file = self.locate(store, name)
        found = self._tally(store, file, None) if store.revision(file) else None
        return found if isinstance(found, LabelTally) else None

    def move_files(self, store: Store) -> None:
        """Give label files their photos' new names. Call it with the store locked."""
        if sources := self._current_renames(store).sources:
            # Files that cannot be moved are still found where they are.
            with suppress(OSError):
                store.move({old: new for new, old in sources.items()})
                self._renames = Renames()

    def _current_renames(self, store: Store, file: str | None = None) -> Renames:
        if self._renames and not self._renames.hold(store, file):
            self.survey(store, self._beside, None)
        return self._renames or Renames()

    def wait(self) -> None:
        """Give a running survey a moment to end."""
        if self._turn.acquire(timeout=_LONGEST_WAIT_SECONDS):
            self._turn.release()

    def survey(self, store: Store, beside: str | None, cancel: CancelToken | None) -> Survey:
        with self._turn:
            names = list_beside(self._folder, beside, cancel)
            spelt = _as_photos_spell_them(store, list(store.label_files()), names)
            found = {file: self._tally(store, file, cancel) for file in spelt}
            unlisted = self._unlisted(names, found)
            if beside is None and unlisted:
                names = sorted([*names, *unlisted], key=natural_key)
            elsewhere = set() if beside is None else {file_name(name) for name in unlisted}
            usable = {
                file: tally
                for file, tally in found.items()
                if isinstance(tally, LabelTally) and file not in elsewhere
            }
            matcher = Matcher(self._folder, names, usable, store, cancel)
            moves = matcher.moves(taken=found.keys() - usable.keys())
            sources = {file_name(name): file for file, name in moves.items()}
            self._renames = Renames(sources, {file: self._known[file][0] for file in moves})
            self._beside = beside
        # A file whose place was taken has lost its photo.
        files = {name: file for file, name in matcher.photo_of.items() if file not in moves}
        files.update({name: file for file, name in moves.items()})
        states = {name: found[files[name]] for name in names if files.get(name) in found}
        summaries = {name: state for name, state in states.items() if isinstance(state, LabelTally)}
        problems = {name: state for name, state in states.items() if isinstance(state, str)}
        for name, tally in summaries.items():
            if files[name] in matcher.strays and not tally.is_blank:
                check_cancelled(cancel)
                if change := self._photo_change(name, tally):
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
        return Survey(names, summaries, problems, followed, orphans)

    def _tally(self, store: Store, file: str, cancel: CancelToken | None) -> LabelTally | str:
        check_cancelled(cancel)
        path = store.folder / file
        try:
            key = store.revision(file)
            if file not in self._known or self._known[file][0] != key:
                tally, class_names = decode_tally(store.read(file) or b"", path)
                self._book.adopt(class_names, store)
                self._known[file] = key, tally
        except InputError as error:
            return str(error)
        return self._known[file][1]

    def _unlisted(self, names: list[str], found: dict[str, LabelTally | str]) -> list[str]:
        """Labelled photos that exist, though the listing passed them over."""
        labelled = {photo_name(file) for file in found} - set(names)
        # Some file systems find a file under another case or spelling of its name.
        listed = set(map(folded, names)) if labelled else set()
        return [
            name
            for name in labelled
            if folded(name) not in listed and os.path.isfile(self._folder / name)  # noqa: PTH113
        ]

    def _photo_change(self, name: str, tally: LabelTally) -> str:
        path = self._folder / name
        key = Photo(path).revision(), tally.shape, tally.fingerprint, tally.image_hash
        if name not in self._changes or self._changes[name][0] != key:
            try:
                self._changes[name] = key, str(photo_change(path, tally, blank_labels(path)) or "")
            except InputError:  # an unreadable photo is reported when it is used
                return ""
        return self._changes[name][1]


def _as_photos_spell_them(store: Store, files: list[str], names: list[str]) -> list[str]:
    """On a drive that ignores case or the form of accents, a photo's labels need no new name."""
    wanted = set(map(file_name, names)) if files else set()
    if wanted.issuperset(files):
        return files
    lacking = {folded(file): file for file in wanted.difference(files)}
    others = (None if file in wanted else lacking.get(folded(file)) for file in files)
    return [
        other if other and store.is_same(file, other) else file
        for file, other in zip(files, others, strict=True)
    ]
