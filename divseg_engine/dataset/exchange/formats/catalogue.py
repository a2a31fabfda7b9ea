"""The one table of formats, and the options of an import or export.

It names each format's code and loads it on demand, so that `--help` stays quick.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from pkgutil import resolve_name
from typing import TYPE_CHECKING

from divseg_engine.dataset.labels.classes import DEFAULT_CLASS
from divseg_engine.errors import InputError

if TYPE_CHECKING:
    from divseg_engine.dataset.exchange.formats.reading import Source
    from divseg_engine.dataset.exchange.formats.writing import Writer

USUAL_VAL_SHARE = 0.2
MAX_VAL_SHARE = 0.9


@dataclass(frozen=True)
class Format:
    title: str
    about: str
    # Its `Writer` class and its `read` function, as `module:name` in this folder.
    writer: str
    reader: str = ""
    # What `import` is pointed at.
    source: str = ""
    # Name and description of each way to write it. The first is the default.
    styles: dict[str, str] = field(default_factory=dict)
    val_share: float = 0.0
    # Its labels give a class by number, and a list gives the names.
    numbers_classes: bool = False
    # Its labels are images, which may name no class.
    is_raster: bool = False
    # Nothing in it says whether a value is a class or an object.
    may_number_objects: bool = False

    def load_writer(self) -> "type[Writer]":
        return resolve_name(f"{__package__}.{self.writer}")

    def load_reader(self) -> "Callable[[ImportOptions], Source]":
        return resolve_name(f"{__package__}.{self.reader}")


FORMATS = {
    "coco": Format(
        "COCO instances",
        "One JSON file a subset, for pycocotools, Detectron2 and MMDetection.",
        "coco:CocoWriter",
        "coco:read",
        "A COCO JSON file, or a folder of them.",
        {"rle": "Run-length masks", "polygons": "Exact polygons"},
        USUAL_VAL_SHARE,
    ),
    "voc": Format(
        "Pascal VOC",
        "Class and object masks as palette PNGs, laid out for torchvision.",
        "voc:VocWriter",
        "voc:read",
        "The folder that holds SegmentationClass or SegmentationObject.",
        val_share=USUAL_VAL_SHARE,
        numbers_classes=True,
        is_raster=True,
    ),
    "yolo": Format(
        "YOLO segment",
        "One polygon an object, with the data.yaml that Ultralytics trains from.",
        "yolo:YoloWriter",
        "yolo:read",
        "The dataset's YAML file, its folder, or a folder of label files.",
        val_share=USUAL_VAL_SHARE,
        numbers_classes=True,
    ),
    "labelme": Format(
        "labelme",
        "One JSON file beside each photo, for labelme and X-AnyLabeling.",
        "labelme:LabelmeWriter",
        "labelme:read",
        "A labelme JSON file, or a folder of them.",
        {"masks": "Mask shapes", "polygons": "Polygon shapes"},
    ),
    "png": Format(
        "PNG masks",
        "One mask a photo, named like it.",
        "png:PngWriter",
        "png_import:read",
        "A mask file, or a folder of masks that are named like their photos.",
        {
            "class": "One value a class, in its colour",
            "grey": "One value a class, as plain greys",
            "instance": "One value an object",
            "binary": "White objects on black",
        },
        numbers_classes=True,
        is_raster=True,
        may_number_objects=True,
    ),
    "cutout": Format(
        "Cut-outs",
        "Each object as a transparent PNG with a soft edge, in a folder for its class.",
        "cutouts:CutoutWriter",
        styles={"cropped": "Cropped to the object", "full": "At the photo's size"},
    ),
}
IMPORT_FORMATS = tuple(name for name, item in FORMATS.items() if item.reader)


@dataclass(frozen=True)
class ExportOptions:
    """`style` and `val_share` default to the format's own."""

    format: str
    style: str = ""
    val_share: float | None = None
    seed: int = 0
    only_done: bool = False
    # Photos in folders named train, val or test stay in that subset.
    keep_split: bool = False

    def __post_init__(self) -> None:
        styles = FORMATS[self.format].styles
        if self.style and self.style not in styles:
            offer = f"choose from {', '.join(styles)}" if styles else "it has no styles"
            raise InputError(f"{self.format} has no style {self.style!r}; {offer}")
        if self.val_share is not None and not 0 <= self.val_share <= MAX_VAL_SHARE:
            raise InputError(
                f"the validation share must be from 0 to {MAX_VAL_SHARE}, not {self.val_share:g}"
            )


@dataclass(frozen=True)
class ImportOptions:
    format: str
    source: Path
    # For objects whose file names no class.
    class_name: str = DEFAULT_CLASS
    # Names for class numbers, in place of those that lie with the source.
    class_file: Path | None = None
    # A PNG mask's values stand for objects, not classes.
    instances: bool = False
    mark_done: bool = False

    def __post_init__(self) -> None:
        if self.class_file and not FORMATS[self.format].numbers_classes:
            raise InputError(
                f"{self.class_file}: {self.format} files name their classes themselves"
            )
        if self.instances and not FORMATS[self.format].may_number_objects:
            raise InputError("only png masks need to be told that they hold instances")
