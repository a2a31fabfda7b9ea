"""Turning the categories of COCO files into classes."""

import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from divseg_engine.core.errors import InputError
from divseg_engine.core.report import short_repr
from divseg_engine.formats.common.decoding import ImportRefused, JsonObject
from divseg_engine.formats.common.listed_class import (
    ListedClass,
    class_name,
    colour_of,
    qualified_name,
)
from divseg_engine.formats.reading import ParsedLabels, storable
from divseg_engine.formats.writing import imported_number
from divseg_engine.project.labels.classes import Classes, LabelClass


@dataclass(frozen=True)
class _Category:
    file: Path
    key: str
    name: str
    # The supercategory, or an empty string.
    parent: str
    record: JsonObject


class Categories:
    """Gives each category a class name. Call `add` for each file, and then `finish`.

    Categories that share a name become separate classes, as `crane (bird)` or `crane (2)`. Unlike
    in a class list, this also holds across files and earlier imports, and a category with no parent
    keeps its plain name.
    """

    def __init__(self, parsed: ParsedLabels, classes: Classes) -> None:
        self._parsed, self._classes = parsed, classes
        self._counts_from_zero = False
        self._categories: list[_Category] = []
        self._used: set[tuple[str, str]] = set()
        # The (id, name) of each unused category 0 that is the background or the others' parent.
        self._placeholders: set[tuple[str, str]] = set()
        # The project's name for each (category name, parent) that came in before.
        self._known = {
            (str(fields.get("name", item.name)), parent): item.name
            for item in classes
            if isinstance(fields := item.imported.get("coco"), dict)
            if (parent := _parent(fields, item.name))
        }
        # The class name for each file and category id, once `finish` has run.
        self.names: dict[tuple[Path, str], str] = {}

    def add(self, file: Path, records: list[JsonObject], used: set[str], *, as_is: bool) -> None:
        """Add one file's categories. `used` holds the category ids that its annotations name."""
        names: dict[str, str] = {}
        found = []
        for record in records:
            key = record_key(record.get("id"))
            try:
                name = class_name(record.get("name"))
            except InputError as error:
                self._parsed.skipped.append(f"{file}: category {short_repr(key)}: {error}")
                continue
            if names.setdefault(key, name) != name:
                raise InputError(
                    f"{file}: categories {names[key]!r} and {name!r} share the id {key}"
                )
            found.append(_Category(file, key, name, _parent(record, name), record))
            if key in used:
                self._used.add((key, name))
            elif key == "0" and (ListedClass(name).is_background or _is_parent(record, records)):
                self._placeholders.add((key, name))
        if not as_is:
            _check_numbering(file, set(names), used)
        self._categories += found

    def finish(self) -> None:
        """Fill `names`, and add the classes to the parsed labels."""
        placeholders = self._placeholders - self._used
        self._parsed.notes += [
            f"Category {key}, {name!r}, has no objects and is only a parent or the background, "
            "so it is not a class."
            for key, name in sorted(placeholders)
        ]
        categories = [x for x in self._categories if (x.key, x.name) not in placeholders]
        self._counts_from_zero = any(category.key == "0" for category in categories)
        # Roboflow puts all categories under the name of its project, which tells none apart.
        placeholder_names = {name for _, name in placeholders}
        shared = self._shared_names([x for x in categories if x.parent not in placeholder_names])
        keys = defaultdict(set)
        for category in categories:
            keys[category.file, category.name, category.parent].add(category.key)
        renamed = set()
        for category in categories:
            name, parent = category.name, category.parent
            if len(keys[category.file, name, parent]) > 1:
                name = qualified_name(name, category.key)
            elif name in shared and parent and parent not in placeholder_names:
                name = self._known.get((name, parent)) or qualified_name(name, parent)
            self.names[category.file, category.key] = name
            self._parsed.classes.append(self._listed(category, name))
            if name != category.name:
                renamed.add(name)
        if renamed:
            self._parsed.notes.append(
                f"Categories that share a name are kept apart: {', '.join(sorted(renamed))}."
            )

    def _shared_names(self, categories: list[_Category]) -> set[str]:
        """Return the names that stand for several classes, here or together with the project."""
        parents, in_file = defaultdict(set), defaultdict(set)
        for name, parent in (*self._known, *((x.name, x.parent) for x in categories if x.parent)):
            parents[name].add(parent)
        # Having no parent tells two categories apart only within one file.
        for category in categories:
            in_file[category.file, category.name].add(category.parent)
        shared = {name for name, each in parents.items() if len(each) > 1}
        shared |= {name for (name, _), own in self._known.items() if own != name}
        return shared | {name for (_, name), each in in_file.items() if len(each) > 1}

    def _listed(self, category: _Category, name: str) -> ListedClass:
        record = category.record
        fields = {key: x for key, x in record.items() if key not in ("id", "name") and x != ""}
        fields |= {} if name == category.name else {"name": category.name}
        # A class's own id cannot be 0, so a list that counts from 0 needs its ids kept here.
        is_numbered = self._counts_from_zero and type(record.get("id")) is int
        if is_numbered and not self._classes.named(name):
            fields["id"] = record["id"]
        fields = storable(fields, self._parsed.not_taken)
        return ListedClass(
            name,
            int(category.key) if re.fullmatch("[0-9]{1,9}", category.key) else None,
            colour_of(record.get("color")),
            region=record.get("isthing") in (0, "0", "false", "False"),
            imported={"coco": fields} if fields else {},
        )


def category_ids(classes: Iterable[LabelClass]) -> dict[int, int]:
    """Return each class's id in an export: the imported one, unless two would share it."""
    ids = {x.id: x.id if (n := imported_number(x.imported)) is None else n for x in classes}
    return ids if len(set(ids.values())) == len(ids) else {own: own for own in ids}


def record_key(identifier: Any) -> str:
    """Return an id as text, because files mix 1, 1.0 and "1"."""
    whole = isinstance(identifier, float) and identifier.is_integer()
    return str(int(identifier) if whole else identifier)


def _parent(record: JsonObject, name: str) -> str:
    """Return a category's parent. Converters often fill the field with "none" or with the name."""
    parent = record.get("supercategory")
    parent = parent.strip() if isinstance(parent, str) else ""
    return "" if parent.lower() in ("none", name.lower()) else parent


def _is_parent(category: JsonObject, records: list[JsonObject]) -> bool:
    others = (record for record in records if record is not category)
    return any(record.get("supercategory") == category["name"] for record in others)


def _check_numbering(file: Path, listed: set[str], used: set[str]) -> None:
    """Refuse a file whose annotations use the category ids shifted by one."""
    if len(used) > 1 and all(re.fullmatch("[0-9]{1,9}", key) for key in used):
        for shift in (-1, 1):
            if {str(int(key) + shift) for key in used} == listed:
                raise ImportRefused(
                    f"{file}: the annotations count categories from {min(map(int, used))} and "
                    f"the list from {min(map(int, listed))}, so every class would be wrong; fix "
                    "the list, or import it anyway (--as-is)"
                )
