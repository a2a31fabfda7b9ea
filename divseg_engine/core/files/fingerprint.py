"""Recognising a photo by its content, whatever its name.

A fingerprint is `BYTES-SAMPLE-WHOLE`: the file's length, a hash of samples of it, and a hash of
all of it. Each part costs more than the one before, and is worked out only if that one matches.
A stack's plane has its file's length and samples. Its last part comes from `Photo.fingerprint`.
"""

import hashlib
from pathlib import Path

from divseg_engine.core.errors import InputError
from divseg_engine.core.files.long_paths import long_path
from divseg_engine.core.files.planes import file_of, plane_at

_SAMPLES = 16
_SAMPLE_BYTES = 4096
_HASH_DIGITS = 16


def fingerprint(path: Path) -> str:
    try:
        with long_path(path).open("rb") as file:
            whole = hashlib.file_digest(file, "sha256").hexdigest()[:_HASH_DIGITS]
        return f"{quick_fingerprint(path)}-{whole}"
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from error


def plane_fingerprint(path: Path, content: bytes) -> str:
    """Return the fingerprint of a plane that `content` identifies. Raises `OSError`."""
    return f"{quick_fingerprint(path)}-{hashlib.sha256(content).hexdigest()[:_HASH_DIGITS]}"


def revision(photo: Path) -> tuple[int, int] | None:
    """Return a value that changes when a photo's file is replaced, or None if it is gone."""
    try:
        status = long_path(file_of(photo)).stat()
    except OSError:
        return None
    return status.st_mtime_ns, status.st_size


def quick_fingerprint(path: Path) -> str:
    """Return the first two parts of a photo's fingerprint. Raises `OSError`."""
    path, position = plane_at(path) or (path, ())
    length = long_path(path).stat().st_size
    digest = hashlib.sha256(repr(position).encode() if position else b"")
    with long_path(path).open("rb", buffering=0) as file:
        for sample in range(_SAMPLES):
            file.seek(length * sample // _SAMPLES)
            digest.update(file.read(_SAMPLE_BYTES))
    return f"{length}-{digest.hexdigest()[:_HASH_DIGITS]}"


def matches(data: bytes, whole_fingerprint: str) -> bool:
    """Return whether these are the bytes of the file that has this fingerprint."""
    return hashlib.sha256(data).hexdigest()[:_HASH_DIGITS] == content_part(whole_fingerprint)


def content_part(whole_fingerprint: str) -> str:
    return whole_fingerprint.rpartition("-")[2]


def quick_part(whole_fingerprint: str) -> str:
    return whole_fingerprint.rpartition("-")[0]


def length_part(whole_fingerprint: str) -> str:
    return whole_fingerprint.partition("-")[0]
