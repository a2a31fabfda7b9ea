"""Segmenting one photo from files. Requests and results can travel between processes."""

from argparse import Namespace
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from divseg_engine.cli.segmenting.gallery import draw_gallery
from divseg_engine.core.errors import InputError
from divseg_engine.core.files.results_record import GALLERY, proposal_name
from divseg_engine.core.regions import Region, Shape
from divseg_engine.core.report import counted
from divseg_engine.imaging.display import Display
from divseg_engine.imaging.label_map import read_object_mask
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.imaging.masks.overlap import iou
from divseg_engine.imaging.photo import Photo
from divseg_engine.imaging.probability_file import ClassNeeded, read_probability
from divseg_engine.imaging.rasters import encode_mask, encode_png
from divseg_engine.imaging.scribble_file import read_scribbles
from divseg_engine.project.labels.strokes import Stroke, StrokeKind
from divseg_engine.segment.segmenter import Segmenter

# The options that name a file for each photo.
ROLES = ("scribbles", "probability", "previous")

_CLICK_RADIUS = 2.0  # pixels


@dataclass(frozen=True)
class RunOptions:
    """What all photos of a run share."""

    m: int
    lam: float | None
    spread: float
    measure: str
    power: float
    model: str
    box: Region | None
    clicks: tuple[tuple[int, int], ...]
    class_index: int | None


@dataclass(frozen=True)
class PhotoRequest:
    # By role, and "photo".
    files: dict[str, Path]
    settings: RunOptions
    wants_images: bool
    # How the project shows the photo, and what the command changes of that.
    display: Display = field(default_factory=Display)
    display_changes: dict[str, Any] = field(default_factory=dict)

    @property
    def shown(self) -> Display:
        return replace(self.display, **self.display_changes)

    def run(self) -> "PhotoResult":
        return segment_photo(self)


@dataclass(frozen=True)
class PhotoResult:
    first_choice: Mask
    facts: dict[str, Any]
    images: dict[str, bytes] = field(default_factory=dict)
    disagreement: float | None = None


def display_changes(arguments: Namespace) -> dict[str, Any]:
    given = {part.name: getattr(arguments, part.name) for part in fields(Display)}
    return {name: value for name, value in given.items() if value is not None}


def segment_photo(request: PhotoRequest) -> PhotoResult:
    """Raises an `InputError` that names a file."""
    settings, path = request.settings, request.files["photo"]
    photo = _shown(request)
    guidance = _read_guidance(request, photo)
    segmenter = Segmenter(photo, settings.model)
    try:
        proposals = segmenter.propose(
            m=settings.m,
            lam=settings.lam,
            spread=settings.spread,
            measure=settings.measure,
            power=settings.power,
            **guidance,
        )
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    x0, y0 = proposals.region[:2]
    shape = photo.shape[0], photo.shape[1]
    masks = [Mask.from_crop(proposals.levels <= k, x0, y0, shape) for k in range(settings.m)]
    facts = {
        "width": shape[1],
        "height": shape[0],
        "model": proposals.model,
        "m": settings.m,
        "lambda": float(proposals.lam),
        "measure": settings.measure,
        "default": int(proposals.default),
        "proposals": [
            {"file": proposal_name(number), "area": mask.area, "box": list(mask.box)}
            for number, mask in enumerate(masks, 1)
        ],
    }
    disagreement = 1 - iou(masks[0], masks[-1]) if len(masks) > 1 else None
    images = {}
    if request.wants_images:
        images = {proposal_name(n): encode_mask(m.to_array()) for n, m in enumerate(masks, 1)}
        images[GALLERY] = encode_png(draw_gallery(photo, masks, proposals.default))
    return PhotoResult(masks[proposals.default], facts, images, disagreement)


def _shown(request: PhotoRequest) -> np.ndarray:
    photo = Photo(request.files["photo"], request.shown)
    pixels = photo.pixels()
    if "bands" in request.display_changes:
        count = len(photo.choices(pixels).band_names)
        if not photo.display.fits(count):
            raise InputError(f"{photo.path}: it has only {counted(count, 'band')} for --bands")
    return pixels


def _read_guidance(request: PhotoRequest, photo: np.ndarray) -> dict[str, Any]:
    """The arguments of `Segmenter.propose` that mark the object."""
    files, settings = request.files, request.settings
    scribbles = None
    if "scribbles" in files:
        # A paint program knows nothing of the display, so strokes lie on the photo as it is.
        plain = Photo(files["photo"]).pixels() if request.shown else photo
        scribbles = read_scribbles(files["scribbles"], plain)
    if settings.clicks:
        scribbles = _with_clicks(request, scribbles, (photo.shape[0], photo.shape[1]))
    guidance: dict[str, Any] = {"scribbles": scribbles, "box": settings.box}
    if "previous" in files:
        guidance["previous"] = read_object_mask(files["previous"], photo.shape)
    if "probability" in files:
        try:
            values = read_probability(files["probability"], photo.shape, settings.class_index)
        except ClassNeeded as error:
            raise InputError(f"{error} with --class-index") from error
        guidance["probability"] = values
    only_scribbles = settings.box is None and files.keys() == {"photo", "scribbles"}
    if only_scribbles and not np.any(scribbles == 1):
        raise InputError(
            f"{files['scribbles']}: it has no object stroke; paint one green, or with the value 1"
        )
    return guidance


def _with_clicks(request: PhotoRequest, scribbles: np.ndarray | None, shape: Shape) -> np.ndarray:
    scribbles = np.zeros(shape, np.uint8) if scribbles is None else scribbles.copy()
    for x, y in request.settings.clicks:
        if not (0 <= x < shape[1] and 0 <= y < shape[0]):
            raise InputError(
                f"{request.files['photo']}: the click at {x},{y} is outside its "
                f"{shape[1]}x{shape[0]} pixels"
            )
        Stroke(StrokeKind.OBJECT, ((x + 0.5, y + 0.5),), _CLICK_RADIUS).covers(shape).paint(
            scribbles, 1
        )
    return scribbles
