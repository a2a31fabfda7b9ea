"""Reading Pascal VOC's segmentation masks, as Pascal, CVAT and labelme lay them out."""

from dataclasses import replace
from functools import partial
from pathlib import Path

from divseg_engine.dataset.exchange.formats import voc_boxes
from divseg_engine.dataset.exchange.formats.catalogue import ImportOptions
from divseg_engine.dataset.exchange.formats.masks.drawing import MaskFile, draw_pair
from divseg_engine.dataset.exchange.formats.masks.legend import ClassList, ListFinder, read_list
from divseg_engine.dataset.exchange.formats.masks.meaning import Convention, Meaning
from divseg_engine.dataset.exchange.formats.masks.public_sets import PASCAL
from divseg_engine.dataset.exchange.formats.place import Place, files_under
from divseg_engine.dataset.exchange.formats.reading import PhotoEntry, Sheet, Source
from divseg_engine.dataset.exchange.formats.voc import CLASSES, OBJECTS
from divseg_engine.dataset.exchange.texts.decoding import load_xml
from divseg_engine.dataset.exchange.texts.listed_class import class_name
from divseg_engine.errors import InputError
from divseg_engine.files.listing import PHOTO_SUFFIXES
from divseg_engine.images.label_map import VOC_PALETTE, VOID

# The first that has a photo's mask counts. labelme's converter used to add PNG to the names.
_ENDINGS = "", "PNG", "Aug"
_FOLDERS = {kind + ending for kind in (CLASSES, OBJECTS) for ending in _ENDINGS}
_VOID_COLOUR = f"#{VOC_PALETTE[VOID].tobytes().hex()}"


def recognise(place: Place) -> bool:
    return bool(_roots(place))


def read(place: Place, options: ImportOptions) -> Source:
    source = Source()
    roots, outlined = _roots(place), set()
    if not roots and not (options.boxes and any(place.with_suffix({".xml"}))):
        advice = "; --boxes makes drafts of its boxes" if voc_boxes.recognise(place) else ""
        raise InputError(f"{place.path}: it holds no folder named {CLASSES} or {OBJECTS}{advice}")
    for root in roots:
        files = {kind: _masks(root, kind) for kind in (CLASSES, OBJECTS)}
        xml = _by_stem(root / "Annotations", ".xml")
        masks: dict[str, dict[str, MaskFile]] = {CLASSES: {}, OBJECTS: {}}
        for kind in filter(files.get, files):
            listed = _class_list(root, options, source) if kind == CLASSES else ClassList()
            convention = Convention(kind == OBJECTS, VOID, place.is_own_export)
            meaning = Meaning(listed, convention, options)
            meaning.survey(list(files[kind].values()), place.cancel)
            source.classes += meaning.classes
            source.notes += meaning.notes
            masks[kind] = {key: MaskFile(file, meaning) for key, file in files[kind].items()}
        for folder in root.glob("Segmentation*"):
            source.mask_files += files_under(folder, PHOTO_SUFFIXES)
        for key, file in (files[CLASSES] | files[OBJECTS]).items():
            pair = masks[CLASSES].get(key), masks[OBJECTS].get(key)
            draw = partial(_draw, *pair, xml.get(key), options)
            source.entries.append(PhotoEntry(file, (f"{root}/JPEGImages/{key}.*",), draw))
            outlined.add(xml.get(key))
    for file in place.with_suffix({".xml"}) if options.boxes else ():
        if file not in outlined:
            with source.part():
                source.entries.append(voc_boxes.entry(file, options.encoding))
    return source


def _roots(place: Place) -> list[Path]:
    """The folders that hold mask folders, at or below the place."""
    if place.is_file:
        return []
    folders = {file.parent for file in place.files}
    above = (each for folder in folders for each in place.upwards(folder, 0))
    return sorted({folder.parent for folder in above if folder.name in _FOLDERS})


def _masks(root: Path, kind: str) -> dict[str, Path]:
    found = (_by_stem(root / f"{kind}{ending}", ".png") for ending in reversed(_ENDINGS))
    return {key: file for files in found for key, file in files.items()}


def _by_stem(folder: Path, suffix: str) -> dict[str, Path]:
    files = files_under(folder, {suffix}) if folder.is_dir() else []
    return {file.relative_to(folder).with_suffix("").as_posix(): file for file in files}


def _class_list(root: Path, options: ImportOptions, source: Source) -> ClassList:
    if options.class_file:
        listed = read_list(options.class_file, options.encoding)
    else:
        listed = ListFinder(options.encoding, source.notes).nearest([root], root)
    if not listed.entries:
        source.notes.append(
            "No labelmap.txt was found, so the classes were given Pascal's own 20 names. "
            "--classes names them otherwise."
        )
        return PASCAL
    # Void has its own value and colour wherever a list puts it.
    entries = (replace(x, name="void") if x.colour == _VOID_COLOUR else x for x in listed.entries)
    return replace(listed, entries=tuple(entries))


def _draw(
    classes: MaskFile | None,
    objects: MaskFile | None,
    xml: Path | None,
    options: ImportOptions,
    sheet: Sheet,
) -> None:
    listed = _xml_names(xml, options.encoding) if xml and not classes else []
    draw_pair(sheet, classes, objects, lambda: options.class_name, listed)
    if not sheet.objects and not sheet.complete:
        raise InputError(f"it has only {VOID}, VOC's void; if that is the object, import as png")


def _xml_names(file: Path, encoding: str) -> list[str]:
    """The objects' classes, in the order of their values in the object mask."""
    objects = load_xml(file, voc_boxes.MAX_XML_BYTES, encoding).iterfind("object")
    try:
        return [class_name(item.findtext("name")) for item in objects]
    except InputError as error:
        raise type(error)(f"{file}: {error}") from error
