"""Letting everyone who may write in a folder go on with what one of them has put there."""

import os
import stat
import sys
from contextlib import suppress
from pathlib import Path


def make_shared_folders(folder: Path, top: Path) -> None:
    """Make the folders down to `folder` from `top`, whose own parent must exist."""
    if folder.is_dir():
        return
    if folder != top and folder != folder.parent:
        make_shared_folders(folder.parent, top)
    folder.mkdir(exist_ok=True)
    share(folder)


def share(path: Path) -> None:
    """Open a new file or folder to those who may write in its parent, whatever the umask."""
    if sys.platform == "win32":  # where access rights are inherited
        return
    # Some drives have no owners or modes, and there everyone has access.
    with suppress(OSError):
        parent = path.parent.stat()
        if parent.st_mode & stat.S_ISVTX:  # as in /tmp, each one's files are their own
            return
        granted = stat.S_IRWXG * bool(parent.st_mode & stat.S_IWGRP)
        granted |= stat.S_IRWXO * bool(parent.st_mode & stat.S_IWOTH)
        if granted:
            own = path.stat()
            if own.st_gid != parent.st_gid:
                with suppress(PermissionError):
                    os.chown(path, -1, parent.st_gid)
            useful = 0o777 if stat.S_ISDIR(own.st_mode) else 0o666
            path.chmod(stat.S_IMODE(own.st_mode) | (granted & useful & parent.st_mode))
