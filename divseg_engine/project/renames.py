"""Finding the label files whose photos were renamed or moved."""

from collections import Counter, defaultdict
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from posixpath import basename

from divseg_engine.core.errors import InputError
from divseg_engine.core.files.fingerprint import (
    length_part,
    quick_fingerprint,
    quick_part,
)
from divseg_engine.core.files.listing import natural_key
from divseg_engine.core.files.planes import file_of
from divseg_engine.core.tasks import CancelToken, check_cancelled
from divseg_engine.imaging.photo import Photo
from divseg_engine.project.storage.store import Store, file_name, spare_name
from divseg_engine.project.storage.summary import LabelSummary


@dataclass(frozen=True)
class Renames:
    """The label files that are still stored under their photos' old names."""

    # The present file, by the file that it should be.
    sources: dict[str, str] = field(default_factory=dict)
    # Each of those files' `Store.revision` when it was read.
    revisions: dict[str, object] = field(default_factory=dict)

    def source(self, file: str) -> str:
        """Return the file that holds the labels that belong in `file`."""
        if file in self.sources:
            return self.sources[file]
        # What lies there belongs to another photo, so this one has none.
        return spare_name(file) if file in self.revisions else file

    def hold(self, store: Store, file: str | None = None) -> bool:
        """Return whether this still holds for one file, or all. Another window may move them."""
        files = self.revisions if file is None else [self.sources.get(file, file)]
        return all(
            store.revision(each) == self.revisions[each] for each in files if each in self.revisions
        )


class RenameMatcher:
    """Pairs label files that do not match their photo with photos that they do match.

    It compares file lengths first, then sampled bytes, and only then whole fingerprints.
    """

    def __init__(
        self,
        folder: Path,
        names: list[str],
        files: dict[str, LabelSummary],
        store: Store,
        cancel: CancelToken | None,
    ) -> None:
        self.photo_of = {file_name(name): name for name in names}
        self._folder = folder
        self._fingerprints = {file: summary.fingerprint for file, summary in files.items()}
        self._store, self._cancel = store, cancel
        # When each photo's file was last written or renamed, in nanoseconds.
        self._changed_at: dict[str, int] = {}
        self._lengths = {name: self._length(name) for name in names} if files else {}
        self._length_counts = Counter(self._lengths.values())
        self.mismatched = {file for file in files if not self._fits(file)}

    def moves(self, taken: set[str]) -> dict[str, str]:
        """Return the photo for each mismatched label file. The photos of `taken` are not free."""
        wanted = {self._fingerprints[file] for file in self.mismatched}
        lengths, quick_fingerprints = set(map(length_part, wanted)), set(map(quick_part, wanted))
        settled = taken | (self._fingerprints.keys() - self.mismatched)
        free = defaultdict(list)
        for file, name in self.photo_of.items() if wanted else ():
            may_fit = file not in settled and self._lengths[name] in lengths
            if may_fit and self._quick_fingerprint(name) in quick_fingerprints:
                with suppress(InputError):
                    free[Photo(self._folder / name).fingerprint()].append(name)
        moves = {}
        for file in sorted(self.mismatched, key=natural_key):
            if copies := free[self._fingerprints[file]]:
                same_name = (name for name in copies if basename(file_name(name)) == basename(file))
                moves[file] = next(same_name, copies[0])
                copies.remove(moves[file])
        return moves

    def _fits(self, file: str) -> bool:
        name, expected = self.photo_of.get(file), self._fingerprints[file]
        if name is None or self._lengths[name] != length_part(expected):
            return False
        # Reading is spared where no photo of the same length can have traded names with this one,
        # and the photo is older than its labels.
        is_alone = self._length_counts[self._lengths[name]] == 1
        with suppress(OSError):
            if is_alone and self._changed_at[name] < self._store.path(file).stat().st_mtime_ns:
                return True
        return self._quick_fingerprint(name) == quick_part(expected)

    def _length(self, name: str) -> str | None:
        check_cancelled(self._cancel)
        with suppress(OSError):
            file_stat = file_of(self._folder / name).stat()
            self._changed_at[name] = max(file_stat.st_mtime_ns, file_stat.st_ctime_ns)
            return str(file_stat.st_size)
        return None

    def _quick_fingerprint(self, name: str) -> str | None:
        check_cancelled(self._cancel)
        with suppress(OSError):
            return quick_fingerprint(self._folder / name)
        return None
