"""YOLO segment, as Ultralytics trains on it."""

import os
from functools import partial
from pathlib import Path
from typing import Any

import cv2
import numpy as np
import yaml

from divseg_engine.dataset.exchange.class_list import (
    YAML_SUFFIXES,
    ListedClass,
    class_number,
    read_entries,
    read_yaml,
)
from divseg_engine.dataset.exchange.export_folder import ExportFolder
from divseg_engine.dataset.exchange.formats import reading
from divseg_engine.dataset.exchange.formats.catalogue import ImportOptions
from divseg_engine.dataset.exchange.formats.reading import PhotoEntry, Sheet, Source
from divseg_engine.dataset.exchange.formats.writing import (
    TEST,
    TRAIN,
    VAL,
    Dataset,
    Encoded,
    Sample,
    Writer,
)
from divseg_engine.errors import InputError
from divseg_engine.files.text import MEGABYTE, read_text
from divseg_engine.masks.mask import Mask
from divseg_engine.masks.outlines import single_pixel_polygon
from divseg_engine.regions import Shape

MAX_LABEL_BYTES = 64 * MEGABYTE

_SMALLEST_SIDE = 10  # pixels; Ultralytics discards smaller photos
# Just short of a pixel's centre, so that readers that truncate and those that round both hit it.
_INSET = 0.45
_OVERSHOOT = 0.5  # of the photo's side: how far outside it a point may lie
_CLASS_LISTS = ("classes.txt", "obj.names", "classes.names", "labels.txt")
_OTHER_TEXTS = ("readme", "license", "licence", "requirements", "train", "val", "valid", "test")


class YoloWriter(Writer):
    def __init__(self, dataset: Dataset, folder: ExportFolder) -> None:
        super().__init__(dataset, folder)
        self._numbers = self.consecutive_numbers(0)

    def encode(self, sample: Sample) -> Encoded:
        if min(sample.shape) < _SMALLEST_SIDE:
            raise InputError(
                f"{sample.photo.path}: YOLO takes no side under {_SMALLEST_SIDE} pixels"
            )
        encoded = Encoded()
        encoded.add_photo(sample, f"images/{sample.subset}/")
        encoded.lose_crowd_flags(sample)
        lines = []
        for item in sample.objects:
            pixels = single_pixel_polygon(item.mask.crop) + item.mask.box[:2]
            fields = [f"{value:.7f}" for value in ((pixels + _INSET) / sample.shape[::-1]).flat]
            lines.append(f"{self._numbers[item.class_id]} {' '.join(fields)}\n")
            loss = "An object is one polygon, so lines one pixel wide join its separate parts"
            encoded.losses[loss] += _fill(reading.to_points(fields), sample.shape) != item.mask
        encoded.files[f"labels/{sample.subset}/{sample.stem}.txt"] = "".join(lines).encode()
        return encoded

    def finish(self) -> None:
        present = [subset for subset in (TRAIN, VAL) if subset in self.stems] or [TEST]
        if len(present) == 1:
            self.notes.append(
                "YOLO demands both subsets, so data.yaml names the same photos twice."
            )
        # Without `path`, the folders are found beside the file wherever it is moved.
        lines = [f"train: images/{present[0]}", f"val: images/{present[-1]}", "names:"]
        lines[2:2] = [f"test: images/{TEST}"] if TEST in self.stems else []
        for class_id, number in self._numbers.items():
            # Quoted, because YAML's versions disagree on which bare words are text.
            name = yaml.safe_dump(self.names[class_id], default_style='"', width=2**30)
            lines.append(f"  {number}: {name.strip()}")
        if not self._numbers:
            lines[-1] += " {}"
        self.folder.write("data.yaml", "\n".join([*lines, ""]).encode())


def read(options: ImportOptions) -> Source:
    source = Source()
    path = options.source
    is_yaml = path.suffix.lower() in YAML_SUFFIXES and path.is_file()
    root = _dataset_root(path) if is_yaml else path
    names_file = options.class_file or (path if is_yaml else _find_names(root))
    names = _read_names(names_file) if names_file else None
    if names is None:
        source.notes.append("No YAML file or class list was found, so classes are named by number.")
    source.classes = [ListedClass(name) for _, name in sorted((names or {}).items())]
    for file in _label_files(root):
        parts = list(file.with_suffix("").parts)
        if "labels" in parts:
            parts[len(parts) - 1 - parts[::-1].index("labels")] = "images"
        references = tuple(f"{stem}.*" for stem in (Path(*parts), file.with_suffix("")))
        source.entries.append(PhotoEntry(file, references, partial(_draw, file, names)))
    return source


def _label_files(root: Path) -> list[Path]:
    files = reading.files_under(root, {".txt"})
    if not root.is_dir():
        return files
    files = [file for file in files if file.name.lower() not in _CLASS_LISTS]
    filed = [file for file in files if "labels" in (root.name, *file.relative_to(root).parts)]
    return filed or [file for file in files if file.name.lower().split(".")[0] not in _OTHER_TEXTS]


def _dataset_root(file: Path) -> Path:
    """The YAML's own folder, unless its `path` leads to the labels."""
    stated = _yaml_value(file, "path")
    if isinstance(stated, str) and not (file.parent / "labels").is_dir():
        stated = stated.replace("\\", "/")
        for folder in (file.parent / stated, file.parent / Path(stated).name):
            if any(os.path.isdir(folder / name) for name in ("labels", "train")):  # noqa: PTH112
                return folder
    return file.parent


def _find_names(root: Path) -> Path | None:
    """The file of class names in this folder, or in the dataset that the folder is part of."""
    start = root if root.is_dir() else root.parent
    above = [start, *start.parents[:2]]
    inside_labels = "labels" in (start.name, start.parent.name)
    for folder in above if inside_labels else above[:1]:
        files = [f for f in sorted(folder.glob("[!.]*")) if f.suffix.lower() in YAML_SUFFIXES]
        files = [file for file in files if file.stem == "data"] or files
        named = [file for file in files if len(files) == 1 or _yaml_value(file, "names")]
        if any(_read_names(file) != _read_names(named[0]) for file in named[1:]):
            raise InputError(f"{folder}: its YAML files list different classes; name one of them")
        if (
            found := named[0]
            if named
            else reading.find_file((folder, folder / "labels"), _CLASS_LISTS)
        ):
            return found
    return None


def _yaml_value(file: Path, key: str) -> Any:
    content = read_yaml(file)
    return content.get(key) if isinstance(content, dict) else None


def _read_names(file: Path) -> dict[int, str]:
    entries = enumerate(read_entries(file))
    return {place if item.number is None else item.number: item.name for place, item in entries}


def _draw(file: Path, names: dict[int, str] | None, sheet: Sheet) -> None:
    for line_number, line in enumerate(read_text(file, MAX_LABEL_BYTES).split("\n"), 1):
        if not (fields := line.split()):
            continue
        with sheet.part(f"line {line_number}"):
            number = class_number(fields[0])
            if names is not None and number not in names:
                raise InputError(f"class {number} is not in the list of names")
            mask = _fill(_polygon(fields[1:]), sheet.shape)
            sheet.add(f"class {number}" if names is None else names[number], mask)


def _polygon(fields: list[str]) -> np.ndarray:
    if len(fields) in (4, 5):
        raise InputError("it is a box, not a polygon")
    points = reading.to_points(fields)
    if len(points) < 3:
        raise InputError("it has fewer than three points")
    if points.min() < -_OVERSHOOT or points.max() > 1 + _OVERSHOOT:
        raise InputError("its points are not divided by the photo's width and height")
    return points


def _fill(points: np.ndarray, shape: Shape) -> Mask:
    """As training does: single precision, truncated, with the boundary included."""
    size = np.array(shape[::-1], np.float32)
    pixels = (points.astype(np.float32) * size).astype(np.int32)
    reading.check_outline(pixels)
    x0, y0 = pixels.min(axis=0).clip(0).tolist()
    x1, y1 = np.minimum(pixels.max(axis=0) + 1, shape[::-1]).tolist()
    if x1 <= x0 or y1 <= y0:
        return Mask(shape)
    crop = np.zeros((y1 - y0, x1 - x0), np.uint8)
    cv2.fillPoly(crop, [pixels], (1,), offset=(-x0, -y0))
    return Mask.from_crop(crop, x0, y0, shape)
