"""Hidden folders for work in progress, which the next run clears away after a kill."""

import ctypes
import os
import secrets
import shutil
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from divseg_engine.core.files.atomic import rename
from divseg_engine.core.files.locks import file_lock
from divseg_engine.core.files.long_paths import long_path, tree_root
from divseg_engine.core.files.sharing import share

_PREFIX = ".divseg-partial-"
_LOCK = "lock"
_UNLOCKED_SECONDS = 60  # a folder that has no lock file by then will get none
_ASIDE = "aside"
_CURRENT_FOLDER = -100  # Linux's AT_FDCWD
_SWAP = 2  # Linux's RENAME_EXCHANGE, and macOS's RENAME_SWAP


@contextmanager
def work_folder(home: Path, *, private: bool = False) -> Iterator[Path]:
    """Yield a new folder in `home`, which is removed after the block. Raises `OSError`."""
    home = long_path(home)
    clear_abandoned(home)
    work = home / f"{_PREFIX}{secrets.token_hex(4)}"
    work.mkdir(0o700 if private else 0o777)
    if not private:
        share(work)
    try:
        with file_lock(work / _LOCK):
            yield work
    finally:
        shutil.rmtree(tree_root(work), ignore_errors=True)


def clear_abandoned(home: Path) -> None:
    """Remove the work folders of killed processes. A running one holds its lock."""
    with suppress(OSError):
        for work in [path for path in home.iterdir() if path.name.startswith(_PREFIX)]:
            with suppress(OSError):
                is_old = time.time() - work.lstat().st_mtime > _UNLOCKED_SECONDS
                if not work.is_symlink() and (is_old or os.path.lexists(work / _LOCK)):
                    with file_lock(work / _LOCK, wait=0):
                        _put_back(work)
                    shutil.rmtree(tree_root(work))


def swap(place: Path, spare: Path) -> None:
    """Exchange two folders. Raises `OSError`, and then nothing has moved.

    `spare` lies in a work folder beside `place`. Where the system cannot swap in one step, `place`
    is absent between two renames, and `clear_abandoned` brings it back after a kill.
    """
    if _swap_at_once(os.fsencode(place), os.fsencode(spare)):
        return
    aside = spare.parent / _ASIDE / place.name
    aside.parent.mkdir(exist_ok=True)
    try:
        rename(place, aside)
        rename(spare, place)
        rename(aside, spare)
    except BaseException:
        if aside.exists():
            if place.exists():
                rename(place, spare)
            rename(aside, place)
        raise


def _put_back(work: Path) -> None:
    for aside in work.glob(f"{_ASIDE}/*"):
        if not os.path.lexists(work.parent / aside.name):
            rename(aside, work.parent / aside.name)


def _swap_at_once(first: bytes, second: bytes) -> bool:
    if sys.platform != "win32":
        with suppress(AttributeError, OSError):
            system = ctypes.CDLL(None)
            if sys.platform == "darwin":
                return system.renamex_np(first, second, _SWAP) == 0
            return system.renameat2(_CURRENT_FOLDER, first, _CURRENT_FOLDER, second, _SWAP) == 0
    return False
