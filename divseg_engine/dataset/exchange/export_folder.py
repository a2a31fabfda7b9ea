"""Putting an export in place whole or not at all, without harm to anyone else's files."""

import hashlib
import json
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cached_property
from pathlib import Path, PurePosixPath

from divseg_engine.errors import InputError
from divseg_engine.files.listing import EXPORT_MARKER
from divseg_engine.files.locks import file_lock
from divseg_engine.files.text import read_json

_WORK_PREFIX = ".divseg-partial-"
_LOCK = "lock"


class ExportFolder:
    """Collects an export's files out of sight. The marker file lists them with their digests."""

    def __init__(self, target: Path, work: Path, keep_out: Path) -> None:
        self._target = target
        self._keep_out = keep_out
        self._new, self._old = work / "new", work / "old"
        self._names: dict[str, None] = {}
        # Files at the target that are someone else's, and stay.
        self.foreign: list[str] = []

    def write(self, name: str, content: bytes) -> None:
        """Add to the end of a file, named by its POSIX path in the export."""
        path = self._new / name
        if name not in self._names:
            self._refuse_to_replace(name)
            path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("ab" if name in self._names else "xb") as file:
            file.write(content)
        self._names[name] = None

    def _refuse_to_replace(self, name: str) -> None:
        path = self._target / name
        for folder in path.parents[: name.count("/")]:
            if folder == self._keep_out:
                raise InputError(f"{folder}: the export would mix with these photos")
            if folder.is_symlink() or folder.is_file():
                raise InputError(f"{folder}: it is in the way of a folder; choose another place")
        if os.path.lexists(path) and not self._is_ours(name):
            raise InputError(
                f"{path}: the export would replace this file, which it did not write or which "
                "has changed since; move it, or choose another folder"
            )

    @cached_property
    def _earlier(self) -> dict[str, str]:
        """The digests of the files that the last export wrote here."""
        with suppress(InputError):
            marker = read_json(self._target / EXPORT_MARKER)
            if isinstance(marker, dict) and isinstance(marker.get("files"), dict):
                return marker["files"]
        return {}

    def _is_ours(self, name: str) -> bool:
        path = self._target / name
        regular = path.is_file() and not path.is_symlink()
        return name in self._earlier and regular and _digest(path) == self._earlier[name]

    def commit(self) -> None:
        digests = {name: _digest(self._new / name) for name in self._names}
        (self._new / EXPORT_MARKER).write_text(json.dumps({"files": digests}), "ascii")
        if not self._target.exists():
            self._target.parent.mkdir(parents=True, exist_ok=True)
            self._new.rename(self._target)
            return
        # Only files that are really here count: the marker's own names could lead anywhere.
        present = {name: self._is_ours(name) for name in _visible_files(self._target)}
        self.foreign = sorted(name for name, ours in present.items() if not ours)
        leaving = [name for name, ours in present.items() if ours]
        leaving += [EXPORT_MARKER] if os.path.lexists(self._target / EXPORT_MARKER) else []
        try:
            _move_all(
                [(self._target / name, self._old / name) for name in leaving]
                + [(self._new / name, self._target / name) for name in (EXPORT_MARKER, *digests)]
            )
        finally:
            self._remove_empty_folders([*leaving, *digests])

    def _remove_empty_folders(self, files: list[str]) -> None:
        folders = {folder for name in files for folder in PurePosixPath(name).parents[:-1]}
        for folder in sorted(folders, reverse=True):
            with suppress(OSError):  # it still holds files
                (self._target / folder).rmdir()


@contextmanager
def export_folder(target: Path, keep_out: Path) -> Iterator[ExportFolder]:
    """What the block writes replaces the last export at `target`, if the block ends well.

    Nothing is written to `keep_out`, should that folder lie inside the target.
    """
    try:
        # On the target's own disk, so that putting files in place is only renaming.
        home = next(folder for folder in (target, *target.parents) if folder.exists())
        if not home.is_dir():
            raise InputError(f"{home}: it is a file, not a folder")
        _clear_abandoned(home)
        work = home / f"{_WORK_PREFIX}{secrets.token_hex(4)}"
        (work / "new").mkdir(parents=True)
        try:
            with file_lock(work / _LOCK):
                folder = ExportFolder(target, work, keep_out.resolve())
                yield folder
                folder.commit()
        finally:
            shutil.rmtree(work, ignore_errors=True)
    except OSError as error:
        cause = str(error.strerror or error).lower()
        raise InputError(f"{target}: nothing was exported: {cause}") from error


def _clear_abandoned(home: Path) -> None:
    """Remove what a killed export left. A running one holds its lock."""
    for lock in home.glob(f"{_WORK_PREFIX}*/{_LOCK}"):
        with suppress(OSError):
            with file_lock(lock, wait=0):
                pass
            shutil.rmtree(lock.parent)


def _move_all(moves: list[tuple[Path, Path]]) -> None:
    """Rename every file, or else put all back."""
    done = []
    try:
        for old, new in moves:
            if os.path.lexists(new):
                raise InputError(f"{new}: it appeared during the export, which was undone")
            new.parent.mkdir(parents=True, exist_ok=True)
            old.rename(new)
            done.append((old, new))
    except BaseException:
        for old, new in reversed(done):
            new.rename(old)
        raise


def _visible_files(folder: Path) -> Iterator[str]:
    for place, subfolders, names in os.walk(folder):
        subfolders[:] = [name for name in subfolders if not name.startswith(".")]
        paths = (Path(place, name) for name in names if not name.startswith("."))
        yield from (path.relative_to(folder).as_posix() for path in paths)


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:32]
