"""Reading CVAT's own XML, for images and for video."""

import re
from collections import defaultdict
from functools import partial
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from divseg_engine.dataset.exchange.formats import shapes
from divseg_engine.dataset.exchange.formats.catalogue import ImportOptions
from divseg_engine.dataset.exchange.formats.layers import ShapeStack
from divseg_engine.dataset.exchange.formats.place import Place
from divseg_engine.dataset.exchange.formats.reading import (
    NoObject,
    PhotoEntry,
    Sheet,
    Source,
    Traits,
    track_name,
)
from divseg_engine.dataset.exchange.texts.decoding import Refusal, load_xml
from divseg_engine.dataset.exchange.texts.listed_class import ListedClass, class_name, colour_of
from divseg_engine.errors import InputError
from divseg_engine.files.text import MEGABYTE
from divseg_engine.masks.mask import Mask
from divseg_engine.regions import Shape

MAX_FILE_BYTES = 256 * MEGABYTE

# A shape's kind, and its attributes with those of its track.
Figure = tuple[str, dict[str, str]]


def recognise(place: Place) -> bool:
    return place.has_text(".xml", r"(?s)<annotations[\s>].*<(image|track)\s")


def read(place: Place, options: ImportOptions) -> Source:
    source = Source()
    for file in place.with_suffix({".xml"}):
        with source.part():
            root = load_xml(file, MAX_FILE_BYTES, options.encoding)
            if root.tag != "annotations":
                raise InputError(f"{file}: not a CVAT file, which starts with <annotations>")
            source.classes += _classes(file, root)
            source.entries += [_image(file, image) for image in root.iterfind("image")]
            source.entries += _frames(file, root)
    return source


def _classes(file: Path, root: Element) -> list[ListedClass]:
    labels = (label for label in root.iterfind("meta//label") if label.find("parent") is None)
    try:
        listed = [
            ListedClass(
                class_name(label.findtext("name")), None, colour_of(label.findtext("color"))
            )
            for label in labels
        ]
    except Refusal as error:
        raise Refusal(f"{file}: {error}") from error
    except InputError as error:
        raise InputError(f"{file}: {error}") from error
    return [item for item in listed if not item.is_background]


def _image(file: Path, image: Element) -> PhotoEntry:
    name, size = image.get("name", ""), (image.get("height"), image.get("width"))
    figures = [(each.tag, each.attrib) for each in image if each.tag != "tag"]
    folders = file.parent / "images" / image.get("subset", ""), file.parent / "images"
    references = name, *(f"{folder}/{name}" for folder in folders)
    draw = partial(_draw, file, size, figures)
    return PhotoEntry(file, references, draw, name, shape=shapes.shape_if_sound(*size))


def _frames(file: Path, root: Element) -> list[PhotoEntry]:
    """A video's file has tracks, which hold their shape in every frame."""
    by_frame: dict[str, list[Figure]] = defaultdict(list)
    for track in root.iterfind("track"):
        for each in track:
            if each.get("outside") != "1" and each.get("frame"):
                facts = track.attrib | each.attrib | {"track": track.get("id", "")}
                by_frame[each.attrib["frame"]].append((each.tag, facts))
    height, width = (root.findtext(f"meta//original_size/{side}") for side in ("height", "width"))
    entries = []
    for frame, figures in by_frame.items():
        name = f"frame_{frame.zfill(6)}"
        draw = partial(_draw, file, (height, width), figures)
        entries.append(PhotoEntry(file, (f"{file.parent}/images/{name}.*",), draw, name))
    return entries


def _draw(
    file: Path, size: tuple[str | None, str | None], figures: list[Figure], sheet: Sheet
) -> None:
    shape, stack = sheet.drawn_shape(shapes.declared_shape(*size)), ShapeStack(sheet)
    for number, (kind, facts) in sorted(enumerate(figures, 1), key=lambda pair: _depth(pair[1])):
        with sheet.part(f"shape {number}"):
            if kind == "box":
                sheet.require_boxes("a box is no mask")
            name, mask = class_name(facts.get("label")), _mask(kind, facts, shape)
            if ListedClass(name).is_background:  # how CVAT's users draw a hole
                stack.cut_out(name, mask)
            else:
                group = facts.get("group_id", "0")
                track = track_name(facts.get("track"))
                traits = Traits(box=kind == "box", track=track, track_scope=str(file))
                stack.add(name, number if group == "0" else group, mask, traits)
    stack.finish()


def _depth(figure: Figure) -> int:
    order = figure[1].get("z_order", "")
    return int(order) if re.fullmatch("-?[0-9]{1,9}", order) else 0


def _mask(kind: str, facts: dict[str, str], shape: Shape) -> Mask:
    if kind == "polygon":
        pairs = [pair.split(",") for pair in facts.get("points", "").strip("; \n").split(";")]
        return shapes.fill_polygon(shapes.to_points(pairs), shape)
    if kind == "box":
        sides = *map(facts.get, ("xtl", "ytl", "xbr", "ybr")), facts.get("rotation", 0)
        x0, y0, x1, y1, turn = shapes.to_numbers(*sides)
        return shapes.fill_box(shapes.box_corners(x0, y0, x1, y1, turn), shape)
    if kind == "ellipse":
        figures = *map(facts.get, ("cx", "cy", "rx", "ry")), facts.get("rotation", 0)
        return shapes.fill_ellipse(shapes.to_numbers(*figures), shape)
    if kind == "mask":
        return _from_runs(facts, shape)
    if kind in ("polyline", "points"):
        raise NoObject(f"a shape of type {kind} encloses no area")
    raise InputError(f"a {kind[:40]} is no mask")


def _from_runs(facts: dict[str, str], shape: Shape) -> Mask:
    box = shapes.to_numbers(*map(facts.get, ("left", "top", "width", "height")))
    left, top, width, height = map(int, box)
    if not (0 < width <= shape[1] + 1 and 0 < height <= shape[0] + 1):
        raise InputError(f"its mask of {width}x{height} does not fit the photo")
    runs = [run.strip() for run in facts.get("rle", "").split(",")]
    if not all(re.fullmatch("[0-9]{1,10}", run) for run in runs):
        raise InputError("its 'rle' is no list of run lengths")
    counts = np.array(runs, np.int64)
    if counts.sum() != width * height:
        raise InputError(f"the runs of its mask do not add up to its {width}x{height} pixels")
    return shapes.fill_rows(counts, width, (left, top), shape)
