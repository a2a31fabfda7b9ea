"""The JSON that divseg stores: its layout, its format number, and checked access to its fields."""

import json
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

from divseg_engine.core.errors import InputError
from divseg_engine.core.files.text import parse_json
from divseg_engine.project.storage.conflicts import conflict_error, git_versions

T = TypeVar("T")

# The newest that is read. A label file is written in the oldest format that holds all of it.
FORMAT = 3
_KIND_NAMES = {int: "a whole number", str: "text", bool: "true or false", list: "a list"}


class DamagedFile(InputError):
    """A file of the project is not valid."""


class NewerFile(InputError):
    """A file of the project is from a later version of divseg."""


class Fields:
    """Checked access to a JSON object. An unknown field is an error, as a save would drop it."""

    def __init__(self, tree: Any, what: str, known: Collection[str]) -> None:
        if not isinstance(tree, dict):
            raise InputError(f"{what} is not a JSON object")
        if unknown := tree.keys() - known:
            raise InputError(f"{what} has the unknown field {min(unknown)[:40]!r}")
        self.raw: dict[str, Any] = tree
        self.what = what

    def required(self, key: str, kind: type[T]) -> T:
        if type(self.raw.get(key)) is not kind:
            raise self.wrong(key, _KIND_NAMES[kind])
        return self.raw[key]

    def get(self, key: str, default: T) -> T:
        return self.required(key, type(default)) if key in self.raw else default

    def integer(self, key: str, low: int, high: int) -> int:
        if not low <= self.required(key, int) <= high:
            raise self.wrong(key, f"from {low} to {high}")
        return self.required(key, int)

    def integer_or_zero(self, key: str, low: int, high: int) -> int:
        """Return a whole number within the limits, or 0 if the field is absent."""
        return self.integer(key, low, high) if key in self.raw else 0

    def fraction(self, key: str) -> float | None:
        value: Any = self.raw.get(key)
        if key in self.raw and not (type(value) in (int, float) and 0 <= value <= 1):
            raise self.wrong(key, "a number from 0 to 1")
        return value

    def record(self, key: str) -> dict[str, Any]:
        """Return a field that may hold any JSON object. An absent one is empty."""
        value = self.raw.get(key, {})
        if not isinstance(value, dict) or (value and not is_storable(value)):
            raise self.wrong(key, "a JSON object of texts and finite numbers")
        return value

    def wrong(self, key: str, expected: str) -> InputError:
        return InputError(f"'{key}' of {self.what} must be {expected}")


@contextmanager
def reading(data: bytes, path: Path, known: Collection[str]) -> Iterator[Fields]:
    """Yield a file's top-level fields. An `InputError` in the block becomes a `DamagedFile`."""
    try:
        # A careless merge repeats fields, and JSON readers drop all but the last.
        tree = parse_json(data, path, unique_keys=True)
    except InputError as error:
        if len(git_versions(data)) > 1:
            raise conflict_error(path, []) from error
        raise DamagedFile(str(error)) from error
    version = tree.get("format") if isinstance(tree, dict) else None
    if type(version) is int and version > FORMAT:
        raise NewerFile(f"{path}: a newer divseg wrote this file; upgrade divseg to use it")
    try:
        fields = Fields(tree, "the file", {"format", *known})
        fields.integer("format", 1, FORMAT)
        yield fields
    except InputError as error:
        raise DamagedFile(f"{path}: {error}") from error


def dump(tree: dict[str, Any], version: int = 1) -> bytes:
    """Return UTF-8 with a line for each field and each list item, so that diffs stay small."""
    lines = (f' "{key}": {_value(value)}' for key, value in {"format": version, **tree}.items())
    return ("{\n" + ",\n".join(lines) + "\n}\n").encode("utf-8")


def is_storable(value: Any) -> bool:
    """Return whether `dump` can write the value. It cannot write NaN or broken Unicode."""
    try:
        _compact(value).encode("utf-8")
    except (ValueError, TypeError, RecursionError):
        return False
    return True


def non_empty(**fields: Any) -> dict[str, Any]:
    """Return the fields that are not None, false, zero or empty."""
    return {key: value for key, value in fields.items() if value}


def _value(value: Any) -> str:
    if isinstance(value, list) and value:
        return "[\n" + ",\n".join(f"  {_compact(item)}" for item in value) + "\n ]"
    return _compact(value)


def _compact(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False, allow_nan=False, separators=(",", ":"))
