"""Reading text, JSON, YAML and XML whose code page may be unknown.

Such a file is still of use if only its folders' names need the code page, so its other characters
are marked as unknown and never guessed.
"""

import base64
import codecs
import re
from contextlib import suppress
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import yaml

from divseg_engine.core.errors import InputError
from divseg_engine.core.files.text import (
    MAX_TEXT_BYTES,
    MEGABYTE,
    decode_text,
    parse_json,
    read_bytes,
)

UNKNOWN = "\ufdd0"  # Unicode keeps this character for a program's own use
CODE_PAGE_ADVICE = "save the file as UTF-8, or name its code page (--encoding gbk, cp1252, ...)"
MAX_LIST_BYTES = MEGABYTE
YAML_SUFFIXES = (".yaml", ".yml")

# In East Asian code pages, a character's second byte can be that of a backslash.
_DOUBLE_BYTE = re.compile(rb"[\x81-\xfe][\x40-\xfe]")


class Refusal(InputError):
    """Stops the whole import, where other errors skip only one part of it."""


def load_text(path: Path, limit: int, encoding: str = "") -> str:
    return _decode(read_bytes(path, limit), path, encoding)


def load_json(path: Path, limit: int = MAX_TEXT_BYTES, encoding: str = "") -> Any:
    try:
        text = load_text(path, limit, encoding)
        try:
            return parse_json(text, path)
        except InputError:
            if UNKNOWN not in text:
                raise
        masked = _DOUBLE_BYTE.sub(b"\xff", read_bytes(path, limit))
        return parse_json(_decode(masked, path, ""), path)
    except MemoryError:
        raise Refusal(f"{path}: there is not enough memory to read it") from None


def load_yaml(path: Path, encoding: str = "") -> dict[str, Any] | list[Any]:
    text = load_text(path, MAX_LIST_BYTES, encoding)
    try:
        # This loader keeps every value as text, so that a class named `no` stays "no".
        content = yaml.load(text, yaml.BaseLoader)
    except (yaml.YAMLError, RecursionError, ValueError, OverflowError) as error:
        mark = getattr(error, "problem_mark", None)
        place = f" at line {mark.line + 1}" if mark else ""
        raise InputError(f"{path}: not valid YAML{place}") from error
    if not isinstance(content, dict | list):
        raise InputError(f"{path}: it has no list of class 'names'")
    return content


def load_xml(path: Path, limit: int, encoding: str = "") -> ElementTree.Element:
    data = read_bytes(path, limit)
    if declared := re.match(rb"""\s*<\?xml[^>]*encoding=["']([\w-]+)""", data):
        with suppress(LookupError, ValueError):
            if not (own := declared[1].decode()).lower().startswith("utf"):
                data, encoding = data.decode(own).encode(), ""
    text = _decode(data, path, encoding).strip()
    if "<!ENTITY" in text:
        raise InputError(f"{path}: it defines XML entities, which label files do not")
    try:
        return ElementTree.fromstring(text)
    except (ElementTree.ParseError, ValueError) as error:
        raise InputError(f"{path}: not valid XML ({error})") from error
    except MemoryError:
        raise Refusal(f"{path}: there is not enough memory to read it") from None


def decode_base64(text: Any, key: str) -> bytes:
    """Decode the value of a JSON key, which may be a data URL."""
    try:
        return base64.b64decode(text.rpartition("base64,")[2])
    except (AttributeError, ValueError):
        raise InputError(f"its '{key}' is not base64 text") from None


def _decode(data: bytes, path: Path, encoding: str) -> str:
    try:
        text = decode_text(data, path)
    except InputError as error:
        cause = error.__cause__
        if not isinstance(cause, UnicodeDecodeError) or cause.encoding != "utf-8":
            raise
        if not encoding:
            return decode_text(_recoded(data.decode("ascii", "replace")), path)
        try:
            return decode_text(data.decode(encoding).encode(), path)
        except UnicodeError as failure:
            line = data.count(b"\n", 0, getattr(failure, "start", 0)) + 1
            raise InputError(f"{path}: line {line} is not {encoding} text") from error
    if encoding and _may_pass_for_utf8(data, text):
        with suppress(UnicodeError):
            # GBK's 猫 is UTF-8's è. A code page of single bytes makes no such pairs by chance.
            if len(own := data.decode(encoding)) < len(data):
                return decode_text(own.encode(), path)
    return text


def _recoded(text: str) -> bytes:
    return text.replace("\N{REPLACEMENT CHARACTER}", UNKNOWN).encode()


def _may_pass_for_utf8(data: bytes, text: str) -> bool:
    is_marked = data.startswith(codecs.BOM_UTF8) or b"\0" in data[:64]
    return not (is_marked or text.isascii() or re.search("[^\0-\u07ff]", text))
