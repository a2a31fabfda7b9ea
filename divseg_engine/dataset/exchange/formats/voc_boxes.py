"""Reading the boxes of Pascal VOC's XML files, as Pascal, LabelImg and Roboflow write them."""

from functools import partial
from pathlib import Path
from xml.etree.ElementTree import Element

from divseg_engine.dataset.exchange.formats import shapes
from divseg_engine.dataset.exchange.formats.place import Place
from divseg_engine.dataset.exchange.formats.reading import BOX, PhotoEntry, Sheet
from divseg_engine.dataset.exchange.texts.decoding import load_xml
from divseg_engine.dataset.exchange.texts.listed_class import class_name
from divseg_engine.errors import InputError
from divseg_engine.files.text import MEGABYTE

MAX_XML_BYTES = 16 * MEGABYTE


def recognise(place: Place) -> bool:
    return place.has_text(".xml", "<bndbox>")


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
        partial(_draw, file, encoding),
        fallbacks=(stated,) if stated else (),
        shape=shapes.shape_if_sound(*_size(root)),
    )


def _size(root: Element) -> list[str | None]:
    """Some tools write 0 for a size that they do not know."""
    sides = [(root.findtext(f"size/{side}") or "").strip() for side in ("height", "width")]
    return [None if side in ("", "0") else side for side in sides]


def _draw(file: Path, encoding: str, sheet: Sheet) -> None:
    root = load_xml(file, MAX_XML_BYTES, encoding)
    shape = sheet.drawn_shape(shapes.declared_shape(*_size(root)))
    for number, item in enumerate(root.iterfind("object"), 1):
        with sheet.part(f"object {number}"):
            if (box := item.find("bndbox")) is None:
                raise InputError("it has no <bndbox>")
            sides = map(box.findtext, ("xmin", "ymin", "xmax", "ymax"))
            x0, y0, x1, y1 = shapes.to_numbers(*sides)
            # Pascal counts pixels from 1, and includes both ends.
            corners = shapes.box_corners(min(x0, x1) - 1, min(y0, y1) - 1, max(x0, x1), max(y0, y1))
            sheet.add(class_name(item.findtext("name")), shapes.fill_box(corners, shape), BOX)
