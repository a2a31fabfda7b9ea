"""Which shades of a set of masks are ground, void, classes or objects."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from divseg_engine.core.errors import InputError
from divseg_engine.core.tasks import CancelToken, check_cancelled
from divseg_engine.formats.catalogue import ImportOptions
from divseg_engine.formats.common.decoding import ImportRefused
from divseg_engine.formats.common.listed_class import ListedClass
from divseg_engine.formats.masks.class_values import (
    GROUND_BORDER,
    INSTANCES_PER_CLASS,
    ClassList,
    is_class,
)
from divseg_engine.formats.masks.regions import (
    BLACK,
    WHITE,
    MaskImage,
    MaskValue,
    border_share,
    read_regions,
    steadied,
)
from divseg_engine.formats.masks.statistics import MaskStatistics
from divseg_engine.formats.reading import LabelCollector
from divseg_engine.imaging.masks.mask import Mask

_SCANNED_FILES = 200
# What a plot shows 0 as: white, and the low ends of viridis, plasma, cividis, turbo and jet.
_PAPERS = 0xFFFFFF, 0x440154, 0x0D0887, 0x00224E, 0x30123B, 0x00007F
_ONES = {MaskValue.grey(1), WHITE}
_PETS_TRIMAP = {1, 2, 3}  # object, ground and the band between, in the Oxford-IIIT Pet set


@dataclass(frozen=True)
class MaskConvention:
    """What a format, or a key file, says for certain."""

    # Each value is an object, not a class. None if that is not known.
    instances: bool | None = None
    void: int | None = None
    # The values are as they were written, and 0 is the ground.
    exact: bool = False


class ValueInterpreter:
    def __init__(
        self, listed: ClassList, convention: MaskConvention, options: ImportOptions
    ) -> None:
        self._list, self._convention, self._options = listed, convention, options
        self._statistics = MaskStatistics()
        self._scanned: dict[Path, MaskImage] = {}
        self._known = listed.known_colours
        self._by_colour: dict[int, ListedClass] = {}
        self._by_number: dict[int, ListedClass] = {}
        self._ground: MaskValue | None = None
        # Shades that are listed as unlabelled, and that surround the objects as a background does.
        self._unlabelled_ground: set[MaskValue] = set()
        self._unlabelled: set[int] = set()
        self._object_shades: set[MaskValue] = set()
        self.instances = bool(convention.instances)
        self.notes: list[str] = []

    def scan(self, files: Sequence[Path], cancel: CancelToken | None) -> "ValueInterpreter":
        """Look at masks from all over the set, and settle what their shades mean."""
        for file in files[:: len(files) // _SCANNED_FILES + 1]:
            check_cancelled(cancel)
            with suppress(InputError):  # reported when its turn comes
                self._scanned[file] = self._read(file)
                self._statistics.add(self._scanned[file])
        if not self.instances:
            self._lay_list()
        self._choose_ground(files[0].parent)
        self._choose_unlabelled()
        self._object_shades = {shade for shade in self._statistics.shades if self._is_object(shade)}
        is_open = self._convention.instances is None and not self._options.as_is
        if is_open and not self._list.entries and self._statistics.numbers_objects:
            self.instances = True
            self.notes.append(
                f"The masks have {len(self._object_shades):,} values and no list names them, so "
                "each was read as an object. --classes names them as classes."
            )
        return self

    @property
    def listed(self) -> ClassList:
        return self._list

    @property
    def classes(self) -> list[ListedClass]:
        """The list's classes, under their values where those are known."""
        if self.instances:
            return []
        # Our ids start at 1, so they can be the values only if 0 is no class.
        counts_from_zero = 0 in self._by_number and is_class(self._by_number[0])
        values = {} if self._list.mapping or counts_from_zero else self._by_number
        numbered = {item.name: n for n, item in reversed(values.items()) if n}
        entries = self._list.entries if self._by_colour else self._by_number.values()
        kept = (item for item in entries if self._is_class(item))
        return [replace(item, number=numbered.get(item.name, item.number)) for item in kept]

    @property
    def lists_all_values(self) -> bool:
        return all(map(self._entry, self._object_shades))

    @property
    def only_name(self) -> str | None:
        names = {item.name for item in self._list.entries if self._is_class(item)}
        return names.pop() if len(names) == 1 else None

    def listed_name(self, text: str) -> str | None:
        """The class that a folder's or a file's name stands for, if the list has it."""
        if text.isdecimal() and len(text) < 10 and int(text) in self._by_number:
            return self._by_number[int(text)].name
        names = (item.name for item in self._list.entries)
        return next((name for name in names if name.casefold() == text.casefold()), None)

    @property
    def has_one_shade(self) -> bool:
        """Whether all objects of the set are painted alike, so that values tell no classes."""
        return len(self._object_shades) <= 1

    @property
    def has_one_object_a_file(self) -> bool:
        return self._statistics.most_shades <= 2

    def is_listed_as_no_class(self, shade: MaskValue) -> bool:
        item = self._by_number.get(shade.number or 0) if shade.is_grey else None
        return item is not None and not self._is_class(item)

    def regions(self, file: Path, collector: LabelCollector) -> dict[MaskValue, Mask]:
        """Return a mask's regions without ground and void, and put its void on the sheet."""
        regions, void = self.regions_and_void(file, collector)
        collector.add_void(void)
        return regions

    def regions_and_void(
        self, file: Path, collector: LabelCollector
    ) -> tuple[dict[MaskValue, Mask], Mask]:
        image = self._scanned.pop(file, None) or self._read(file)
        collector.drawn_shape(image.shape)
        collector.notes |= {image.note.rstrip(".")} - {""}
        regions = {key: mask for key, mask in image.regions.items() if not self._is_ground(key)}
        if len(regions) == len(image.regions) and not self._options.background:
            regions = {key: mask for key, mask in regions.items() if not self._is_paper(key, mask)}
        # Among masks of one class, black and white is only another way to write one.
        is_binary = image.regions.keys() <= {BLACK, WHITE} and self.has_one_shade
        void = {
            shade: regions.pop(shade)
            for shade in list(regions)
            if self._is_void(shade)
            and (self._convention.void or self._entry(shade) or not is_binary)
        }
        collector.notes |= {f"The value {shade} was read as void" for shade in void}
        # Where no file says that the value is void, a mask with nothing else may show an object.
        collector.complete &= bool(regions or self._convention.exact or all(map(self._entry, void)))
        return regions, Mask.union([*void.values(), self._no_data(image, collector)], image.shape)

    def _no_data(self, image: MaskImage, collector: LabelCollector) -> Mask:
        if not image.void or self._options.background == f"{image.no_data:.10g}":
            return Mask(image.shape)
        advice = "; --background 0 makes it the background" if image.no_data == 0 else ""
        collector.notes.add(f"The no-data value {image.no_data:.10g} was read as void{advice}")
        return image.void

    def name(self, shade: MaskValue, collector: LabelCollector, *, alone: bool) -> str | None:
        """None if the mask tells no classes apart. `alone`: its file is for this object only."""
        if self.instances:
            return None
        if item := self._entry(shade):
            return item.name
        if self._list.packed:
            return f"class {self._class_number(shade)}"
        is_only = self._object_shades <= {shade} or (self._mixes_binaries and shade in _ONES)
        is_gap = shade.number not in (None, 0, 255) and bool(self._by_number)
        if alone or (is_only and not is_gap):
            return None
        collector.notes.add(
            "A class that no list names was named by its value or colour. If each is an object, "
            "use --instances"
        )
        return str(shade) if shade.number is None else f"class {shade}"

    @property
    def _mixes_binaries(self) -> bool:
        """Whether 0/1 and 0/255 masks lie side by side, and none has both values."""
        return self._object_shades <= _ONES and self.has_one_object_a_file

    def _read(self, file: Path) -> MaskImage:
        is_coded = self._list.public or self._list.packed
        exact = self._convention.exact or self._options.as_is or is_coded
        image = read_regions(file, exact=exact, known=self._known)
        return image if exact else steadied(image, self._known, self._statistics.shades)

    def _lay_list(self) -> None:
        """Go by the list's colours if the masks show them, and else by its numbers."""
        colours, shades = self._list.by_colour, list(self._statistics.shades)
        seen = [shade for shade in shades if not shade.is_zero and shade.number != 255] or shades
        listed = sum(shade.colour in colours for shade in seen)
        has_numbers = any(item.number is not None for item in self._list.entries)
        are_numbers = has_numbers and all(shade.number is not None for shade in seen)
        is_coloured = any(shade.number is None for shade in seen)
        shows_most = is_coloured or 2 * listed >= len(seen)
        if seen and (listed == len(seen) or (shows_most and not are_numbers)):
            self._by_colour = colours
        zero_is_class = self._options.background not in ("", "0", "#000000")
        self._by_number, remark = self._list.by_number(
            self._statistics, zero_is_class=zero_is_class
        )
        is_binary = set(shades) <= {BLACK, WHITE} and 0 not in self._by_number and not has_numbers
        if remark and not (self._by_colour or is_binary):
            self.notes.append(remark)

    def _entry(self, shade: MaskValue) -> ListedClass | None:
        if shade.colour in self._by_colour:
            return self._by_colour[shade.colour]
        is_numbered = shade.number is not None and (shade.is_grey or not self._by_colour)
        if not is_numbered or (self._by_colour and shade.is_zero):
            return None
        return self._by_number.get(self._class_number(shade))

    def _class_number(self, shade: MaskValue) -> int:
        value = shade.number or 0
        return value // INSTANCES_PER_CLASS or value if self._list.packed else value

    def _is_class(self, item: ListedClass) -> bool:
        # A class of the user's own may be called anything.
        return is_class(item) or (self._convention.exact and item != self._list.entries[0])

    def _is_ground(self, shade: MaskValue) -> bool:
        chosen = self._options.background
        colour = None if shade.colour is None else f"#{shade.colour:06x}"
        if chosen in (str(shade), colour) or (chosen == "0" and shade.is_zero):
            return True
        if item := self._entry(shade):
            if item.is_unlabelled:
                return shade in self._unlabelled_ground and not self._is_class(item)
            return item.is_background and not self._is_class(item)
        return not chosen and (shade == self._ground if self._ground else shade.is_zero)

    def _is_paper(self, shade: MaskValue, mask: Mask) -> bool:
        is_free = shade.number is None and not self._entry(shade)
        return is_free and any(shade.gap(c) <= 2 for c in _PAPERS) and border_share(mask) > 0.5

    def _is_void(self, shade: MaskValue) -> bool:
        if item := self._entry(shade):
            return not self._is_class(item)
        return shade.number in self._unlabelled

    def _is_object(self, shade: MaskValue) -> bool:
        return not (self._is_ground(shade) or self._is_void(shade))

    def _choose_ground(self, folder: Path) -> None:
        """0 or black, unless another shade plainly surrounds the objects."""
        borders = self._statistics.borders()
        if not any(x.is_background and not x.is_unlabelled for x in self._list.entries):
            self._unlabelled_ground = {x for x in borders if borders[x] >= GROUND_BORDER}
        is_stated = self._convention.exact or self._list.packed or self._statistics.declares_no_data
        if not borders or self._options.background or self._options.as_is or is_stated:
            return
        shades = self._statistics.shades
        leader = max(borders, key=borders.__getitem__)
        has_ground = any(map(self._is_ground, shades))
        plotted = [s for s in shades if s.number is None and s.colour == _PAPERS[1]]
        leader = plotted[0] if plotted and not has_ground else leader
        is_void = bool(self._convention.void) and leader.number == self._convention.void
        if self._is_ground(leader) or self._entry(leader) or is_void:
            return
        if not plotted and borders[leader] < (0.9 if has_ground else 0.5):
            return
        # Where every pixel has a class number, the commonest class may well line the border.
        is_class_number = leader.is_grey and self._statistics.numbers != _PETS_TRIMAP
        if (has_ground or is_class_number) and len(shades) > 2 and leader.colour != WHITE.colour:
            raise ImportRefused(
                f"{folder}: the value {leader} surrounds all else in these masks, so it would be "
                f"an object that is the whole ground; say which is the ground (--background "
                f"{leader}, or --background 0 if it is a class)"
            )
        self._ground = leader
        self.notes.append(
            f"The value {leader} surrounds the objects, so it was read as the background. "
            "--background chooses another."
        )

    def _choose_unlabelled(self) -> None:
        statistics = self._statistics
        void = self._convention.void or (None if self._options.as_is else statistics.void)
        self._unlabelled = {void} if void else set()
        if self._options.as_is or self._convention.exact:
            return
        if statistics.has_undecided_band:
            self._unlabelled |= {127, 128}
        if statistics.numbers == _PETS_TRIMAP and self._ground and self._ground.number == 2:
            self._unlabelled.add(3)
