"""Reading lists of class names: plain text, VOC's labelmap, CSV, a YOLO dataset's YAML, JSON."""

import csv
import io
import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from divseg_engine.dataset.labels.classes import MAX_CLASS_ID, checked_name
from divseg_engine.errors import InputError
from divseg_engine.files.text import MEGABYTE, read_json, read_text
from divseg_engine.report import shown

MAX_LIST_BYTES = MEGABYTE
YAML_SUFFIXES = (".yaml", ".yml")

_LABELMAP_LINE = re.compile(r"([^:]+):\s*(?:(\d{1,3})\s*,\s*(\d{1,3})\s*,\s*(\d{1,3}))?\s*(:.*)?")
_NUMBERED_LINE = re.compile(r"(\d{1,9})(?:\s*([:,;=\t])\s*| +)(.+)")
_NAME_COLUMN = re.compile(
    r"((class|label|category)[ _-]?)?name|class|label|category", re.IGNORECASE
)
_NUMBER_COLUMN = re.compile(r"((class|label|category)[ _-]?)?(id|index|value)", re.IGNORECASE)


@dataclass(frozen=True)
class ListedClass:
    name: str
    # None unless the file states it.
    number: int | None = None
    colour: str | None = None

    @property
    def is_background(self) -> bool:
        return self.name.strip("_").lower() in ("background", "bg", "unlabeled", "unlabelled")

    @property
    def is_void(self) -> bool:
        return self.name.strip("_").lower() in ("ignore", "ignored", "void")


def read_class_list(path: Path) -> list[ListedClass]:
    """The classes that an object can have, in the file's order."""
    listed = [item for item in read_entries(path) if not (item.is_background or item.is_void)]
    if not listed:
        raise InputError(f"{path}: it lists no classes")
    return listed


def read_entries(path: Path) -> list[ListedClass]:
    """Every entry, the background and void included. Either all have a number, or none."""
    content: Any
    if path.suffix.lower() in YAML_SUFFIXES:
        content = read_yaml(path)
    elif path.suffix.lower() == ".json":
        content = read_json(path)
    else:
        content = read_text(path, MAX_LIST_BYTES)
    try:
        if path.suffix.lower() in (".csv", ".tsv"):
            listed = _from_table(content)
        else:
            listed = _from_lines(content) if isinstance(content, str) else _from_tree(content)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    numbers = [item.number for item in listed if item.number is not None]
    if numbers and len(set(numbers)) < len(listed):
        raise InputError(f"{path}: each class needs a number of its own")
    return listed


def read_yaml(path: Path) -> dict[str, Any] | list[Any]:
    text = read_text(path, MAX_LIST_BYTES)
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


def class_name(value: Any) -> str:
    """A name from a file. Numbers are names too."""
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise InputError(f"{shown(value)} is no class name")
    return checked_name(str(value))


def class_number(value: Any) -> int:
    with suppress(TypeError, ValueError, OverflowError):
        if 0 <= (number := float(value)) <= MAX_CLASS_ID and number.is_integer():
            return int(number)
    raise InputError(f"{shown(value)} is no class number")


def _from_lines(text: str) -> list[ListedClass]:
    lines = [line for line in map(str.strip, text.split("\n")) if line]
    lines = [line for line in lines if not line.startswith("# ") and line != "#"]
    plain = [line for line in lines if not line.startswith("#")]
    return _labelmap(plain) or _numbered(plain) or [ListedClass(class_name(x)) for x in lines]


def _labelmap(lines: list[str]) -> list[ListedClass] | None:
    """None unless the lines are of the form `name:r,g,b::`."""
    matches = [_LABELMAP_LINE.fullmatch(line) for line in lines]
    if not any(match and match[2] for match in matches) and not any(
        x.endswith("::") for x in lines
    ):
        return None
    listed = []
    for line, match in zip(lines, matches, strict=True):
        if not match:
            raise InputError(f"the line {shown(line)} is not of the form name:r,g,b::")
        colour = _colour(list(map(int, match.group(2, 3, 4)))) if match[2] else None
        listed.append(ListedClass(class_name(match[1]), None, colour))
    return listed


def _numbered(lines: list[str]) -> list[ListedClass] | None:
    """None unless every line is a number and a name."""
    matches = [match for line in lines if (match := _NUMBERED_LINE.fullmatch(line))]
    if not lines or len(matches) < len(lines):
        return None
    listed = [ListedClass(class_name(match[3]), int(match[1])) for match in matches]
    # "1 euro" and "2 euro" are names. With only a space between, the lines must count up.
    numbers, names = [item.number for item in listed], {item.name for item in listed}
    counting = any(numbers == list(range(first, first + len(names))) for first in (0, 1))
    return listed if all(match[2] for match in matches) or (counting and len(lines) > 1) else None


def _from_table(text: str) -> list[ListedClass]:
    """A header says which column holds the names. Without one, a row is a name after any number."""
    try:
        reader = csv.reader(
            io.StringIO(text), delimiter=max(",;\t|", key=text.count), skipinitialspace=True
        )
        rows = [[cell.strip() for cell in row] for row in reader if "".join(row).strip()]
    except csv.Error as error:
        raise InputError(f"not a table ({error})") from error
    for place, header in enumerate(rows):
        names = [n for n, cell in enumerate(header) if _NAME_COLUMN.fullmatch(cell)]
        if names and (place == 0 or len(header) > 1):
            numbers = [n for n, cell in enumerate(header) if _NUMBER_COLUMN.fullmatch(cell)]
            # Beside `name`, a column called `class` or `label` holds something else.
            columns = [*numbers[:1], max(names, key=lambda n: "name" in header[n].lower())]
            padded = (row + [""] * len(header) for row in rows[place + 1 :])
            return [_from_cells([row[n] for n in columns]) for row in padded]
    return [_from_cells(list(filter(None, row))) for row in rows]


def _from_cells(cells: list[str]) -> ListedClass:
    *numbers, name = cells
    if len(numbers) > 1:
        raise InputError("the table needs a header that calls one column 'name'")
    return ListedClass(class_name(name), class_number(numbers[0]) if numbers else None)


def _from_tree(content: Any) -> list[ListedClass]:
    if isinstance(content, dict):
        keys = ("names", "categories", "classes", "labels", "id2label")
        content = next((content[key] for key in keys if key in content), content)
    if isinstance(content, list):
        return [_from_item(item) for item in content]
    if isinstance(content, dict) and content:
        if all(key.isdecimal() for key in content):
            return [ListedClass(class_name(v), class_number(k)) for k, v in content.items()]
        if all(type(value) is int for value in content.values()):
            return [ListedClass(class_name(k), class_number(v)) for k, v in content.items()]
    raise InputError("it has no list of class 'names'")


def _from_item(item: Any) -> ListedClass:
    if not isinstance(item, dict):
        return ListedClass(class_name(item))
    number = item.get("value", item.get("id"))
    return ListedClass(
        class_name(item.get("name")),
        None if number is None else class_number(number),
        _colour(item.get("colour", item.get("color"))),
    )


def _colour(value: Any) -> str | None:
    """None for anything but `#rrggbb` or three bytes."""
    if isinstance(value, list) and len(value) == 3:
        with suppress(TypeError, ValueError):
            return f"#{bytes(value).hex()}"
    is_hex = isinstance(value, str) and re.fullmatch("#[0-9a-fA-F]{6}", value)
    return value.lower() if is_hex else None
