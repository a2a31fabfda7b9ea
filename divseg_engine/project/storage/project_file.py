"""Encoding and decoding `project.json`, which lists the classes."""

from pathlib import Path
from typing import Any

from divseg_engine.core.errors import InputError
from divseg_engine.project.labels.classes import (
    MAX_CLASS_ID,
    Classes,
    LabelClass,
    checked_colour,
    checked_name,
)
from divseg_engine.project.storage.stored_json import FORMAT, Fields, dump, non_empty, reading

_FIELDS = {"id", "name", "colour", "merged_into", "deleted", "region", "imported"}
_FIELDS |= {"hidden", "locked"}


def encode_classes(classes: Classes) -> bytes:
    entries = [
        non_empty(
            id=item.id,
            name=item.name,
            colour=item.colour,
            merged_into=item.merged_into and classes.lasting_id(item.merged_into),
            deleted=item.deleted,
            region=item.region,
            imported=item.imported,
            hidden=item.hidden,
            locked=item.locked,
        )
        for item in classes.lasting
    ]
    # Always the newest format, so that an older release refuses the whole project. Otherwise it
    # would export the few label files that it can read, and give out ids that are spent.
    return dump({"classes": entries}, FORMAT)


def decode_classes(data: bytes, path: Path) -> Classes:
    """Return the file's classes. Raises `DamagedFile` or `NewerFile`."""
    with reading(data, path, {"classes"}) as file:
        entries = [_class(tree, n) for n, tree in enumerate(file.required("classes", list), 1)]
        classes = Classes(entries)
        if len(classes.entries) < len(entries):
            raise InputError("two classes have the same id")
        if len({item.name for item in classes}) < len(classes):
            raise InputError("two classes have the same name")
        for item in entries:
            _check_merge(item, classes)
        return classes


def _class(tree: Any, number: int) -> LabelClass:
    fields = Fields(tree, f"class {number}", _FIELDS)
    return LabelClass(
        fields.integer("id", 1, MAX_CLASS_ID),
        checked_name(fields.required("name", str)),
        checked_colour(fields.required("colour", str)),
        fields.get("merged_into", 0) or None,
        fields.get("deleted", False),
        fields.get("region", False),
        fields.record("imported"),
        fields.get("hidden", False),
        fields.get("locked", False),
    )


def _check_merge(item: LabelClass, classes: Classes) -> None:
    passed = {item.id}
    while item.merged_into is not None:
        if item.merged_into in passed or item.merged_into not in classes.entries:
            raise InputError(f"the class {item.name!r} is merged into none that exists")
        passed.add(item.merged_into)
        item = classes.entries[item.merged_into]
