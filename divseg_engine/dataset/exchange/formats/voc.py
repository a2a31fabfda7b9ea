"""Pascal VOC's segmentation masks."""

import os
import re
from contextlib import suppress
from functools import partial
from pathlib import Path
from xml.etree import ElementTree

from divseg_engine.dataset.exchange.class_list import class_name
from divseg_engine.dataset.exchange.export_folder import ExportFolder
from divseg_engine.dataset.exchange.formats import reading
from divseg_engine.dataset.exchange.formats.catalogue import ImportOptions
from divseg_engine.dataset.exchange.formats.legend import (
    BACKGROUND,
    LABELMAP,
    Legend,
    find_class_list,
    read_legend,
    regions,
)
from divseg_engine.dataset.exchange.formats.reading import PhotoEntry, Sheet, Source
from divseg_engine.dataset.exchange.formats.writing import (
    TRAIN,
    VAL,
    Dataset,
    Encoded,
    Sample,
    Writer,
)
from divseg_engine.errors import InputError
from divseg_engine.files.listing import PHOTO_SUFFIXES
from divseg_engine.files.names import make_unique
from divseg_engine.files.text import MEGABYTE, decode_text, read_bytes
from divseg_engine.images.label_map import VOC_PALETTE, VOID, pack_colours, read_label_map
from divseg_engine.images.rasters import encode_png
from divseg_engine.masks.mask import Mask

MAX_XML_BYTES = 16 * MEGABYTE

_ROOT = "VOCdevkit/VOC2012"  # torchvision looks nowhere else
_CLASSES, _OBJECTS = "SegmentationClass", "SegmentationObject"
_MOST_VALUES = VOID - 1
_VOID_COLOUR = int(pack_colours(VOC_PALETTE)[VOID])
_PASCAL_NAMES = (
    *("aeroplane", "bicycle", "bird", "boat", "bottle", "bus", "car", "cat", "chair", "cow"),
    *("diningtable", "dog", "horse", "motorbike", "person", "pottedplant", "sheep", "sofa"),
    *("train", "tvmonitor"),
)


class VocWriter(Writer):
    def __init__(self, dataset: Dataset, folder: ExportFolder) -> None:
        super().__init__(dataset, folder)
        if len(self.names) > _MOST_VALUES:
            raise InputError(
                f"Pascal VOC holds {_MOST_VALUES} classes at most, and the project has "
                f"{len(self.names)}; PNG masks and COCO hold them all"
            )
        self._values = self.consecutive_numbers(1)

    def encode(self, sample: Sample) -> Encoded:
        encoded = Encoded()
        encoded.add_photo(sample, f"{_ROOT}/JPEGImages/", jpeg=True)
        encoded.lose_crowd_flags(sample)
        count = len(sample.objects)
        loss = f"A mask holds {_MOST_VALUES} objects, so the rest are void in {_OBJECTS}"
        encoded.losses[loss] = max(0, count - _MOST_VALUES)
        for folder, values in (
            (_CLASSES, [self._values[item.class_id] for item in sample.objects]),
            (_OBJECTS, [min(number, VOID) for number in range(1, count + 1)]),
        ):
            png = encode_png(encoded.flatten(sample, values), VOC_PALETTE)
            encoded.files[f"{_ROOT}/{folder}/{sample.stem}.png"] = png
        return encoded

    def finish(self) -> None:
        subsets = {subset: self.stems.get(subset, []) for subset in (TRAIN, VAL, *self.stems)}
        for name, stems in (subsets | {"trainval": subsets[TRAIN] + subsets[VAL]}).items():
            text = "".join(f"{stem}\n" for stem in stems)
            self.folder.write(f"{_ROOT}/ImageSets/Segmentation/{name}.txt", text.encode())
        wanted = {key: re.sub(r"^#|[:\r\n]", "_", self.names[key]) for key in self._values}
        names = make_unique(wanted, taken=[BACKGROUND], fold=str)
        self.notes += [
            f"{LABELMAP} cannot hold the class name {self.names[key]!r}, which became {name!r}."
            for key, name in names.items()
            if name != self.names[key]
        ]
        lines = ["# label:color_rgb:parts:actions"]
        for name, colour in zip([BACKGROUND, *names.values()], VOC_PALETTE, strict=False):
            lines.append(f"{name}:{','.join(map(str, colour))}::")
        self.folder.write(f"{_ROOT}/{LABELMAP}", "\n".join([*lines, ""]).encode())


def read(options: ImportOptions) -> Source:
    source = Source()
    for root in _roots(options.source):
        masks = {kind: _by_stem(root / kind, ".png") for kind in (_CLASSES, _OBJECTS)}
        xml = _by_stem(root / "Annotations", ".xml")
        legend = _legend(root, options, source) if masks[_CLASSES] else Legend()
        source.classes += legend.classes()
        for folder in root.glob("Segmentation*"):
            source.mask_files += reading.files_under(folder, PHOTO_SUFFIXES)
        for key, file in (masks[_CLASSES] | masks[_OBJECTS]).items():
            files = masks[_CLASSES].get(key), masks[_OBJECTS].get(key)
            draw = partial(_draw, *files, xml.get(key), legend, options.class_name)
            source.entries.append(PhotoEntry(file, (f"{root}/JPEGImages/{key}.*",), draw))
    return source


def _roots(path: Path) -> list[Path]:
    """The folders that hold mask folders, at or below the path."""
    if path.name in (_CLASSES, _OBJECTS):
        return [path.parent]
    roots = []
    for folder, subfolders, _ in os.walk(path):
        subfolders[:] = sorted(name for name in subfolders if name[0] not in "._")
        if _CLASSES in subfolders or _OBJECTS in subfolders:
            roots.append(Path(folder))
            subfolders.clear()
    if not roots:
        raise InputError(f"{path}: it holds no folder named {_CLASSES} or {_OBJECTS}")
    return roots


def _by_stem(folder: Path, suffix: str) -> dict[str, Path]:
    files = reading.files_under(folder, {suffix}) if folder.is_dir() else []
    return {file.relative_to(folder).with_suffix("").as_posix(): file for file in files}


def _legend(root: Path, options: ImportOptions, source: Source) -> Legend:
    if file := options.class_file or find_class_list([root]):
        legend = read_legend(file)
    else:
        remark = f"No {LABELMAP} was found, so the classes were given Pascal's own 20 names."
        legend = Legend(dict(enumerate(_PASCAL_NAMES, 1)), remark=remark)
    source.notes += [legend.remark] if legend.remark else []
    # Void has its own value and colour wherever a list puts it.
    void = {value for value, colour in legend.colours.items() if colour == _VOID_COLOUR}
    names = {value: name for value, name in legend.names.items() if value not in void}
    colours = {value: colour for value, colour in legend.colours.items() if value not in void}
    return Legend(names, colours | {VOID: _VOID_COLOUR} if colours else {})


def _draw(
    class_file: Path | None,
    object_file: Path | None,
    xml: Path | None,
    legend: Legend,
    default_class: str,
    sheet: Sheet,
) -> None:
    classes = _regions(class_file, legend, sheet) if class_file else {}
    objects = _regions(object_file, Legend(), sheet) if object_file else {}
    if len({mask.shape for mask in (*classes.values(), *objects.values())}) > 1:
        raise InputError("its class mask and its object mask differ in size")
    listed = _xml_names(xml) if xml and not classes else []
    for number, mask in objects.items():
        if shares := {value: area for value in classes if (area := (classes[value] & mask).area)}:
            sheet.add(_name(max(shares, key=shares.__getitem__), legend, sheet), mask)
        elif number <= len(listed):
            sheet.add(listed[number - 1], mask)
        else:
            sheet.notes.add(f"Objects that no class mask covers were put in {default_class!r}")
            sheet.add(default_class, mask)
    for value, mask in classes.items():
        if rest := mask - Mask.union(objects.values(), mask.shape):
            sheet.notes.add("Pixels that no object mask covers became one object for each class")
            sheet.add(_name(value, legend, sheet), rest)


def _regions(file: Path, legend: Legend, sheet: Sheet) -> dict[int, Mask]:
    labels = read_label_map(file, exact=True, known_colours=legend.colours.values())
    meanings = legend.values_in(labels)
    found = {}
    for value, mask in regions(labels, sheet):
        if meanings is not None and value not in meanings:
            sheet.skipped.append(f"the colour #{labels.colours[value]:06x} is not in the list")
        else:
            found[value if meanings is None else meanings[value]] = mask
    found.pop(0, None)
    if found.pop(VOID, None):
        if not found:
            raise InputError(
                f"it has only {VOID}, VOC's void; if that is the object, import as png"
            )
        sheet.notes.add(f"Void pixels ({VOID}) were left unlabelled")
    return found


def _name(value: int, legend: Legend, sheet: Sheet) -> str:
    if value not in legend.names:
        sheet.notes.add("A class that the list lacks was named by its value")
    return legend.names.get(value, f"class {value}")


def _xml_names(file: Path) -> list[str]:
    """The objects' classes, in the order of their values in the object mask."""
    data = read_bytes(file, MAX_XML_BYTES)
    if declared := re.match(rb"""\s*<\?xml[^>]*encoding=["']([\w-]+)""", data):
        with suppress(LookupError, ValueError):
            if not (encoding := declared[1].decode()).lower().startswith("utf"):
                data = data.decode(encoding).encode()
    text = decode_text(data, file).strip()
    if "<!ENTITY" in text:
        raise InputError(f"{file}: it defines XML entities, which VOC files do not")
    try:
        root = ElementTree.fromstring(text)
        return [class_name(item.findtext("name")) for item in root.iterfind("object")]
    except (ElementTree.ParseError, ValueError) as error:
        raise InputError(f"{file}: not a VOC annotation ({error})") from error
