"""A project's classes, as an immutable value.

Merging or deleting a class only marks it. So it takes one small write however many photos use
it, it can be taken back, and its id is never given out again.
"""

import colorsys
import itertools
import re
import unicodedata
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from divseg_engine.core.errors import InputError
from divseg_engine.core.report import over_limit

DEFAULT_CLASS = "object"
MAX_NAME_LENGTH = 200
MAX_CLASS_ID = 2**31 - 1

# The first six are from Okabe and Ito's set, which colour-blind people can tell apart.
PALETTE = (
    *("#e69f00", "#56b4e9", "#cc79a7", "#009e73", "#f0e442", "#d55e00"),
    *("#8f7bff", "#7fe0d0", "#a6761d", "#ff9da7", "#2f6fd0", "#b5d96a"),
)
# As a share of the colour circle. Hues this far apart stay spread out however many there are.
GOLDEN_ANGLE = 0.381966


@dataclass(frozen=True)
class LabelClass:
    """One class. A negative id is provisional: the lasting id is given out when it is saved."""

    id: int
    name: str
    colour: str
    merged_into: int | None = None
    deleted: bool = False
    # A region, such as road or sky, has no instances to count. COCO calls it stuff.
    region: bool = False
    # By format name, the fields of the imported record that an export to that format writes back.
    imported: Mapping[str, Any] = field(default_factory=dict, hash=False)
    # The window does not draw its objects. They are still exported.
    hidden: bool = False
    # No edit may change or remove its accepted objects.
    locked: bool = False

    @property
    def live(self) -> bool:
        return self.merged_into is None and not self.deleted

    @property
    def rgb(self) -> tuple[int, int, int]:
        red, green, blue = bytes.fromhex(self.colour[1:])
        return red, green, blue


class Classes:
    """All classes of a project. Iterating yields those that are neither merged nor deleted."""

    def __init__(self, entries: Iterable[LabelClass] = ()) -> None:
        # A later entry replaces an earlier one with its id.
        ordered = sorted(entries, key=lambda item: (item.id < 0, abs(item.id)))
        self.entries = {item.id: item for item in ordered}
        self._live = [item for item in self.entries.values() if item.live]

    def __iter__(self) -> Iterator[LabelClass]:
        return iter(self._live)

    def __len__(self) -> int:
        return len(self._live)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Classes) and self.entries == other.entries

    def __getitem__(self, class_id: int) -> LabelClass:
        if item := self.get(class_id):
            return item
        raise InputError("that class has been deleted")

    @property
    def lasting(self) -> list[LabelClass]:
        """The entries with a lasting id, which belong in `project.json`."""
        return [item for item in self.entries.values() if item.id > 0]

    def get(self, class_id: int | None) -> LabelClass | None:
        """Return the class that objects with this id belong to now, or None if it was deleted."""
        item = None if class_id is None else self.entries.get(class_id)
        while item and item.merged_into is not None:
            item = self.entries.get(item.merged_into)
        return item if item and item.live else None

    def is_hidden(self, class_id: int) -> bool:
        return bool((item := self.get(class_id)) and item.hidden)

    def is_locked(self, class_id: int) -> bool:
        return bool((item := self.get(class_id)) and item.locked)

    def named(self, name: str) -> LabelClass | None:
        key = _name_key(name)
        return next((item for item in self if _name_key(item.name) == key), None)

    def required(self, name: str) -> LabelClass:
        """Return the class that a person has named, or raise `InputError`."""
        if found := self.named(name):
            return found
        known = ", ".join(repr(item.name) for item in self) or "none"
        raise InputError(f"no class is named {name!r}; the project has {known}")

    def lasting_id(self, class_id: int) -> int:
        """Return the id to write in a file. Merges are not resolved, so they can be taken back."""
        while class_id < 0 and (target := self.entries[class_id].merged_into) is not None:
            class_id = target
        return class_id

    def with_new(self, wanted: Iterable[tuple[int, str, str | None]]) -> "Classes":
        """Add (id, name, colour) entries. An entry whose name is taken merges into that class."""
        ids = {_name_key(item.name): item.id for item in self}
        colours = _colours_except({item.colour for item in self})
        entries = dict(self.entries)
        for class_id, name, colour in wanted:
            if class_id not in entries:
                name = checked_name(name)
                owner = ids.setdefault(_name_key(name), class_id)
                colour = checked_colour(colour) if colour else next(colours)
                merged_into = None if owner == class_id else owner
                entries[class_id] = LabelClass(class_id, name, colour, merged_into)
        return Classes(entries.values())

    def numbered(self, spent: Collection[int] = ()) -> "Classes":
        """Give each provisional class a lasting id, above all others and above those in `spent`.

        The provisional id stays valid, as a class that is merged into the new one.
        """
        fresh = [item for item in self.entries.values() if item.id < 0 and item.merged_into is None]
        last = max([0, *self.entries, *spent])
        entries = list(self.entries.values())
        for class_id, item in enumerate(fresh, last + 1):
            entries += replace(item, id=class_id), replace(item, merged_into=class_id)
        return Classes(entries)

    def renamed(self, class_id: int, name: str) -> "Classes":
        return self._with(self._unique(replace(self[class_id], name=checked_name(name))))

    def recoloured(self, class_id: int, colour: str) -> "Classes":
        return self._with(replace(self[class_id], colour=checked_colour(colour)))

    def flagged(self, class_id: int, **flags: Any) -> "Classes":
        """Set flags of a class, such as `hidden` and `locked`."""
        return self._with(replace(self[class_id], **flags))

    def merged(self, class_id: int, into: int) -> "Classes":
        source, target = self[class_id], self[into]
        return self if source is target else self._with(replace(source, merged_into=target.id))

    def without(self, class_id: int) -> "Classes":
        return self._with(replace(self[class_id], deleted=True))

    def restored(self, class_id: int) -> "Classes":
        """Take back the merging or deleting of a class."""
        item = self.entries[self.lasting_id(class_id)]
        return self._with(self._unique(replace(item, merged_into=None, deleted=False)))

    def _with(self, item: LabelClass) -> "Classes":
        return Classes([*self.entries.values(), item])

    def _unique(self, item: LabelClass) -> LabelClass:
        owner = self.named(item.name)
        if owner and owner.id != item.id:
            raise InputError(f"there is already a class named “{item.name}”")
        return item


def checked_name(name: str) -> str:
    """Return the name trimmed and on one line. Raises `InputError` unless it is printable text."""
    name = re.sub(r"[\t-\r\x85\u2028\u2029]+", " ", name).strip()
    if not name:
        raise InputError("a class needs a name")
    if len(name) > MAX_NAME_LENGTH:
        excess = over_limit(len(name), MAX_NAME_LENGTH, "characters")
        raise InputError(f"the class name {name[:20]!r}… has {excess}")
    if any(unicodedata.category(character) in ("Cc", "Cs") for character in name):
        raise InputError(f"the class name {name!r} holds a character that is not text")
    return name


def checked_colour(colour: str) -> str:
    if not re.fullmatch("#[0-9a-fA-F]{6}", colour):
        raise InputError(f"the colour {colour[:20]!r} is not of the form #rrggbb")
    return colour.lower()


def _name_key(name: str) -> str:
    # macOS spells "é" as two characters, and other systems as one.
    return unicodedata.normalize("NFC", name.strip())


def _colours_except(used: set[str]) -> Iterator[str]:
    yield from (colour for colour in PALETTE if colour not in used)
    for step in itertools.count(len(used)):
        channels = colorsys.hsv_to_rgb(
            step * GOLDEN_ANGLE % 1, 0.5 + step % 3 * 0.2, 0.95 - step % 5 * 0.06
        )
        yield "#" + bytes(round(255 * channel) for channel in channels).hex()
