"""Reading a list of classes, in whichever form it is."""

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
)
from divseg_engine.formats.common.listed_class import ListedClass, kept_apart


def read_class_list(path: Path) -> list[ListedClass]:
    """The classes that an object can have, in the file's order."""
    return [x for x in read_given_entries(path) if not (x.is_background or x.is_void)]


def read_given_entries(path: Path, encoding: str = "") -> list[ListedClass]:
    """Read a list that the user named. Any fault in it, or a lack of classes, stops the import."""
    try:
        listed = read_entries(path, encoding)
    except InputError as error:
        raise ImportRefused(str(error)) from error
    if all(item.is_background or item.is_void for item in listed):
        raise ImportRefused(f"{path}: it lists no classes")
    return listed


def read_entries(path: Path, encoding: str = "") -> list[ListedClass]:
    """Every entry, the background and void included. Either all have a number, or none."""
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
    try:
        listed = kept_apart(parse(content))
    except InputError as error:
        raise type(error)(f"{path}: {error}") from error
    numbers = [item.number for item in listed if item.number is not None]
    if numbers and len(set(numbers)) < len(listed):
        raise InputError(f"{path}: each class needs a number of its own")
    return listed
