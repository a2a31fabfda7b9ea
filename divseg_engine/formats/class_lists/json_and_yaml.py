"""Parsing class lists in JSON and YAML."""

import re
from dataclasses import replace
from typing import Any

from divseg_engine.core.errors import InputError
from divseg_engine.formats.common.listed_class import (
    COLOUR_TITLE,
    NAME_TITLE,
    NUMBER_TITLE,
    PARENT_TITLE,
    ListedClass,
    class_number,
    colour_of,
    listed_class,
)

_LISTS = "names", "categories", "classes", "labels", "id2label", "label2id", "label_map", "colors"
_PALETTES = "palette", "segmentation_colors", "colors", "colours"
_MAX_UNNAMED = 10_000


def from_tree(content: Any) -> list[ListedClass]:
    """Return the classes in parsed JSON or YAML: a list, or a mapping with ids or colours."""
    fields = content.items() if isinstance(content, dict) else ()
    top = {str(key).lower(): value for key, value in fields}
    found = [top[key] for key in _LISTS if isinstance(top.get(key), list | dict)]
    if not found and "nc" in top:
        if (count := class_number(top["nc"])) > _MAX_UNNAMED:
            raise InputError(f"{count:,} classes are too many to number")
        return [ListedClass(f"class {number}", number) for number in range(count)]
    if not found and isinstance(top.get("videos"), dict):
        raise InputError("it lists videos, not classes")
    entries = found[0] if found else content
    if isinstance(entries, list):
        listed = list(filter(None, map(_from_item, entries)))
    elif isinstance(entries, dict) and entries:
        listed = list(filter(None, _from_mapping(entries)))
    elif found:
        return []
    else:
        raise InputError("it has no list of class 'names'")
    for palette in (top.get(key) for key in _PALETTES):
        if isinstance(palette, list) and palette is not entries and len(palette) == len(listed):
            pairs = zip(listed, palette, strict=True)
            return [replace(item, colour=colour_of(colour)) for item, colour in pairs]
    return listed


def _from_mapping(entries: dict[str, Any]) -> list[ListedClass | None]:
    pairs = entries.items()
    if all(isinstance(value, dict) and not colour_of(value) for value in entries.values()):
        return [_from_item({"id" if _is_integer(k) else "name": k} | v) for k, v in pairs]
    if all(map(_is_integer, entries)) and not all(isinstance(v, list) for v in entries.values()):
        return [listed_class(value, key) for key, value in pairs]
    if all(map(_is_integer, entries.values())):
        return [listed_class(key, value) for key, value in pairs]
    if all(map(colour_of, entries.values())):
        return [listed_class(key, None, colour_of(value)) for key, value in pairs]
    if all(map(colour_of, entries)):
        return [listed_class(value, None, colour_of(key)) for key, value in pairs]
    raise InputError("it has no list of class 'names'")


def _from_item(item: Any) -> ListedClass | None:
    if not isinstance(item, dict):
        return listed_class(item)

    def value(first: str, title: re.Pattern[str]) -> Any:
        return item.get(first, next((v for k, v in item.items() if title.fullmatch(k)), None))

    name, number = value("name", NAME_TITLE), value("value", NUMBER_TITLE)
    # Supervisely's ids are those of its database.
    number = None if "title" in item and "shape" in item else number
    colour = colour_of(value("colour", COLOUR_TITLE))
    return listed_class(name, number, colour, value("parent", PARENT_TITLE))


def _is_integer(value: Any) -> bool:
    return re.fullmatch(r"-1|\d{1,10}(\.0)?", str(value)) is not None
