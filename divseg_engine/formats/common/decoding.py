"""Reading an import's text, JSON, YAML and XML files. `encoding` is the user's `--encoding`."""

import base64
import codecs
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.parsers.expat import errors

import webencodings
import yaml

from divseg_engine.core.errors import InputError
from divseg_engine.core.files.text import (
    MAX_TEXT_BYTES,
    MEGABYTE,
    EncodingError,
    parse_json,
    read_bytes,
    read_text,
)

JsonObject = dict[str, Any]

ENCODING_ADVICE = "name its encoding (--encoding gbk, cp1252, utf-16le, ...)"
MAX_LIST_BYTES = MEGABYTE
YAML_SUFFIXES = (".yaml", ".yml")

_XML_ENCODING = re.compile(rb"""[^>]*?encoding\s*=\s*["']([\w.:-]+)""")
# What the XML parser reports for bytes in another encoding than the declared one.
_ENCODING_SYMPTOMS = errors.XML_ERROR_INVALID_TOKEN, errors.XML_ERROR_INCORRECT_ENCODING


class ImportRefused(InputError):
    """Stops the whole import. A plain `InputError` skips only one file or object."""


@contextmanager
def naming(place: object) -> Iterator[None]:
    """Put a file's name, or a place in it, before an error. `ImportRefused` stays what it is."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{place}: {error}") from error


def load_text(path: Path, limit: int, encoding: str = "") -> str:
    with _stopping_the_import(path):
        return read_text(path, limit, encoding)


def load_json(path: Path, limit: int = MAX_TEXT_BYTES, encoding: str = "") -> Any:
    with _stopping_the_import(path):
        return parse_json(_content(path, limit, encoding), path)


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
    with _stopping_the_import(path):
        content = _content(path, limit, encoding).lstrip()
        # In UTF-16, each ASCII character has a zero byte beside it.
        markup = content.encode() if isinstance(content, str) else content.replace(b"\0", b"")
        if b"<!ENTITY" in markup:
            raise InputError(f"{path}: it defines XML entities, which label files do not")
        try:
            return ElementTree.fromstring(content)
        except (LookupError, ValueError) as error:
            # The parser itself decodes only Unicode and code pages of one byte per character.
            if encoding or not (declared := _declared_encoding(markup)):
                raise EncodingError(
                    f"{path}: its encoding is not known ({error}); save the file as UTF-8"
                ) from error
            return load_xml(path, limit, declared)
        except ElementTree.ParseError as error:
            is_suspect = errors.messages[error.code] in _ENCODING_SYMPTOMS
            advice = f"; if it is not UTF-8, {ENCODING_ADVICE}" if is_suspect else ""
            raise InputError(f"{path}: not valid XML ({error}){advice}") from error


def _declared_encoding(markup: bytes) -> str:
    """Return the codec that XML declares. As in a browser, GB2312 stands for its superset GBK."""
    label = found[1].decode() if (found := _XML_ENCODING.match(markup)) else ""
    try:
        codec = known.codec_info if (known := webencodings.lookup(label)) else codecs.lookup(label)
        "a".encode(codec.name)  # This refuses the codecs that are not for text.
    except (LookupError, ValueError):
        return ""
    return codec.name


def decode_base64(text: Any, key: str) -> bytes:
    """Decode the value of a JSON key, which may be a data URL."""
    try:
        return base64.b64decode(text.rpartition("base64,")[2])
    except (AttributeError, ValueError):
        raise InputError(f"its '{key}' is not base64 text") from None


def _content(path: Path, limit: int, encoding: str) -> bytes | str:
    """Return text if the user has named an encoding, and otherwise bytes for a parser to decode."""
    return read_text(path, limit, encoding) if encoding else read_bytes(path, limit)


@contextmanager
def _stopping_the_import(path: Path) -> Iterator[None]:
    """Raise `ImportRefused` for encoding and memory errors, which other files would have too."""
    try:
        yield
    except EncodingError as error:
        raise ImportRefused(f"{error}, or {ENCODING_ADVICE}") from error
    except MemoryError:
        raise ImportRefused(f"{path}: there is not enough memory to read it") from None
