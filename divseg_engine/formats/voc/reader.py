"""Reading Pascal VOC's segmentation masks, as Pascal, CVAT and labelme lay them out."""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from divseg_engine.core.errors import InputError
from divseg_engine.core.files.listing import PHOTO_SUFFIXES
from divseg_engine.formats.catalogue import ImportOptions
from divseg_engine.formats.common.decoding import load_json, load_xml, naming
from divseg_engine.formats.common.source import ImportSource, evenly_sampled, files_under
from divseg_engine.formats.common.subsets import SubsetLists
from divseg_engine.formats.masks.class_values import ClassList, ListFinder, read_given_list
from divseg_engine.formats.masks.interpreter import MaskConvention, ValueInterpreter
from divseg_engine.formats.masks.objects import MaskFile, collect_mask_objects
from divseg_engine.formats.masks.public_sets import PASCAL
from divseg_engine.formats.reading import LabelCollector, ObjectProperties, ParsedLabels, PhotoEntry
from divseg_engine.formats.voc import boxes as voc_boxes
from divseg_engine.formats.voc.writer import CLASSES, OBJECTS, REGIONS
from divseg_engine.imaging.label_map import VOC_PALETTE, VOID

# The first that has a photo's mask counts. labelme's converter used to add PNG to the names.
_ENDINGS = "", "PNG", "Aug"
_FOLDERS = {kind + ending for kind in (CLASSES, OBJECTS) for ending in _ENDINGS}
_VOID_COLOUR = f"#{VOC_PALETTE[VOID].tobytes().hex()}"
_SAMPLED_XML_FILES = 50


def recognise(source: ImportSource) -> bool:
    return bool(_roots(source))


def read(source: ImportSource, options: ImportOptions) -> ParsedLabels:
    parsed = ParsedLabels()
    given = read_given_list(options.class_file, options.encoding) if options.class_file else None
    roots, outlined, lists = _roots(source), set(), SubsetLists(options.encoding)
    if not roots and not (options.boxes and any(source.with_suffix({".xml"}))):
        advice = "; --boxes makes drafts of its boxes" if voc_boxes.recognise(source) else ""
        raise InputError(f"{source.path}: it holds no folder named {CLASSES} or {OBJECTS}{advice}")
    for root in roots:
        files = {kind: _masks(root, kind) for kind in (CLASSES, OBJECTS)}
        xml = _by_stem(root / "Annotations", ".xml")
        masks: dict[str, dict[str, MaskFile]] = {CLASSES: {}, OBJECTS: {}}
        for kind in filter(files.get, files):
            listed, paths = ClassList(), list(files[kind].values())
            if kind == CLASSES:
                listed = _class_list(root, given, source, options, parsed)
            convention = MaskConvention(kind == OBJECTS, VOID, source.is_own_export)
            interpreter = ValueInterpreter(listed, convention, options).scan(paths, source.cancel)
            if listed is PASCAL and _may_be_pascal(interpreter, [*xml.values()], options.encoding):
                parsed.notes.append(
                    "No labelmap.txt was found, so the classes were given Pascal's own 20 names. "
                    "--classes names them otherwise."
                )
            elif listed is PASCAL:
                interpreter = ValueInterpreter(ClassList(), convention, options)
                interpreter.scan(paths, source.cancel)
            parsed.classes += interpreter.classes
            parsed.notes += interpreter.notes
            masks[kind] = {key: MaskFile(file, interpreter) for key, file in files[kind].items()}
        for folder in root.glob("Segmentation*"):
            parsed.mask_files += files_under(folder, PHOTO_SUFFIXES)
        for key, file in (files[CLASSES] | files[OBJECTS]).items():
            pair = masks[CLASSES].get(key), masks[OBJECTS].get(key)
            collect = partial(_collect, *pair, xml.get(key), options)
            references, subset = (f"{root}/JPEGImages/{key}.*",), lists.subset_of(file, [root])
            parsed.entries.append(PhotoEntry(file, references, collect, subset=subset))
            outlined.add(xml.get(key))
    for file in source.with_suffix({".xml"}) if options.boxes else ():
        if file not in outlined:
            with parsed.part():
                subset = lists.subset_of(file, source.folders_above(file.parent, 1))
                entry = voc_boxes.entry(file, options.encoding)
                parsed.entries.append(replace(entry, subset=subset))
    return parsed


def _roots(source: ImportSource) -> list[Path]:
    """Return the folders in the source that hold VOC's mask folders."""
    if source.is_file:
        return []
    folders = {file.parent for file in source.files}
    above = (each for folder in folders for each in source.folders_above(folder, 0))
    return sorted({folder.parent for folder in above if folder.name in _FOLDERS})


def _masks(root: Path, kind: str) -> dict[str, Path]:
    found = (_by_stem(root / f"{kind}{ending}", ".png") for ending in reversed(_ENDINGS))
    return {key: file for files in found for key, file in files.items()}


def _by_stem(folder: Path, suffix: str) -> dict[str, Path]:
    files = files_under(folder, {suffix}) if folder.is_dir() else []
    return {file.relative_to(folder).with_suffix("").as_posix(): file for file in files}


def _class_list(
    root: Path,
    given: ClassList | None,
    source: ImportSource,
    options: ImportOptions,
    parsed: ParsedLabels,
) -> ClassList:
    listed = given or ListFinder(options.encoding, parsed.notes).nearest([root], root)
    if not listed.entries:
        return PASCAL
    if source.is_own_export:  # Its classes may have any name, and void comes after them.
        regions = load_json(root / REGIONS) if (root / REGIONS).is_file() else []
        if not isinstance(regions, list):
            raise InputError(f"{root / REGIONS}: it is no list of class values")
        own = (replace(x, region=value in regions) for value, x in enumerate(listed.entries))
        return replace(listed, entries=tuple(x for x in own if x.colour != _VOID_COLOUR))
    # Void has its own value and colour wherever a list puts it.
    entries = (replace(x, name="void") if x.colour == _VOID_COLOUR else x for x in listed.entries)
    return replace(listed, entries=tuple(entries))


def _may_be_pascal(interpreter: ValueInterpreter, xml_files: list[Path], encoding: str) -> bool:
    """Return whether all values and names of a set with no class list fit Pascal's 20 classes."""
    names: set[str] = set()
    for file in evenly_sampled(xml_files, _SAMPLED_XML_FILES):
        with suppress(InputError):  # Such a file says nothing either way.
            root = load_xml(file, voc_boxes.MAX_XML_BYTES, encoding)
            names |= {(name.text or "").strip() for name in root.iterfind("object/name")}
    return interpreter.lists_all_values and names <= {item.name for item in PASCAL.entries}


def _collect(
    classes: MaskFile | None,
    objects: MaskFile | None,
    xml: Path | None,
    options: ImportOptions,
    collector: LabelCollector,
) -> None:
    listed = []
    if xml and objects:
        try:
            listed = _xml_objects(xml, options.encoding, collector)
        except InputError as error:
            if not classes:
                raise
            collector.skipped.append(str(error))  # The masks are whole without it.
    collect_mask_objects(collector, classes, objects, lambda: options.class_name, listed)
    if not collector.objects and not collector.complete:
        raise InputError(f"it has only {VOID}, VOC's void; if that is the object, import as png")


def _xml_objects(
    file: Path, encoding: str, collector: LabelCollector
) -> list[tuple[str, ObjectProperties]]:
    """Return the objects' classes and properties, in the order of their mask values."""
    objects = load_xml(file, voc_boxes.MAX_XML_BYTES, encoding).iterfind("object")
    with naming(file):
        return [voc_boxes.described_object(file, item, collector) for item in objects]
