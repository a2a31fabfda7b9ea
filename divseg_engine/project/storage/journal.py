"""A write-ahead journal, which changes many files as one step.

The new files are first written to a work folder. One rename then makes them pending, and whoever
next holds the store's lock moves them into place. So after a kill, either no file changes or all
do.
"""

import json
import os
import shutil
from pathlib import Path

from divseg_engine.core.errors import InputError
from divseg_engine.core.files.atomic import rename, write_atomic
from divseg_engine.core.files.sharing import make_shared_folders, share
from divseg_engine.core.files.text import read_json

PENDING = ".pending"

_STEPS = "steps"


class Journal:
    """Collects the files in `folder`, which must be on the labels' disk. Raises `OSError`."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        # Each file's path, whether it is a photo, and whether it is to be removed.
        self._steps: list[tuple[str, bool, bool]] = []

    def put(self, file: str, data: bytes | None, *, photo: bool = False) -> None:
        """Replace a file of the store, or add a photo. None removes either."""
        if data is not None:
            self._write(str(len(self._steps)), data)
        self._steps.append((file, photo, data is None))

    def commit(self, labels: Path, photos: Path) -> None:
        """Make the files pending, and move them into place. Call it with the store locked."""
        # A step that can never be taken would block the store.
        for folder in {((photos if p else labels) / file).parent for file, p, _ in self._steps}:
            nearest = next(place for place in (folder, *folder.parents) if os.path.lexists(place))
            if not (nearest.is_dir() and os.access(nearest, os.W_OK)):
                raise InputError(f"{nearest}: nothing can be written there")
        if self._steps:
            self._write(_STEPS, json.dumps(self._steps).encode())
            rename(self._folder, labels / PENDING)
            finish_pending(labels, photos)

    def _write(self, name: str, data: bytes) -> None:
        make_shared_folders(self._folder, self._folder)
        write_atomic(self._folder / name, data)
        share(self._folder / name)


def finish_pending(labels: Path, photos: Path) -> None:
    """Finish a pending change, with the store locked. It is safe to repeat. Raises `OSError`."""
    pending = labels / PENDING
    if not pending.is_dir() or pending.is_symlink():
        return
    for number, (file, photo, removed) in enumerate(_read_steps(pending / _STEPS)):
        top = photos if photo else labels
        staged, target = pending / str(number), top / file
        if removed:
            target.unlink(missing_ok=True)
        elif staged.exists() and not (photo and os.path.lexists(target)):
            make_shared_folders(target.parent, top)
            try:
                rename(staged, target)
            except OSError:  # it lies on another disk
                write_atomic(target, staged.read_bytes())
                staged.unlink()
    (pending / _STEPS).unlink(missing_ok=True)
    shutil.rmtree(pending)


def _read_steps(path: Path) -> list[tuple[str, bool, bool]]:
    if not path.exists():
        return []
    steps = read_json(path)
    if not isinstance(steps, list) or not all(map(_is_step, steps)):
        raise InputError(f"{path}: it is damaged; remove its folder to go on")
    return steps


def _is_step(step: object) -> bool:
    match step:
        case [str(file), bool(), bool()]:
            return is_inner_path(file)
    return False


def is_inner_path(file: str) -> bool:
    """Return whether a relative path names something inside its folder."""
    path = Path(file)
    return bool(path.parts) and not (path.anchor or ".." in path.parts or "\0" in file)
