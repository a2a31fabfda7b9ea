"""Looking over a whole project: its photos, their states, and labels whose photo has moved."""

import os
import threading
import unicodedata
from collections import Counter, defaultdict
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from posixpath import basename, dirname, join

from divseg_engine.dataset.storage.class_book import ClassBook
from divseg_engine.dataset.storage.label_file import Summary, decode_summary
from divseg_engine.dataset.storage.store import SaveError, Store, file_name, photo_name, spare_name
from divseg_engine.errors import InputError
from divseg_engine.files.fingerprint import fingerprint, length_part, quick_part, quick_print
from divseg_engine.files.listing import list_photos, natural_key
from divseg_engine.images.photos import photo_size
from divseg_engine.tasks import CancelToken, check_cancelled

_LONGEST_WAIT_SECONDS = 3


@dataclass(frozen=True)
class Survey:
    names: list[str]
    summaries: dict[str, Summary]
    # For photos whose labels cannot be used as they are, the reason.
    problems: dict[str, str]
    # The photos that labels have just followed, by their old names.
    followed: dict[str, str]
    # The old names of labelled photos that are gone. Their label files stay.
    orphans: list[str]


def list_beside(folder: Path, beside: str | None, cancel: CancelToken | None = None) -> list[str]:
    """All photos, or those in the same folder as the photo `beside`."""
    if beside is None:
        return list_photos(folder, cancel=cancel)
    prefix = dirname(beside)
    names = [join(prefix, name) for name in list_photos(folder / prefix, subfolders=False)]
    if beside not in names and os.path.lexists(folder / beside):
        return sorted([*names, beside], key=natural_key)
    return names


class Surveyor:
    """Remembers each label file's summary, so that a later survey reads only what changed."""

    def __init__(self, folder: Path, book: ClassBook) -> None:
        # In a store that cannot be written: the label file that a photo's labels are still in.
        self.unmoved: dict[str, str] = {}
        self._folder = folder
        self._book = book
        self._known: dict[str, tuple[object, Summary]] = {}
        self._turn = threading.Lock()

    def wait(self) -> None:
        """Give a running survey a moment to end."""
        if self._turn.acquire(timeout=_LONGEST_WAIT_SECONDS):
            self._turn.release()

    def survey(self, store: Store, beside: str | None, cancel: CancelToken | None) -> Survey:
        with self._turn:
            names = list_beside(self._folder, beside, cancel)
            found = {file: self._summary(store, file, cancel) for file in store.label_files()}
            unlisted = self._unlisted(names, found)
            if beside is None and unlisted:
                names = sorted([*names, *unlisted], key=natural_key)
            elsewhere = set() if beside is None else {file_name(name) for name in unlisted}
            usable = {
                file: summary
                for file, summary in found.items()
                if isinstance(summary, Summary) and file not in elsewhere
            }
            matcher = _Matcher(self._folder, names, usable, cancel)
            moves = matcher.moves(taken=found.keys() - usable.keys())
            self._move(store, moves, matcher.photo_of)
        # As the files lie now. One whose place was taken has lost its photo.
        files = {name: file for file, name in matcher.photo_of.items() if file not in moves}
        files.update({name: file for file, name in moves.items()})
        states = {name: found[files[name]] for name in names if files.get(name) in found}
        summaries = {name: state for name, state in states.items() if isinstance(state, Summary)}
        problems = {name: state for name, state in states.items() if isinstance(state, str)}
        for name, summary in summaries.items():
            if files[name] in matcher.strays and self._is_resized(name, summary):
                problems[name] = "The photo's size has changed since it was labelled"
        followed = {photo_name(file): name for file, name in moves.items()}
        orphans = sorted(map(photo_name, usable.keys() - set(files.values())))
        return Survey(names, summaries, problems, followed, orphans)

    def _summary(self, store: Store, file: str, cancel: CancelToken | None) -> Summary | str:
        check_cancelled(cancel)
        path = store.folder / file
        try:
            facts = path.stat()
            key = facts.st_ino, facts.st_mtime_ns, facts.st_ctime_ns, facts.st_size
            if file not in self._known or self._known[file][0] != key:
                summary, class_names = decode_summary(store.read(file) or b"", path)
                self._book.adopt(class_names, store)
                self._known[file] = key, summary
        except (InputError, OSError) as error:
            return str(error)
        return self._known[file][1]

    def _unlisted(self, names: list[str], found: dict[str, Summary | str]) -> list[str]:
        """Labelled photos that exist, though the listing passed them over."""
        labelled = {photo_name(file) for file in found} - set(names)
        # Some file systems find a file under another case or spelling of its name.
        listed = set(map(_loosely, names)) if labelled else set()
        return [
            name
            for name in labelled
            if _loosely(name) not in listed and os.path.isfile(self._folder / name)  # noqa: PTH113
        ]

    def _move(self, store: Store, moves: dict[str, str], photo_of: dict[str, str]) -> None:
        unmoved = {}
        try:
            if moves:
                with store.locked():
                    self._move_if_unchanged(store, moves)
        except SaveError:
            unmoved = {photo_of[file]: spare_name(file) for file in moves if file in photo_of}
            unmoved.update({name: file for file, name in moves.items()})
        self.unmoved = unmoved

    def _move_if_unchanged(self, store: Store, moves: dict[str, str]) -> None:
        # Another window may have got here first, and a second swap would undo its swap.
        seen = {file: self._known[file][1] for file in moves}
        if all(self._summary(store, file, None) is summary for file, summary in seen.items()):
            store.move({file: file_name(name) for file, name in moves.items()})

    def _is_resized(self, name: str, summary: Summary) -> bool:
        with suppress(InputError):
            return photo_size(self._folder / name)[::-1] != summary.shape
        return False


class _Matcher:
    """Pairs label files that do not fit their photo with photos that they do fit."""

    def __init__(
        self, folder: Path, names: list[str], files: dict[str, Summary], cancel: CancelToken | None
    ) -> None:
        self.photo_of = {file_name(name): name for name in names}
        self._folder = folder
        self._prints = {file: summary.fingerprint for file, summary in files.items()}
        self._cancel = cancel
        self._lengths = {name: self._length(name) for name in names} if files else {}
        self._length_counts = Counter(self._lengths.values())
        self.strays = {file for file in files if not self._fits(file)}

    def moves(self, taken: set[str]) -> dict[str, str]:
        """For each stray label file, its photo. Those of the files in `taken` are not free."""
        wanted = {self._prints[file] for file in self.strays}
        lengths, quick_prints = set(map(length_part, wanted)), set(map(quick_part, wanted))
        settled = taken | (self._prints.keys() - self.strays)
        free = defaultdict(list)
        for file, name in self.photo_of.items() if wanted else ():
            may_fit = file not in settled and self._lengths[name] in lengths
            if may_fit and self._quick_print(name) in quick_prints:
                with suppress(InputError):
                    free[fingerprint(self._folder / name)].append(name)
        moves = {}
        for file in sorted(self.strays, key=natural_key):
            if copies := free[self._prints[file]]:
                namesakes = (name for name in copies if basename(file_name(name)) == basename(file))
                moves[file] = next(namesakes, copies[0])
                copies.remove(moves[file])
        return moves

    def _fits(self, file: str) -> bool:
        name, expected = self.photo_of.get(file), self._prints[file]
        if name is None or self._lengths[name] != length_part(expected):
            return False
        # Only a photo of the same length can have traded names with this one.
        is_alone = self._length_counts[self._lengths[name]] == 1
        return is_alone or self._quick_print(name) == quick_part(expected)

    def _length(self, name: str) -> str | None:
        check_cancelled(self._cancel)
        with suppress(OSError):
            return str((self._folder / name).stat().st_size)
        return None

    def _quick_print(self, name: str) -> str | None:
        check_cancelled(self._cancel)
        with suppress(OSError):
            return quick_print(self._folder / name)
        return None


def _loosely(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()
