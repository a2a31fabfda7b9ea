"""Reading a class list from a file, with the parser that its suffix calls for."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from divseg_engine.core.errors import InputError
from divseg_engine.formats.class_lists.json_and_yaml import from_tree
from divseg_engine.formats.class_lists.text_and_csv import from_lines, from_table
from divseg_engine.formats.common.decoding import (
    MAX_LIST_BYTES,
    YAML_SUFFIXES,
    ImportRefused,
    load_json,
    load_text,
    load_yaml,
    naming,
)
from divseg_engine.formats.common.listed_class import ListedClass, with_distinct_names


def read_class_list(path: Path) -> list[ListedClass]:
    """Return the classes without background and void, in the file's order."""
    return [x for x in read_given_entries(path) if x.is_object_class]


def read_given_entries(path: Path, encoding: str = "") -> list[ListedClass]:
    """Read a list that the user named. An error or an empty list stops the import."""
    try:
        listed = read_entries(path, encoding)
    except InputError as error:
        raise ImportRefused(str(error)) from error
    if not any(item.is_object_class for item in listed):
        raise ImportRefused(f"{path}: it lists no classes")
    return listed


def read_entries(path: Path, encoding: str = "") -> list[ListedClass]:
    """Return all entries, with background and void. Either all have a number, or none has."""
    suffix = path.suffix.lower()
    content: Any
    parse: Callable[[Any], list[ListedClass]]
    if suffix in YAML_SUFFIXES:
        content, parse = load_yaml(path, encoding), from_tree
    elif suffix == ".json":
        content, parse = load_json(path, encoding=encoding), from_tree
    else:
        content = load_text(path, MAX_LIST_BYTES, encoding)
        parse = from_table if suffix in (".csv", ".tsv") else from_lines
    with naming(path):
        listed = with_distinct_names(parse(content))
    numbers = [item.number for item in listed if item.number is not None]
    if numbers and len(set(numbers)) < len(listed):
        raise InputError(f"{path}: each class needs a number of its own")
    return listed
