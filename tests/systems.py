"""Small fakes of other systems' disks."""

import builtins
import errno
import io
import os
import unicodedata
from contextlib import contextmanager
from pathlib import Path

import pytest

_ONE_PATH = ("stat", "lstat", "open", "mkdir", "rmdir", "unlink", "scandir", "listdir", "access")
_MAX_PATH = 259


@contextmanager
def _paths_through(translate):
    """Every path that Python hands to the system goes through `translate(path)`."""

    def changed(path):
        return translate(Path(os.fspath(path))) if isinstance(path, str | Path) else path

    def one(function):
        return lambda path=".", *rest, **options: function(changed(path), *rest, **options)

    def two(function):
        return lambda old, new, **options: function(changed(old), changed(new), **options)

    with pytest.MonkeyPatch.context() as patch:
        for module, name in ((io, "open"), (builtins, "open"), *((os, n) for n in _ONE_PATH)):
            patch.setattr(module, name, one(getattr(module, name)))
        for name in ("exists", "lexists", "isdir", "isfile"):
            patch.setattr(os.path, name, one(getattr(os.path, name)))
        for name in ("rename", "replace"):
            patch.setattr(os, name, two(getattr(os, name)))
        patch.setattr(os, "chmod", one(os.chmod))
        yield


def disk_that_ignores_case(top):
    """As a Mac's does: it keeps a name's case and form of accents, and finds it by any other."""
    listdir = os.listdir

    def loosely(name):
        return unicodedata.normalize("NFD", name).casefold()

    def translate(path):
        if not path.is_relative_to(top):
            return str(path)
        found = top
        for part in path.relative_to(top).parts:
            try:
                names = listdir(found)
            except OSError:
                names = []
            found /= next((name for name in names if loosely(name) == loosely(part)), part)
        return str(found)

    return _paths_through(translate)


def disk_with_short_paths():
    """As Windows is until long paths are switched on."""

    def translate(path):
        text = str(path)
        if len(text) > _MAX_PATH and not text.startswith("\\\\?\\"):
            raise FileNotFoundError(errno.ENOENT, "The system cannot find the path", text)
        return text

    return _paths_through(translate)


@contextmanager
def drive_without_locks(code=errno.ENOLCK):
    """As NFS is without its lock service."""
    fcntl = pytest.importorskip("fcntl")

    def flock(descriptor, operation):
        raise OSError(code, os.strerror(code))

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(fcntl, "flock", flock)
        yield
