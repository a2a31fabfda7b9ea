"""The table of formats, and the options of an import or export.

A format's code is loaded only when it is needed, so that `--help` stays fast.
"""

import re
from dataclasses import dataclass, field
from pathlib import Path
from pkgutil import resolve_name
from typing import TYPE_CHECKING

from divseg_engine.core.errors import InputError
from divseg_engine.project.labels.classes import DEFAULT_CLASS

if TYPE_CHECKING:
    from divseg_engine.formats.reading import Reader
    from divseg_engine.formats.writing import Writer
    from divseg_engine.imaging.calibration import PixelSize

USUAL_VAL_SHARE = 0.2
# The limit for validation and test together.
MAX_VAL_SHARE = 0.9
MAX_SIMPLIFY = 100
NO_BACKGROUND = "none"
_BACKGROUND = re.compile(f"|0|[1-9][0-9]{{0,9}}|#[0-9a-f]{{6}}|{NO_BACKGROUND}")
# Where a file and the project disagree: keep the project's object, take the file's, or have both.
KEEP, REPLACE, BOTH = CONFLICT_CHOICES = "keep", "replace", "both"


@dataclass(frozen=True)
class Format:
    """A row of the table. A format needs only a title, and a writer or a reader."""

    title: str
    about: str = ""
    # Its `Writer` as `module:class`, and the module that is its `Reader`, relative to this package.
    writer: str = ""
    reader: str = ""
    # The help text that says which file or folder to import.
    source: str = ""
    # Name and description of each way to write it. The first is the default.
    styles: dict[str, str] = field(default_factory=dict)
    val_share: float = 0.0
    # The writers of the styles that have their own.
    style_writers: dict[str, str] = field(default_factory=dict)
    # The styles that hold polygons, which can be simplified.
    polygon_styles: tuple[str, ...] = ()
    # It copies the photos for a trainer or a labelling tool, and is split like a dataset.
    is_dataset: bool = True
    # It gives lengths, for which a pixel size can be set.
    has_lengths: bool = False
    # Its labels give a class by number, and a list gives the names.
    numbers_classes: bool = False
    # Its labels are images, which may name no class.
    is_raster: bool = False
    # Its files do not say whether a value is a class or an object.
    may_number_objects: bool = False
    # Its files do not say whether an object keeps its number from one frame to the next.
    may_number_tracks: bool = False
    # It names a video's frames by number alone.
    numbers_frames: bool = False

    def load_writer(self, style: str) -> "type[Writer]":
        return resolve_name(f"{__package__}.{self.style_writers.get(style, self.writer)}")

    def load_reader(self) -> "Reader":
        return resolve_name(f"{__package__}.{self.reader}")


FORMATS = {
    "coco": Format(
        "COCO",
        "One JSON file per subset, for pycocotools, Detectron2 and MMDetection.",
        "coco.writer:CocoWriter",
        "coco.reader",
        "A COCO JSON file, or a folder of them.",
        {
            "polygons": "Polygons",
            "rle": "Run-length masks",
            "roboflow": "Polygons, laid out for Roboflow and RF-DETR",
            "panoptic": "Panoptic: regions and things, with no overlap",
        },
        USUAL_VAL_SHARE,
        style_writers={
            "roboflow": "coco.roboflow:RoboflowWriter",
            "panoptic": "coco.panoptic:PanopticWriter",
        },
        polygon_styles=("polygons", "roboflow"),
    ),
    "voc": Format(
        "Pascal VOC",
        "Class and object masks as palette PNGs.",
        "voc.writer:VocWriter",
        "voc.reader",
        "The folder that holds SegmentationClass, SegmentationObject or XML boxes.",
        {"torchvision": "Laid out for torchvision", "cvat": "Laid out for CVAT's import"},
        USUAL_VAL_SHARE,
        style_writers={"cvat": "voc.writer:CvatVocWriter"},
        numbers_classes=True,
        is_raster=True,
    ),
    "yolo": Format(
        "YOLO",
        "One line per object, with the data.yaml that Ultralytics trains from.",
        "yolo.writer:YoloWriter",
        "yolo.reader",
        "The dataset's YAML file, its folder, or a folder of label files.",
        {"polygons": "Polygons, for segmentation", "boxes": "Boxes, for detection"},
        USUAL_VAL_SHARE,
        polygon_styles=("polygons",),
        numbers_classes=True,
    ),
    "labelme": Format(
        "labelme",
        "One JSON file beside each photo, for labelme and X-AnyLabeling.",
        "labelme.writer:LabelmeWriter",
        "labelme.reader",
        "A labelme JSON file, or a folder of them.",
        {"masks": "Mask shapes", "polygons": "Polygon shapes"},
        polygon_styles=("polygons",),
        may_number_tracks=True,
    ),
    "cvat": Format(
        "CVAT XML",
        reader="cvat.reader",
        source="CVAT's annotations.xml, for images or video.",
        numbers_frames=True,
    ),
    "label-studio": Format(
        "Label Studio JSON", reader="label_studio.reader", source="Its JSON or JSON-MIN export."
    ),
    "isat": Format("ISAT JSON", reader="isat", source="An ISAT file, or a folder of them."),
    "png": Format(
        "Mask images",
        "One mask per photo, with the photo's name.",
        "png.writer:PngWriter",
        "png.reader",
        "A mask file, or a folder of masks that are named like their photos.",
        {
            "class": "A value for each class, in its colour",
            "grey": "A value for each class, as plain greys",
            "grey16": "The same in 16 bits, for over 254 classes",
            "instance": "A separate value for each object",
            "binary": "White objects on black",
            "davis": "A value for each track, laid out as DAVIS",
            "tiff": "16-bit label TIFFs, for Cellpose and Fiji",
            "stardist": "The same, laid out for StarDist",
        },
        style_writers={
            "tiff": "png.label_tiff:CellposeWriter",
            "stardist": "png.label_tiff:StarDistWriter",
        },
        numbers_classes=True,
        is_raster=True,
        may_number_objects=True,
        may_number_tracks=True,
    ),
    "cutout": Format(
        "Cut-outs",
        "Each object as a transparent PNG with a soft edge, in a folder for its class.",
        "cutouts:CutoutWriter",
        styles={"cropped": "Cropped to the object", "full": "At the photo's size"},
    ),
    "geojson": Format(
        "GeoJSON",
        "One file of polygons with true holes per photo, for QuPath and GIS programs.",
        "geojson.writer:GeoJsonWriter",
        "geojson.reader",
        "A file from QuPath or a GIS program, or a folder of them, named like the photos.",
        styles={"map": "Map coordinates for a GeoTIFF, else pixels", "pixels": "Always in pixels"},
        polygon_styles=("map", "pixels"),
        is_dataset=False,
    ),
    "csv": Format(
        "Measurements",
        "A table of each object's size, shape and brightness, and one of counts per photo.",
        "measurements:MeasurementsWriter",
        styles={
            "comma": "Numbers like 1.5, between commas",
            "semicolon": "Like 1,5, between semicolons",
        },
        is_dataset=False,
        has_lengths=True,
    ),
}
EXPORT_FORMATS = tuple(name for name, item in FORMATS.items() if item.writer)
IMPORT_FORMATS = tuple(name for name, item in FORMATS.items() if item.reader)


@dataclass(frozen=True)
class ExportOptions:
    """The user's choices for an export.

    The shares and `seed` default to those of the last split, and else to the format's own.
    """

    format: str
    style: str = ""
    val_share: float | None = None
    seed: int | None = None
    only_done: bool = False
    # Photos stay in the subset that their folder, their import or their last export gave them.
    keep_split: bool = True
    with_drafts: bool = False
    # The frames of one clip, and near copies, may go to different subsets.
    split_clips: bool = False
    # Photos that are known to lack an object are exported too.
    with_incomplete: bool = False
    # An export may replace one of which most photos are gone or cannot be used.
    allow_fewer: bool = False
    # Copies of photos keep their metadata, such as a GPS position or an owner's name.
    keep_metadata: bool = False
    # Photos with more than 8 bits or with extra bands become ordinary photos, in every format.
    eight_bit: bool = False
    test_share: float | None = None
    # The names of the classes that are exported. If it is empty, all are.
    classes: tuple[str, ...] = ()
    # How far a polygon may lie from the exact outline, in pixels.
    simplify: float = 0
    # It holds for all photos, whatever their files state.
    pixel_size: "PixelSize | None" = None

    def __post_init__(self) -> None:
        styles = FORMATS[self.format].styles
        if self.style and self.style not in styles:
            offer = f"choose from {', '.join(styles)}" if styles else "it has no styles"
            raise InputError(f"{self.format} has no style {self.style!r}; {offer}")
        if self.style == "davis" and self.split_clips:
            raise InputError("DAVIS lists whole clips for each subset, so they cannot be split")
        if self.simplify and self.chosen_style not in FORMATS[self.format].polygon_styles:
            raise InputError(
                f"{self.format} in the style {self.chosen_style} has no polygons to simplify"
            )
        if self.pixel_size and not FORMATS[self.format].has_lengths:
            raise InputError("only the measurements of --format csv use a pixel size")
        check_shares(self.val_share or 0, self.test_share or 0)

    @property
    def chosen_style(self) -> str:
        return self.style or next(iter(FORMATS[self.format].styles), "")


def check_shares(val_share: float, test_share: float) -> None:
    if not (min(val_share, test_share) >= 0 and round(val_share + test_share, 9) <= MAX_VAL_SHARE):
        raise InputError(
            f"the shares for validation and test must add up to between 0 and {MAX_VAL_SHARE:.0%}, "
            f"and they are {val_share:.0%} and {test_share:.0%}"
        )


@dataclass(frozen=True)
class ImportOptions:
    """The user's choices for an import."""

    # If this is empty, the format is detected.
    format: str
    source: Path
    # For objects whose file names no class.
    class_name: str = DEFAULT_CLASS
    # Names for class numbers, in place of those that lie with the source.
    class_file: Path | None = None
    # A PNG mask's values stand for objects, not classes.
    instances: bool = False
    mark_done: bool = False
    # The encoding of text that is not UTF-8.
    encoding: str = ""
    # The background of masks: a value, `#rrggbb` or `NO_BACKGROUND`. If empty, it is detected.
    background: str = ""
    # Photos that lie with the labels, and that the folder lacks, are copied to it.
    with_photos: bool = False
    # Names and values are taken literally, with no corrections and no plausibility checks.
    as_is: bool = False
    # A box with no outline becomes a draft.
    boxes: bool = False
    # A PNG mask's value, or labelme's `group_id`, is the same object in all files of a folder.
    tracks: bool = False
    # One of `CONFLICT_CHOICES`. If it is empty, an import with a conflict is refused.
    on_conflict: str = ""
    # For CVAT's video: the number in the name of the photo that shows the video's first frame.
    first_frame: int | None = None

    def __post_init__(self) -> None:
        if self.format and (why_not_for := self.why_not_for(self.format)):
            raise InputError(why_not_for)
        if not _BACKGROUND.fullmatch(self.background):
            raise InputError(f"the background is a value, #rrggbb or none, not {self.background!r}")
        try:
            "a".encode(self.encoding or "ascii")
        except (LookupError, ValueError):
            raise InputError(
                f"{self.encoding!r} is not a known encoding, such as gbk or cp1252"
            ) from None

    def why_not_for(self, name: str) -> str:
        """Return why these options do not apply to a format, or an empty string if they do."""
        file_format = FORMATS[name]
        if self.class_file and not file_format.numbers_classes:
            return f"{self.class_file}: {name} files name their classes themselves"
        if self.instances and not file_format.may_number_objects:
            return "only png masks need to be told that they hold instances"
        if self.tracks and not file_format.may_number_tracks:
            return "only png masks and labelme files need to be told that they hold tracks"
        if self.first_frame is not None and not file_format.numbers_frames:
            return "only CVAT's files need the number of the first frame"
        if self.background and not file_format.is_raster:
            return "only masks have a background value"
        return ""
