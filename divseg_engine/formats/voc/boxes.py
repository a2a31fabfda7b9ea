"""Reading the boxes of Pascal VOC's XML files, as Pascal, LabelImg and Roboflow write them."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from xml.etree.ElementTree import Element

from divseg_engine.core.errors import InputError
from divseg_engine.core.files.text import MEGABYTE
from divseg_engine.formats.common import shapes
from divseg_engine.formats.common.attributes import parse_attributes, parse_xml_value
from divseg_engine.formats.common.decoding import load_xml
from divseg_engine.formats.common.listed_class import class_name
from divseg_engine.formats.common.source import ImportSource
from divseg_engine.formats.reading import LabelCollector, ObjectProperties, PhotoEntry

MAX_XML_BYTES = 16 * MEGABYTE

# The default values in Pascal's files, which carry no information.
_UNSET = "0", "Unspecified"
_FLAGS = "difficult", "truncated", "occluded"


def recognise(source: ImportSource) -> bool:
    return source.has_text(".xml", "<bndbox>")


def entry(file: Path, encoding: str) -> PhotoEntry:
    root = load_xml(file, MAX_XML_BYTES, encoding)
    if root.tag != "annotation":
        raise InputError(f"{file}: not a Pascal VOC file, which starts with <annotation>")
    folders = file.parent.parent / "JPEGImages", file.parent.parent / "images", file.parent
    # Renaming a photo with its file leaves the name inside as it was.
    stated = (root.findtext("filename") or "").strip()
    return PhotoEntry(
        file,
        tuple(f"{folder}/{file.stem}.*" for folder in folders),
        partial(_collect, file, encoding),
        fallbacks=(stated,) if stated else (),
        shape=shapes.shape_if_valid(*_size(root)),
    )


def described_object(
    file: Path, item: Element, collector: LabelCollector
) -> tuple[str, ObjectProperties]:
    """Return the class of an `<object>`, and all that it says besides its box."""
    values = {
        child.tag: parse_xml_value(text)
        for child in item
        if child.tag != "name" and (text := (child.text or "").strip())
        if text not in _UNSET or child.tag not in (*_FLAGS, "pose")
    }
    values |= {flag: True for flag in _FLAGS if flag in values}
    for attribute in item.iterfind("attributes/attribute"):  # CVAT writes these.
        values[attribute.findtext("name", "")] = parse_xml_value(attribute.findtext("value", ""))
    nested = (x.tag for x in item if len(x) and x.tag not in ("bndbox", "attributes"))
    collector.not_taken.update(f"<{tag[:40]}> elements of objects" for tag in nested)
    return class_name(item.findtext("name")), parse_attributes(values, str(file.parent))


def _size(root: Element) -> list[str | None]:
    """Return the declared height and width. Some tools write 0 for an unknown size."""
    sides = [(root.findtext(f"size/{side}") or "").strip() for side in ("height", "width")]
    return [None if side in ("", "0") else side for side in sides]


def _collect(file: Path, encoding: str, collector: LabelCollector) -> None:
    root = load_xml(file, MAX_XML_BYTES, encoding)
    shape = collector.drawn_shape(shapes.declared_shape(*_size(root)))
    for number, item in enumerate(root.iterfind("object"), 1):
        with collector.part(f"object {number}"):
            if (box := item.find("bndbox")) is None:
                raise InputError("it has no <bndbox>")
            sides = map(box.findtext, ("xmin", "ymin", "xmax", "ymax"))
            x0, y0, x1, y1 = shapes.to_numbers(*sides)
            # Pascal counts pixels from 1, and includes both ends.
            corners = shapes.box_corners(min(x0, x1) - 1, min(y0, y1) - 1, max(x0, x1), max(y0, y1))
            name, properties = described_object(file, item, collector)
            collector.add(name, shapes.fill_box(corners, shape), replace(properties, box=True))
