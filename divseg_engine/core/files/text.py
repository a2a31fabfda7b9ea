"""Reading text files as editors and other systems save them."""

import codecs
import json
import stat
from collections import Counter
from pathlib import Path
from typing import Any

from divseg_engine.core.errors import InputError
from divseg_engine.core.files.long_paths import long_path
from divseg_engine.core.report import over_limit

MEGABYTE = 2**20
# COCO's own instances_train2017.json is under half of this.
MAX_TEXT_BYTES = 1024 * MEGABYTE

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SNIFFED_BYTES = 4096


def read_text(path: Path, limit: int = MAX_TEXT_BYTES) -> str:
    """A UTF-8, UTF-16 or UTF-32 file's text, with every line ending as a plain newline."""
    return decode_text(read_bytes(path, limit), path)


def read_json(path: Path, limit: int = MAX_TEXT_BYTES) -> Any:
    return parse_json(read_text(path, limit), path)


def read_bytes(path: Path, limit: int) -> bytes:
    """A file's content. One of more than `limit` bytes is refused unread."""
    try:
        facts = long_path(path).stat()
        if not stat.S_ISREG(facts.st_mode):
            raise InputError(f"{path}: not a file")
        if facts.st_size > limit:
            raise InputError(f"{path}: the file has {over_megabytes(facts.st_size, limit)}")
        return long_path(path).read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from error


def over_megabytes(size: int, limit: int) -> str:
    """Say by how much a size in bytes is over its limit."""
    return over_limit(size, limit, "MB", MEGABYTE)


def decode_text(data: bytes, path: Path) -> str:
    encoding = _encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        # A legacy code page cannot be told from the bytes, and a guess would misspell names.
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path}: line {line} is not {encoding.upper()} text; save the file as UTF-8"
        ) from error
    if "\0" in text:
        raise InputError(f"{path}: not a text file")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def parse_json(text: str, path: Path, *, unique_keys: bool = False) -> Any:
    if not text or text.isspace():
        raise InputError(f"{path}: the file is empty")
    try:
        return json.loads(text, object_pairs_hook=_without_repeats if unique_keys else None)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    except json.JSONDecodeError as error:
        raise InputError(f"{path}: not valid JSON at line {error.lineno} ({error.msg})") from error
    except RecursionError as error:
        raise InputError(f"{path}: the JSON is nested too deeply") from error
    except ValueError as error:
        raise InputError(f"{path}: the JSON holds a number that is too long") from error


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    tree = dict(pairs)
    if len(tree) < len(pairs):
        ((key, _),) = Counter(key for key, _ in pairs).most_common(1)
        raise InputError(f"it has the field {key[:40]!r} twice")
    return tree


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Unmarked UTF-16 shows in the zero half of each ASCII character, line ends included.
    head = data[:_SNIFFED_BYTES]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if even == odd or (4 * abs(even - odd) < len(head) and _reads_as_utf8(head)):
        return "utf-8"
    return "utf-16-be" if even > odd else "utf-16-le"


def _reads_as_utf8(head: bytes) -> bool:
    """Whether its few zeros are stray ones. As UTF-16, such a file would pass for Chinese."""
    try:
        text = codecs.getincrementaldecoder("utf-8")().decode(head.replace(b"\0", b""))
    except UnicodeDecodeError:
        return False
    return "".join(text.split()).isprintable()
