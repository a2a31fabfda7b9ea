"""One entry of a class list, and the checks on its name, number and colour."""

import re
import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

from divseg_engine.core.errors import InputError
from divseg_engine.core.report import short_repr
from divseg_engine.project.labels.classes import MAX_CLASS_ID, checked_name

# What tables call their columns, and JSON its keys.
NAME_TITLE = re.compile(
    r"((class|label|category|object)[ _-]?)?(names?|title)|class(es)?|labels?|category", re.I
)
NUMBER_TITLE = re.compile(
    r"((class|label|category|pixel|gr[ae]y|mask|png)[ _-]?)?"
    r"(ids?|index|idx|val(ue)?|number|no\.?|num|code|level)|pixel|gr[ae]y(scale)?|intensity|#",
    re.I,
)
PARENT_TITLE = re.compile(r"super[ _-]?(category|class)|parent([ _-]?name)?", re.I)
COLOUR_TITLE = re.compile(
    r"((class|label|mask|rgb|hex)[ _-]?)?(colou?r|rgba?|hex)([ _-]?(rgb|hex|code|values?))?"
    r"( ?\(.*\))?",
    re.I,
)

_UNLABELLED = "unlabeled", "unlabelled"
_IGNORED = "ignore", "ignored", "ignore_label", "ignore_region", "ignored_region", "ignored_regions"
_BACKGROUNDS = {
    *("background", "bg", *_UNLABELLED, "back ground", "backgroud"),
    *("hintergrund", "fond", "fondo", "fundo", "sfondo", "фон", "背景", "배경"),
}
_HEX = re.compile(r"(?:#|0x)?([0-9a-f]{6})(?:[0-9a-f]{2})?", re.IGNORECASE)


@dataclass(frozen=True)
class ListedClass:
    """A class as a file lists it."""

    name: str
    # None unless the file states it.
    number: int | None = None
    colour: str | None = None
    # These two are stored as the fields of `LabelClass` with the same names.
    region: bool = False
    imported: Mapping[str, Any] = field(default_factory=dict, hash=False)
    # The wider class that the list puts it under, if any.
    parent: str = ""

    @property
    def is_background(self) -> bool:
        return self._word in _BACKGROUNDS

    @property
    def is_unlabelled(self) -> bool:
        """Some lists give this name to the background, and others to void."""
        return self._word in _UNLABELLED

    @property
    def is_ignored(self) -> bool:
        return self._word.replace(" ", "_") in _IGNORED

    @property
    def is_void(self) -> bool:
        return self.is_ignored or self._word in ("void", "nodata", "no_data", "no data")

    @property
    def is_object_class(self) -> bool:
        return not (self.is_background or self.is_void)

    @property
    def _word(self) -> str:
        return self.name.strip("_").lower()


def with_distinct_names(entries: Sequence[ListedClass]) -> list[ListedClass]:
    """Give classes that share a name distinct names, as in `crane (bird)`.

    The parent is added if it differs. Otherwise the class number is, or else the index in the list.
    """
    keys = [unicodedata.normalize("NFC", item.name) for item in entries]
    names = Counter(keys)
    paths = Counter(zip(keys, (item.parent for item in entries), strict=True))
    result = list(entries)
    for index, (key, item) in enumerate(zip(keys, entries, strict=True)):
        if names[key] > 1 and item.is_object_class:
            number = index if item.number is None else item.number
            qualifier = item.parent if item.parent and paths[key, item.parent] == 1 else number
            result[index] = replace(item, name=qualified_name(item.name, qualifier))
    return result


def qualified_name(name: str, qualifier: object) -> str:
    """Return the name with the parent or number that distinguishes it, as in `crane (bird)`."""
    return class_name(f"{name} ({qualifier})")


def class_name(value: Any) -> str:
    """Return a value from a file as a valid class name. A number is a valid name."""
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise InputError(f"{short_repr(value)} is not a class name")
    return checked_name(str(value))


def class_number(value: Any) -> int:
    with suppress(TypeError, ValueError, OverflowError):
        if 0 <= (number := float(value)) <= MAX_CLASS_ID and number.is_integer():
            return int(number)
    raise InputError(f"{short_repr(value)} is not a class number")


def listed_class(
    name: Any, number: Any = None, colour: str | None = None, parent: Any = None
) -> ListedClass | None:
    """Return a validated entry, or None for the number -1, which no mask or label holds."""
    if str(number) == "-1":
        return None
    number = None if number is None else class_number(number)
    parent = parent.strip() if isinstance(parent, str) else ""
    return ListedClass(class_name(name), number, colour, parent=parent)


def colour_of(value: Any) -> str | None:
    """Return `#rrggbb` for hex digits or for three or four numbers, and None for anything else."""
    if isinstance(value, str):
        if digits := _HEX.fullmatch(value.strip()):
            return f"#{digits[1].lower()}"
        value = re.split(r"[\s,;/|-]+", value.lower().strip("rgba()[] "))
    if isinstance(value, dict):
        value = [value.get(key) for key in "rgb"]
    if isinstance(value, list) and len(value) in (3, 4):
        with suppress(TypeError, ValueError, OverflowError):
            channels = [float(channel) for channel in value[:3]]
            has_fractions = any(channel % 1 for channel in channels)
            return "#" + bytes(round(c * 255 if has_fractions else c) for c in channels).hex()
    return None
