"""Replacing an export atomically, while leaving other files in its folder untouched."""

import json
import os
import re
import shutil
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cached_property
from itertools import islice
from pathlib import Path, PurePosixPath
from typing import Any

import cv2
import numpy as np

from divseg_engine.core.errors import InputError
from divseg_engine.core.files.atomic import rename
from divseg_engine.core.files.listing import EXPORT_MARKER
from divseg_engine.core.files.long_paths import walk
from divseg_engine.core.files.work_folder import clear_abandoned, swap, work_folder
from divseg_engine.formats.common.source import file_digest, read_marker

# Linking more than these of other people's files would take longer than the export.
_MAX_LINKED_FILES = 50_000
# The work folder holds the new files, the replaced files, and the linked copy of the target.
_NEW, _OLD, _LINKED = "new", "old", "spare"
# Ultralytics checks these by the paths and the total size of the label files alone.
_LABEL_CACHE = re.compile(r"labels/[^/]+\.cache(\d|\.npy)?")


class ExportFolder:
    """Collects an export's files in a hidden work folder, and moves them to the target at the end.

    A marker file lists them with their digests, so that the next export knows which files it may
    replace.
    """

    def __init__(self, target: Path, work: Path, keep_out: Path) -> None:
        self._target = target
        self._keep_out = keep_out
        self._work = work
        (work / _NEW).mkdir()
        (work / _LINKED).mkdir()
        self._names: dict[str, None] = {}
        # JSON for the marker, which `read_marker` gives to the next export.
        self.record: Any = None
        # Files at the target that are someone else's, and stay.
        self.foreign: list[str] = []

    @property
    def _new(self) -> Path:
        return self._work / _NEW

    @property
    def _linked_copy(self) -> Path:
        return self._work / _LINKED

    def write(self, name: str, content: bytes) -> None:
        """Append to a file, which is created if needed. `name` is a relative POSIX path."""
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
        return read_marker(self._target)[0]

    def _is_ours(self, name: str) -> bool:
        path = self._target / name
        regular = path.is_file() and not path.is_symlink()
        return name in self._earlier and regular and file_digest(path) == self._earlier[name]

    def move_work(self, work: Path) -> None:
        """Move to another work folder. If this raises `OSError`, the present one stays in use."""
        rename(self._linked_copy, work / _LINKED)
        rename(self._new, work / _NEW)
        self._work = work

    def commit(self) -> None:
        """Replace the previous export's files in the target with the new ones."""
        digests = {name: file_digest(self._new / name) for name in self._names}
        marker = json.dumps({"files": digests, "record": self.record})
        (self._new / EXPORT_MARKER).write_text(marker, "ascii")
        if not self._target.exists():
            self._target.parent.mkdir(parents=True, exist_ok=True)
            rename(self._new, self._target)
            return
        # Only files that are really here count: the marker's own names could lead anywhere.
        present = set(_visible_files(self._target))
        outgoing = sorted(filter(self._is_ours, present))
        exported = present.intersection(self._earlier).union(digests)
        outgoing += _trainer_caches(self._target, exported, sorted(present - exported))
        self.foreign = sorted(present.difference(outgoing))
        outgoing += [EXPORT_MARKER] if os.path.lexists(self._target / EXPORT_MARKER) else []
        incoming = [EXPORT_MARKER, *digests]
        with self._showing_linked_copy(set(outgoing), incoming) as folder:
            try:
                # The markers change in the middle, so that one always lists what is there.
                _move_all(
                    [(folder / name, self._work / _OLD / name) for name in outgoing]
                    + [(self._new / name, folder / name) for name in incoming]
                )
            finally:
                _remove_empty_folders(folder, [*outgoing, *digests])

    @contextmanager
    def _showing_linked_copy(self, outgoing: set[str], incoming: list[str]) -> Iterator[Path]:
        """Yield the real target folder, while a copy made of hard links is shown in its place.

        Others see the finished export at once. The real folder is swapped back afterwards, so a
        shell or a trainer that has it open loses nothing.
        """
        try:
            linked = self._build_linked_copy(outgoing, incoming)
            swap(self._target, self._linked_copy)
        except OSError:  # Without hard links, the files are moved one by one in the visible folder.
            linked = None
        if linked is None:
            yield self._target
            return
        try:
            yield self._linked_copy
        finally:
            swap(self._target, self._linked_copy)
            # Keep the files that others have created in the linked copy meanwhile.
            for name in {name for name, _ in _tree(self._linked_copy)} - linked:
                if not os.path.lexists(self._target / name):
                    with suppress(OSError):
                        (self._target / name).parent.mkdir(parents=True, exist_ok=True)
                        rename(self._linked_copy / name, self._target / name)

    def _build_linked_copy(self, outgoing: set[str], incoming: list[str]) -> set[str]:
        """Build the linked copy, and return the names in it. Raises `OSError` if that fails."""
        if any(path.is_relative_to(self._target) for path in (self._linked_copy, self._keep_out)):
            raise OSError("the folder must stay in its place")
        others = ((name, path) for name, path in _tree(self._target) if name not in outgoing)
        staying = dict(islice(others, _MAX_LINKED_FILES))
        if len(staying) == _MAX_LINKED_FILES:
            raise OSError("too many files")
        shutil.copymode(self._target, self._linked_copy)
        for name, source in (*staying.items(), *((name, self._new / name) for name in incoming)):
            link = self._linked_copy / name
            link.parent.mkdir(parents=True, exist_ok=True)
            if source.is_symlink():
                link.symlink_to(source.readlink())
            elif source.is_dir():
                link.mkdir(exist_ok=True)
            else:
                link.hardlink_to(source)
        return {name for name, _ in _tree(self._linked_copy)}


@contextmanager
def export_folder(target: Path, keep_out: Path) -> Iterator[ExportFolder]:
    """Yield a folder whose files replace the last export at `target`, unless the block raises.

    Nothing is written to `keep_out`, even if that folder lies inside the target.
    """
    try:
        clear_abandoned(target.parent)
        home = next(folder for folder in (target, *target.parents) if folder.exists())
        if not home.is_dir():
            raise InputError(f"{home}: it is a file, not a folder")
        with ExitStack() as beside, ExitStack() as inside:
            # Files that are made in the target get its group and its access rights.
            work = inside.enter_context(work_folder(home))
            folder = ExportFolder(target, work, keep_out.resolve())
            yield folder
            if home == target:
                # Only from outside can the target be swapped in one step.
                with suppress(OSError):
                    folder.move_work(beside.enter_context(work_folder(target.parent)))
                    inside.close()
            folder.commit()
    except OSError as error:
        cause = str(error.strerror or error).lower()
        raise InputError(f"{target}: nothing was exported: {cause}") from error


def _remove_empty_folders(top: Path, files: list[str]) -> None:
    folders = {folder for name in files for folder in PurePosixPath(name).parents[:-1]}
    for folder in sorted(folders, reverse=True):
        with suppress(OSError):  # The folder still holds files.
            (top / folder).rmdir()


def _move_all(moves: list[tuple[Path, Path]]) -> None:
    """Rename every file, or else put all back."""
    done = []
    try:
        for old, new in moves:
            if os.path.lexists(new):
                raise InputError(f"{new}: it appeared during the export, which was undone")
            new.parent.mkdir(parents=True, exist_ok=True)
            rename(old, new)
            done.append((old, new))
    except BaseException:
        for old, new in reversed(done):
            rename(new, old)
        raise


def _tree(folder: Path, prefix: str = "") -> Iterator[tuple[str, Path]]:
    """Yield every file, link and empty folder below a folder, with its relative name."""
    for path in folder.iterdir():
        if path.is_dir() and not path.is_symlink() and any(path.iterdir()):
            yield from _tree(path, f"{prefix}{path.name}/")
        else:
            yield prefix + path.name, path


def _visible_files(folder: Path) -> Iterator[str]:
    for parent, subfolders, names in walk(folder):
        subfolders[:] = [name for name in subfolders if not name.startswith(".")]
        paths = (parent / name for name in names if not name.startswith("."))
        yield from (path.relative_to(folder).as_posix() for path in paths)


def _trainer_caches(folder: Path, exported: Collection[str], others: Collection[str]) -> list[str]:
    """Return those of `others` that Ultralytics or Cellpose cached from the `exported` files.

    They are deleted with the old export, because the trainer would go on using them.
    """
    photos = {x.rpartition(".")[0] + ".npy": x for x in exported if x.startswith("images/")}
    has_labels = any(name.startswith("labels/") for name in exported)

    def is_cache(name: str) -> bool:
        if name.endswith("_flows.tif"):
            return name.removesuffix("flows.tif") + "masks.tif" in exported
        if has_labels and _LABEL_CACHE.fullmatch(name):
            return True
        return name in photos and _holds_pixels_of(folder / name, folder / photos[name])

    return list(filter(is_cache, others))


def _holds_pixels_of(array: Path, photo: Path) -> bool:
    """Return whether the array is the decoded photo, as saved with `cache="disk"`."""
    with suppress(OSError, ValueError, EOFError):
        pixels = cv2.imdecode(np.fromfile(photo, np.uint8), cv2.IMREAD_COLOR)
        saved = np.load(array, mmap_mode="r")
        if pixels is not None and getattr(saved, "shape", None) == pixels.shape:
            # The trainer's JPEG decoder may round differently from ours.
            return saved.dtype == np.uint8 and cv2.absdiff(np.array(saved), pixels).mean() < 1
    return False
