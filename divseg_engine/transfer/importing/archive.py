"""Unpacking a zip archive that cannot be trusted."""

import io
import lzma
import os
import re
import shutil
import stat
import struct
import unicodedata
import zipfile
import zlib
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from divseg_engine.core.errors import InputError
from divseg_engine.core.files.listing import EXPORT_MARKER, PHOTO_SUFFIXES, is_hidden_or_system
from divseg_engine.core.files.names import folder_names
from divseg_engine.core.files.text import MAX_TEXT_BYTES, MEGABYTE, over_megabytes, read_text
from divseg_engine.core.tasks import CancelToken, check_cancelled
from divseg_engine.formats.common.source import files_under
from divseg_engine.imaging.other_files import other_format_in
from divseg_engine.transfer.importing.other_tools import OTHER_SUFFIXES

MAX_ENTRIES = 300_000
MAX_INDEX_BYTES = 64 * MEGABYTE
MAX_UNPACKED_BYTES = 50 * 1024 * MEGABYTE
MAX_ENTRY_BYTES = MAX_TEXT_BYTES
# Beyond these sizes, an entry or the whole may be at most `MAX_RATIO` times its packed size.
MAX_RATIO = 100
FREE_ENTRY_BYTES, FREE_TOTAL_BYTES = 32 * MEGABYTE, 256 * MEGABYTE

_TEXT_SUFFIXES = {
    *(".json", ".geojson", ".txt", ".xml", ".yaml", ".yml", ".csv", ".tsv", ".names", ".labels")
}
# These are unpacked only so that a message can name their format.
_NAMED_SUFFIXES = {".zip", ".nii", ".gz", ".nrrd", ".dcm", *OTHER_SUFFIXES}
_WANTED_SUFFIXES = PHOTO_SUFFIXES | _TEXT_SUFFIXES | _NAMED_SUFFIXES | {".npy"}
_OTHER_ARCHIVES = ".tar", ".gz", ".tgz", ".bz2", ".xz", ".7z", ".rar"
# bzip2 is missing because Python unpacks it without a bound.
_METHODS = zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_LZMA
_CHUNK_BYTES = 16_384  # LZMA may expand its input 7,000 times, so read little at once.
_MAX_DEPTH = 64
_ENCRYPTED, _UTF8_NAME = 0x1, 0x800
_UNICODE_PATH_FIELD = 0x7075
# The letters and signs that the code pages of Western Windows share with the zip format's own.
_WESTERN_LETTERS = frozenset("ÇüéâäàåçêëèïîìÄÅÉæÆôöòûùÿÖÜáíóúñÑßµ°")
# A word that may be Japanese, Chinese or Korean, in which each character takes two bytes.
_DOUBLE_BYTE_WORD = re.compile(
    rb"(?<![A-Za-z\x80-\xff])(?:[\x80-\xff][\x40-\xff])+(?![A-Za-z\x80-\xff])"
)
_ADVICE = "unpack it yourself, and import the folder"


def is_archive(path: Path) -> bool:
    """Return whether the file is a zip archive. Raises `InputError` for other archive types."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        if file.read(4) in (b"PK\3\4", b"PK\5\6") or path.suffix.lower() == ".zip":
            return path.suffix.lower() not in OTHER_SUFFIXES  # NumPy's .npz is a zip too.
    if path.suffix.lower() in _OTHER_ARCHIVES:
        raise InputError(other_format_in(path) or f"{path}: only zip archives are read; {_ADVICE}")
    return False


def unpack(
    archive: Path, folder: Path, encoding: str, photos: Iterable[str], cancel: CancelToken | None
) -> list[str]:
    """Extract labels and photos into a new folder, and return a line for each refused entry.

    `encoding` is for the names that are not Unicode. `photos` are the project's names.
    """
    letters = set(unicodedata.normalize("NFC", "".join(photos)))
    try:
        with _GuardedFile(io.FileIO(archive)) as file, zipfile.ZipFile(file) as packed:
            file.is_guarded = False
            entries, skipped = _choose_entries(packed.infolist(), encoding, letters)
            folder.mkdir()
            _check_limits(packed.infolist(), archive.stat().st_size, shutil.disk_usage(folder).free)
            for parts, entry in entries:
                _extract(packed, entry, folder.joinpath(*parts), cancel)
    except InputError as error:
        raise InputError(f"{archive}: {error}") from error
    except (FileExistsError, NotADirectoryError) as error:
        name = Path(error.filename).name
        raise InputError(f"{archive}: two of its entries are named {name!r}; {_ADVICE}") from error
    except OSError as error:
        raise InputError(f"{archive}: it cannot be unpacked: {error.strerror or error}") from error
    except (
        zipfile.BadZipFile,
        zlib.error,
        lzma.LZMAError,
        EOFError,
        ValueError,
        NotImplementedError,
        MemoryError,
        OverflowError,
    ) as error:
        raise InputError(f"{archive}: the archive is damaged or cut off ({error})") from error
    return [f"{archive}: {reason}" for reason in skipped]


class _GuardedFile(io.BufferedReader):
    """A file that limits the zip index while `zipfile` reads it, before any entry is parsed."""

    is_guarded = True

    def read(self, size: int | None = -1, /) -> bytes:
        if self.is_guarded and size and size > MAX_INDEX_BYTES:
            raise InputError(f"its index has {over_megabytes(size, MAX_INDEX_BYTES)}")
        data = super().read(size)
        if self.is_guarded and (count := data.count(b"PK\1\2")) > MAX_ENTRIES:
            raise InputError(
                f"it has {count:,} entries, and the limit is {MAX_ENTRIES:,}; {_ADVICE}"
            )
        return data


def _choose_entries(
    entries: list[zipfile.ZipInfo], encoding: str, letters: set[str]
) -> tuple[list[tuple[list[str], zipfile.ZipInfo]], list[str]]:
    chosen, skipped = [], []
    for entry in entries:
        name, is_known = _name(entry, encoding)
        if not (is_known or _is_western(name, letters)) and _is_wanted(name.split("/")):
            raise InputError(
                f"the name {name[:200]!r} is not {encoding.upper() or 'UTF-8'}; name the code "
                "page of the computer that made the archive (--encoding cp932 for Japanese, gbk "
                "or big5 for Chinese, cp850 for Western)"
            )
        name = name.replace("\\", "/")
        parts = [part for part in name.split("/") if part not in ("", ".")]
        if name.endswith("/") or not parts:
            continue
        if ".." in parts or re.match(r"/|[A-Za-z]:", name):
            skipped.append(f"the entry {name[:200]!r} would lie outside the archive's folder")
        elif stat.S_ISLNK(entry.external_attr >> 16):
            skipped.append(f"the entry {name[:200]!r} is a link")
        elif len(parts) > _MAX_DEPTH:
            skipped.append(
                f"the entry {name[:200]!r} is {len(parts)} levels deep; the limit is {_MAX_DEPTH}"
            )
        elif _is_wanted(parts):
            # On Windows, a colon or a device name would lead outside the folder.
            if os.name == "nt":
                parts = [x if x == EXPORT_MARKER else folder_names({0: x}, ())[0] for x in parts]
            chosen.append((parts, entry))
    return chosen, skipped


def holds_only_unicode(folder: Path) -> bool:
    """Return whether every text file of an unpacked archive is UTF-8."""
    try:
        for file in files_under(folder, _TEXT_SUFFIXES):
            read_text(file)
    except InputError:
        return False
    return True


def _is_wanted(parts: list[str]) -> bool:
    *folders, name = parts
    is_data = not is_hidden_or_system(name) and Path(name).suffix.lower() in _WANTED_SUFFIXES
    return not any(map(is_hidden_or_system, folders)) and (is_data or name == EXPORT_MARKER)


def _name(entry: zipfile.ZipInfo, encoding: str) -> tuple[str, bool]:
    """Return an entry's name, and whether its encoding is known.

    macOS uses UTF-8 and Windows its code page, without saying so. The name is decoded before it is
    split, because the byte of a backslash can be half of a Japanese or Chinese character.
    """
    if entry.flag_bits & _UTF8_NAME:
        return entry.filename, True
    stored = entry.orig_filename.encode("cp437").partition(b"\0")[0]
    for name, codec in (
        (_unicode_path(entry, stored), "utf-8"),
        (stored, "utf-8"),
        (stored, encoding),
    ):
        with suppress(UnicodeError):
            if name and codec:
                return name.decode(codec), True
    return entry.filename, False


def _is_western(name: str, photo_letters: set[str]) -> bool:
    """Return whether a name is right as the zip format's own code page spells it."""
    letters = {letter for letter in name if not letter.isascii()}
    return letters <= photo_letters or (
        letters <= _WESTERN_LETTERS and not _DOUBLE_BYTE_WORD.search(name.encode("cp437"))
    )


def _unicode_path(entry: zipfile.ZipInfo, stored: bytes) -> bytes:
    """Return Info-ZIP's field with the name in UTF-8, unless the entry was renamed since."""
    fields = entry.extra
    while len(fields) >= 4:
        kind, size = struct.unpack_from("<HH", fields)
        field, fields = fields[4 : 4 + size], fields[4 + size :]
        if kind == _UNICODE_PATH_FIELD and field[:5] == struct.pack("<BI", 1, zlib.crc32(stored)):
            return field[5:]
    return b""


def _check_limits(entries: list[zipfile.ZipInfo], packed_bytes: int, free_bytes: int) -> None:
    """Raise `InputError` if the archive is encrypted or would unpack to too much data.

    `zipfile` never returns more bytes than an entry declares, so the declared sizes can be trusted.
    """
    for entry in entries:
        name, size = repr(entry.filename[:200]), entry.file_size
        if entry.flag_bits & _ENCRYPTED:
            raise InputError(f"it needs a password; {_ADVICE}")
        if entry.compress_type not in _METHODS:
            raise InputError(f"{name} is packed in a way that is not read; {_ADVICE}")
        if size > MAX_ENTRY_BYTES:
            raise InputError(f"{name} unpacks to {over_megabytes(size, MAX_ENTRY_BYTES)}")
        _check_ratio(name, size, min(entry.compress_size, packed_bytes), FREE_ENTRY_BYTES)
    total = sum(entry.file_size for entry in entries)
    if total > MAX_UNPACKED_BYTES:
        raise InputError(f"it unpacks to {over_megabytes(total, MAX_UNPACKED_BYTES)}; {_ADVICE}")
    _check_ratio("it", total, packed_bytes, FREE_TOTAL_BYTES)
    if total > free_bytes:
        raise InputError(
            f"it unpacks to {_megabytes(total)}, and the temporary folder has room for "
            f"{_megabytes(free_bytes)}; {_ADVICE}"
        )


def _check_ratio(what: str, size: int, packed: int, free: int) -> None:
    if size > max(free, MAX_RATIO * packed):
        raise InputError(
            f"{what} unpacks to {_megabytes(size)} ({size:,} bytes from {packed:,}), over the "
            f"limit of {MAX_RATIO} times its packed size; if you trust it, {_ADVICE}"
        )


def _extract(
    packed: zipfile.ZipFile, entry: zipfile.ZipInfo, path: Path, cancel: CancelToken | None
) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with packed.open(entry) as source, path.open("xb") as target:
        while chunk := source.read(_CHUNK_BYTES):
            check_cancelled(cancel)
            target.write(chunk)


def _megabytes(size: int) -> str:
    return f"{size / MEGABYTE:,.0f} MB"
