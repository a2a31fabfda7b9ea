"""Deciding which values of a set of masks are background, void, classes or objects."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from divseg_engine.core.errors import InputError
from divseg_engine.core.tasks import CancelToken, check_cancelled
from divseg_engine.formats.catalogue import ImportOptions
from divseg_engine.formats.common.decoding import ImportRefused
from divseg_engine.formats.common.listed_class import ListedClass
from divseg_engine.formats.common.source import evenly_sampled
from divseg_engine.formats.masks.class_values import INSTANCES_PER_CLASS, ClassList
from divseg_engine.formats.masks.parameters import PARAMS
from divseg_engine.formats.masks.regions import (
    BLACK,
    WHITE,
    MaskImage,
    MaskValue,
    border_share,
    read_regions,
    snap_values,
)
from divseg_engine.formats.masks.statistics import MaskStatistics
from divseg_engine.formats.reading import LabelCollector
from divseg_engine.imaging.masks.mask import Mask

_SCANNED_FILES = 200
_UNBLENDED_NOTE = (
    "Edges that resizing, smoothing or JPEG had blurred were given to the nearest flat value"
)
# The colours that plots give to 0: white, and the low ends of viridis, plasma, cividis, turbo and
# jet.
_PLOT_BACKGROUNDS = 0xFFFFFF, 0x440154, 0x0D0887, 0x00224E, 0x30123B, 0x00007F
_ONES = {MaskValue.grey(1), WHITE}
_PETS_TRIMAP = {1, 2, 3}  # object, background and boundary in Oxford-IIIT Pet


@dataclass(frozen=True)
class MaskConvention:
    """What the format, or a key file, says for certain about the values."""

    # Each value is an object, not a class. None if that is not known.
    instances: bool | None = None
    void: int | None = None
    # The values are exactly as they were written, and 0 is the background.
    exact: bool = False
    # No value is a blend of others, but the background has yet to be found.
    unblended: bool = False


class ValueInterpreter:
    """Interprets the values of one set of masks. Call `scan` first.

    A value in the class list has that class. The background is 0, unless another value surrounds
    the objects. An unlisted 255 beside small values is void, and so is 128 along white outlines.
    Many unlisted values that are consecutive are objects, not classes.
    """

    def __init__(
        self, listed: ClassList, convention: MaskConvention, options: ImportOptions
    ) -> None:
        self.listed, self._convention, self._options = listed, convention, options
        self._statistics = MaskStatistics()
        self._scanned: dict[Path, MaskImage] = {}
        self._known = listed.known_colours
        self._by_colour: dict[int, ListedClass] = {}
        self._by_number: dict[int, ListedClass] = {}
        self._background: MaskValue | None = None
        # Values that are listed as unlabelled, but surround the objects as a background does.
        self._unlabelled_background: set[MaskValue] = set()
        self._void_numbers: set[int] = set()
        self._object_values: set[MaskValue] = set()
        self.instances = bool(convention.instances)
        self.notes: list[str] = []

    def scan(self, files: Sequence[Path], cancel: CancelToken | None) -> "ValueInterpreter":
        """Read a sample of the masks, and decide what their values mean."""
        for file in evenly_sampled(files, _SCANNED_FILES):
            check_cancelled(cancel)
            with suppress(InputError):  # It is reported when the file is imported.
                self._scanned[file] = self._read(file)
                self._statistics.add(self._scanned[file])
        if not self.instances:
            self._match_list()
        self._choose_background(files[0].parent)
        self._choose_void()
        self._object_values = {
            value for value in self._statistics.value_counts if self._is_object(value)
        }
        is_undecided = self._convention.instances is None and not self._options.as_is
        if is_undecided and not self.listed.entries and self._statistics.has_object_ids:
            self.instances = True
            self.notes.append(
                f"The masks have {len(self._object_values):,} values and no list names them, so "
                "each was read as an object. --classes names them as classes."
            )
        return self

    @property
    def classes(self) -> list[ListedClass]:
        """The list's classes, under their values where those are known."""
        if self.instances:
            return []
        # Our ids start at 1, so they can be the values only if 0 is no class.
        counts_from_zero = 0 in self._by_number and self._by_number[0].is_object_class
        values = {} if self.listed.mapping or counts_from_zero else self._by_number
        numbered = {item.name: n for n, item in reversed(values.items()) if n}
        entries = self.listed.entries if self._by_colour else self._by_number.values()
        kept = (item for item in entries if self._is_class(item))
        return [replace(item, number=numbered.get(item.name, item.number)) for item in kept]

    @property
    def lists_all_values(self) -> bool:
        return all(map(self._entry, self._object_values))

    @property
    def only_name(self) -> str | None:
        names = {item.name for item in self.listed.entries if self._is_class(item)}
        return names.pop() if len(names) == 1 else None

    def listed_name(self, text: str) -> str | None:
        """Return the listed class that the name of a folder or a file stands for, if any."""
        if text.isdecimal() and len(text) < 10 and int(text) in self._by_number:
            return self._by_number[int(text)].name
        names = (item.name for item in self.listed.entries)
        return next((name for name in names if name.casefold() == text.casefold()), None)

    @property
    def has_one_value(self) -> bool:
        """Whether all objects have the same value, so that values cannot distinguish classes."""
        return len(self._object_values) <= 1

    @property
    def has_one_object_per_file(self) -> bool:
        return self._statistics.max_values_per_mask <= 2

    def is_listed_as_no_class(self, value: MaskValue) -> bool:
        item = self._by_number.get(value.number or 0) if value.is_grey else None
        return item is not None and not self._is_class(item)

    def regions(self, file: Path, collector: LabelCollector) -> dict[MaskValue, Mask]:
        """Return a mask's regions without background and void. The void goes to the collector."""
        regions, void = self.regions_and_void(file, collector)
        collector.add_void(void)
        return regions

    def regions_and_void(
        self, file: Path, collector: LabelCollector
    ) -> tuple[dict[MaskValue, Mask], Mask]:
        image = self._scanned.pop(file, None) or self._read(file)
        collector.drawn_shape(image.shape)
        if image.unblended:
            collector.notes.add(_UNBLENDED_NOTE)
        regions = {key: mask for key, mask in image.regions.items() if not self._is_background(key)}
        if len(regions) == len(image.regions) and not self._options.background:
            regions = {key: x for key, x in regions.items() if not self._is_plot_background(key, x)}
        # Among masks of one class, black and white is only another way to write one.
        is_binary = image.regions.keys() <= {BLACK, WHITE} and self.has_one_value
        void = {
            value: regions.pop(value)
            for value in list(regions)
            if self._is_void(value)
            and (self._convention.void or self._entry(value) or not is_binary)
        }
        collector.notes |= {f"The value {value} was read as void" for value in void}
        # Where no file says that the value is void, a mask with nothing else may show an object.
        collector.complete &= bool(regions or self._convention.exact or all(map(self._entry, void)))
        return regions, Mask.union([*void.values(), self._no_data(image, collector)], image.shape)

    def _no_data(self, image: MaskImage, collector: LabelCollector) -> Mask:
        if not image.void or self._options.background == f"{image.no_data:.10g}":
            return Mask(image.shape)
        advice = "; --background 0 makes it the background" if image.no_data == 0 else ""
        collector.notes.add(f"The no-data value {image.no_data:.10g} was read as void{advice}")
        return image.void

    def name(self, value: MaskValue, collector: LabelCollector, *, alone: bool) -> str | None:
        """Return a value's class, if it names one. `alone` says that the file has one object."""
        if self.instances:
            return None
        if item := self._entry(value):
            return item.name
        if self.listed.packed:
            return f"class {self._class_number(value)}"
        is_only = self._object_values <= {value} or (self._mixes_binaries and value in _ONES)
        is_gap = value.number not in (None, 0, 255) and bool(self._by_number)
        if alone or (is_only and not is_gap):
            return None
        collector.notes.add(
            "A class that no list names was named by its value or colour. If each is an object, "
            "use --instances"
        )
        return str(value) if value.number is None else f"class {value}"

    @property
    def _mixes_binaries(self) -> bool:
        """Whether 0/1 and 0/255 masks lie side by side, and none has both values."""
        return self._object_values <= _ONES and self.has_one_object_per_file

    def _read(self, file: Path) -> MaskImage:
        is_coded = self.listed.public or self.listed.packed
        is_clean = self._convention.exact or self._convention.unblended
        exact = is_clean or self._options.as_is or is_coded
        image = read_regions(file, exact=exact, known=self._known)
        return image if exact else snap_values(image, self._known, self._statistics.value_counts)

    def _match_list(self) -> None:
        """Match the list by colour if the masks have its colours, and otherwise by number."""
        colours, values = self.listed.by_colour, list(self._statistics.value_counts)
        seen = [value for value in values if not value.is_zero and value.number != 255] or values
        listed = sum(value.colour in colours for value in seen)
        has_numbers = any(item.number is not None for item in self.listed.entries)
        are_numbers = has_numbers and all(value.number is not None for value in seen)
        is_coloured = any(value.number is None for value in seen)
        shows_most = is_coloured or 2 * listed >= len(seen)
        if seen and (listed == len(seen) or (shows_most and not are_numbers)):
            self._by_colour = colours
        zero_is_class = self._options.background not in ("", "0", "#000000")
        self._by_number, note = self.listed.by_number(self._statistics, zero_is_class=zero_is_class)
        is_binary = set(values) <= {BLACK, WHITE} and 0 not in self._by_number and not has_numbers
        if note and not (self._by_colour or is_binary):
            self.notes.append(note)

    def _entry(self, value: MaskValue) -> ListedClass | None:
        if value.colour in self._by_colour:
            return self._by_colour[value.colour]
        is_numbered = value.number is not None and (value.is_grey or not self._by_colour)
        if not is_numbered or (self._by_colour and value.is_zero):
            return None
        return self._by_number.get(self._class_number(value))

    def _class_number(self, value: MaskValue) -> int:
        number = value.number or 0
        return number // INSTANCES_PER_CLASS or number if self.listed.packed else number

    def _is_class(self, item: ListedClass) -> bool:
        # A class of the user's own may be called anything.
        return item.is_object_class or (self._convention.exact and item != self.listed.entries[0])

    def _is_background(self, value: MaskValue) -> bool:
        chosen = self._options.background
        colour = None if value.colour is None else f"#{value.colour:06x}"
        if chosen in (str(value), colour) or (chosen == "0" and value.is_zero):
            return True
        if item := self._entry(value):
            if item.is_unlabelled:
                return value in self._unlabelled_background and not self._is_class(item)
            return item.is_background and not self._is_class(item)
        return not chosen and (value == self._background if self._background else value.is_zero)

    def _is_plot_background(self, value: MaskValue, mask: Mask) -> bool:
        """Return whether an unlisted colour is the background of a plotted mask."""
        is_free = value.number is None and not self._entry(value)
        return (
            is_free
            and any(value.distance(c) <= PARAMS.plot_colour_shift for c in _PLOT_BACKGROUNDS)
            and border_share(mask) > PARAMS.fallback_border
        )

    def _is_void(self, value: MaskValue) -> bool:
        if item := self._entry(value):
            return not self._is_class(item)
        return value.number in self._void_numbers

    def _is_object(self, value: MaskValue) -> bool:
        return not (self._is_background(value) or self._is_void(value))

    def _choose_background(self, folder: Path) -> None:
        """Choose the background: 0 or black, unless another value clearly surrounds the objects."""
        borders = self._statistics.borders()
        if not any(x.is_background and not x.is_unlabelled for x in self.listed.entries):
            self._unlabelled_background = {
                x for x in borders if borders[x] >= PARAMS.background_border
            }
        is_stated = (
            self._convention.exact or self.listed.packed or self._statistics.declares_no_data
        )
        if not borders or self._options.background or self._options.as_is or is_stated:
            return
        values = self._statistics.value_counts
        outermost = max(borders, key=borders.__getitem__)
        has_background = any(map(self._is_background, values))
        plotted = [s for s in values if s.number is None and s.colour == _PLOT_BACKGROUNDS[1]]
        outermost = plotted[0] if plotted and not has_background else outermost
        is_void = bool(self._convention.void) and outermost.number == self._convention.void
        if self._is_background(outermost) or self._entry(outermost) or is_void:
            return
        min_border = PARAMS.overriding_border if has_background else PARAMS.fallback_border
        if not plotted and borders[outermost] < min_border:
            return
        # Where every pixel has a class number, the commonest class may well line the border.
        is_class_number = outermost.is_grey and self._statistics.numbers != _PETS_TRIMAP
        is_ambiguous = (has_background or is_class_number) and len(values) > 2
        if is_ambiguous and outermost.colour != WHITE.colour:
            raise ImportRefused(
                f"{folder}: the value {outermost} surrounds all else in these masks, so it would "
                "be an object that fills the background; say which is the background "
                f"(--background {outermost}, or --background 0 if it is a class)"
            )
        self._background = outermost
        self.notes.append(
            f"The value {outermost} surrounds the objects, so it was read as the background. "
            "--background chooses another."
        )

    def _choose_void(self) -> None:
        statistics = self._statistics
        void = self._convention.void or (None if self._options.as_is else statistics.void)
        self._void_numbers = {void} if void else set()
        if self._options.as_is or self._convention.exact:
            return
        if statistics.has_undecided_band:
            self._void_numbers |= {127, 128}
        if statistics.numbers == _PETS_TRIMAP and self._background and self._background.number == 2:
            self._void_numbers.add(3)
