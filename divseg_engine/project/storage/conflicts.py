"""Recognising the two versions of a file that a sync service or git has left."""

import os
import re
import time
from collections import defaultdict
from contextlib import suppress
from pathlib import Path

from divseg_engine.core.errors import InputError
from divseg_engine.core.files.listing import has_photo_suffix, is_system_metadata

_SUFFIX = ".json"
# What a service puts into a name, where it may stand before the photo's extension or at the end.
_CONFLICT_NOTE = re.compile(
    r" ?\([^()]*conflict[^()]*\)| ?\[conflict\]|\.sync-conflict-[\w-]+|\.conflict\d*$", re.I
)
# How the store itself ends a name that it has shortened, or moved out of the way.
_OWN_ENDING = re.compile(r"~[0-9a-f]{8,16}$")
# Git's sections: ours, the common base if it is asked for, and theirs.
_GIT_CONFLICT = re.compile(
    rb"^<{7}(?: [^\n]*)?\r?\n(.*?)(?:^\|{7}[^\n]*\n.*?)?^={7}\r?\n(.*?)^>{7}[^\n]*(?:\n|\Z)",
    re.MULTILINE | re.DOTALL,
)
# Listing a folder of 100,000 files is too slow to repeat for each photo. A listing is reused for
# a second for every this many files, which keeps its cost near 1% of the time.
_FILES_PER_SECOND = 10_000


class SyncConflict(InputError):
    """A file of the project exists in two versions, which have to be merged."""


def conflict_error(path: Path, copies: list[str]) -> SyncConflict:
    """Describe the conflict of a file that has these conflict copies, or else git's markers."""
    cause = "it holds git's conflict markers"
    if copies:
        cause = f"a sync service has left the conflict copy “{copies[0].rpartition('/')[2]}”"
    return SyncConflict(
        f"{path}: {cause}. Merge the versions in the window, or with divseg resolve --merge"
    )


def git_versions(data: bytes) -> list[bytes]:
    """Return both sides of a file that holds git's conflict markers, or else the file alone."""
    if b"<<<<<<<" not in data or not _GIT_CONFLICT.search(data):
        return [data]
    sides = [_GIT_CONFLICT.sub(side, data) for side in (rb"\1", rb"\2")]
    # The lines that git merged by itself can leave a comma too many or too few between items.
    sides = [re.sub(rb"(?m)([]}])(\r?\n)(?=  \{| \")", rb"\1,\2", side) for side in sides]
    return [re.sub(rb",(?=\r?\n ?[]}])", b"", side) for side in sides]


class CopyFinder:
    """Finds conflict copies by their names. Safe on any thread.

    Each service adds its own text, in the user's language, before `.json`: " (1)", " 2", "-LAPTOP"
    or " (Ann's conflicted copy)". So a copy is any file that extends the name of another in this
    way, unless it can be the label file of a photo.
    """

    def __init__(self, labels: Path, photos: Path) -> None:
        self._labels, self._photos = labels, photos
        # By folder: until when its listing is reused, and the copies of each file.
        self._found: dict[str, tuple[float, dict[str, list[str]]]] = {}

    def copies_of(self, file: str) -> list[str]:
        folder = file[: file.rfind("/") + 1]
        if folder not in self._found or time.monotonic() >= self._found[folder][0]:
            names = []
            with suppress(OSError):
                names = os.listdir(self._labels / folder)  # noqa: PTH208
            self.look_at(folder, names)
        return [
            copy for copy in self.listed_copies_of(file) if os.path.lexists(self._labels / copy)
        ]

    def listed_copies_of(self, file: str) -> list[str]:
        """Return the copies as the last listing showed them. This reads nothing."""
        return self._found.get(file[: file.rfind("/") + 1], (0.0, {}))[1].get(file, [])

    def look_at(self, folder: str, names: list[str]) -> dict[str, list[str]]:
        """Return the copies by their originals. `folder` is empty or ends with a slash."""
        present, copies = set(names), defaultdict(list)
        for name in sorted(filter(_may_be_copy, names)):
            original = _original_of(name, present)
            if original and not os.path.lexists(self._photos / folder / name.removesuffix(_SUFFIX)):
                copies[folder + original].append(folder + name)
        self._found[folder] = time.monotonic() + round(len(names) / _FILES_PER_SECOND, 2), copies
        return copies


def _may_be_copy(name: str) -> bool:
    if "conflict" in name.lower():
        return not is_system_metadata(name)
    return name.endswith(_SUFFIX) and not _is_named_for_photo(name)


def _is_named_for_photo(name: str) -> bool:
    stem = name.removesuffix(_SUFFIX)
    return has_photo_suffix(stem) or bool(_OWN_ENDING.search(stem))


def _original_of(name: str, present: set[str]) -> str | None:
    candidates = [_CONFLICT_NOTE.sub("", name)]
    if name.endswith(_SUFFIX) and not _is_named_for_photo(name):
        ends = (found.start() for found in re.finditer(r"[\W_]", name.removesuffix(_SUFFIX)))
        stems = [name[:end] + _SUFFIX for end in ends]
        # A copy of a copy belongs to the first file.
        candidates += [stem for stem in stems if _is_named_for_photo(stem)][::-1] + stems
    found = (x for x in candidates if x != name and x in present and x.endswith(_SUFFIX))
    return next(found, None)
