"""Reading text and JSON files, with a size limit and with errors that name the file."""

import codecs
import json
import stat
from collections import Counter
from pathlib import Path
from typing import Any

import webencodings

from divseg_engine.core.errors import InputError
from divseg_engine.core.files.long_paths import long_path
from divseg_engine.core.report import over_limit

MEGABYTE = 2**20
# COCO's own instances_train2017.json is under half of this.
MAX_TEXT_BYTES = 1024 * MEGABYTE


class EncodingError(InputError):
    """A file is not text in the encoding with which it was read."""


def read_text(path: Path, limit: int = MAX_TEXT_BYTES, encoding: str = "") -> str:
    return decode_text(read_bytes(path, limit), path, encoding)


def read_json(path: Path, limit: int = MAX_TEXT_BYTES) -> Any:
    return parse_json(read_bytes(path, limit), path)


def read_bytes(path: Path, limit: int) -> bytes:
    """Return a file's content. A file of more than `limit` bytes is refused before it is read."""
    try:
        file_stat = long_path(path).stat()
        if not stat.S_ISREG(file_stat.st_mode):
            raise InputError(f"{path}: not a file")
        if file_stat.st_size > limit:
            raise InputError(f"{path}: the file has {over_megabytes(file_stat.st_size, limit)}")
        return long_path(path).read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from error


def over_megabytes(size: int, limit: int) -> str:
    """Say by how much a size in bytes is over its limit."""
    return over_limit(size, limit, "MB", MEGABYTE)


def decode_text(data: bytes, path: Path, encoding: str = "") -> str:
    """Return the text, with plain newlines. A byte-order mark overrules `encoding`.

    `encoding` is the name of any Python codec, and is UTF-8 if it is empty. It is never guessed,
    because a wrong guess would misspell names without any error.
    """
    name = encoding or "utf-8"
    codec = webencodings.Encoding(name, codecs.lookup(name))
    try:
        text, _ = webencodings.decode(data, codec, errors="strict")
    except UnicodeError as error:
        raise _wrong_encoding(path, data, error, name) from error
    if "\0" in text:
        raise EncodingError(f"{path}: it is not {name.upper()} text; save the file as UTF-8")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def parse_json(content: bytes | str, path: Path, *, unique_keys: bool = False) -> Any:
    """Parse JSON, and name `path` in any error. Bytes may be in any Unicode encoding."""
    try:
        return json.loads(content, object_pairs_hook=_without_repeats if unique_keys else None)
    except UnicodeDecodeError as error:
        raise _wrong_encoding(path, error.object, error, error.encoding) from error
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    except json.JSONDecodeError as error:
        if not error.doc.strip():
            raise InputError(f"{path}: the file is empty") from error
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


def _wrong_encoding(path: Path, data: bytes, error: UnicodeError, name: str) -> EncodingError:
    line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
    return EncodingError(f"{path}: line {line} is not {name.upper()} text; save the file as UTF-8")
