"""One entry of a class list, and the checks on its name, number and colour."""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from divseg_engine.dataset.exchange.texts.decoding import CODE_PAGE_ADVICE, UNKNOWN, Refusal
from divseg_engine.dataset.labels.classes import MAX_CLASS_ID, checked_name
from divseg_engine.errors import InputError
from divseg_engine.report import shown

# What tables call their columns, and JSON its keys.
NAME_TITLE = re.compile(
    r"((class|label|category|object)[ _-]?)?(names?|title)|class(es)?|labels?|category", re.I
)
NUMBER_TITLE = re.compile(
    r"((class|label|category|pixel|gr[ae]y|mask|png)[ _-]?)?"
    r"(ids?|index|idx|val(ue)?|number|no\.?|num|code|level)|pixel|gr[ae]y(scale)?|intensity|#",
    re.I,
)
COLOUR_TITLE = re.compile(
    r"((class|label|mask|rgb|hex)[ _-]?)?(colou?r|rgba?|hex)([ _-]?(rgb|hex|code|values?))?"
    r"( ?\(.*\))?",
    re.I,
)

_BACKGROUNDS = {
    *("background", "bg", "unlabeled", "unlabelled", "back ground", "backgroud"),
    *("hintergrund", "fond", "fondo", "fundo", "sfondo", "фон", "背景", "배경"),
}
_HEX = re.compile(r"(?:#|0x)?([0-9a-f]{6})(?:[0-9a-f]{2})?", re.IGNORECASE)


@dataclass(frozen=True)
class ListedClass:
    name: str
    # None unless the file states it.
    number: int | None = None
    colour: str | None = None
    # These two are stored as the fields of `LabelClass` with the same names.
    region: bool = False
    imported: Mapping[str, Any] = field(default_factory=dict, hash=False)

    @property
    def is_background(self) -> bool:
        return self.name.strip("_").lower() in _BACKGROUNDS

    @property
    def is_void(self) -> bool:
        return self.name.strip("_").lower() in ("ignore", "ignored", "void", "ignore_label")


def class_name(value: Any) -> str:
    """A name from a file. Numbers are names too."""
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise InputError(f"{shown(value)} is no class name")
    if UNKNOWN in str(value):
        name = shown(str(value).replace(UNKNOWN, "?"))
        raise Refusal(f"the class name {name} is not UTF-8 text; {CODE_PAGE_ADVICE}")
    return checked_name(str(value))


def class_number(value: Any) -> int:
    with suppress(TypeError, ValueError, OverflowError):
        if 0 <= (number := float(value)) <= MAX_CLASS_ID and number.is_integer():
            return int(number)
    raise InputError(f"{shown(value)} is no class number")


def listed_class(name: Any, number: Any = None, colour: str | None = None) -> ListedClass | None:
    """None for the number -1, which no mask and no label holds."""
    if str(number) == "-1":
        return None
    return ListedClass(class_name(name), None if number is None else class_number(number), colour)


def colour_of(value: Any) -> str | None:
    """As `#rrggbb`, from hex digits or from three or four numbers. None for anything else."""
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
