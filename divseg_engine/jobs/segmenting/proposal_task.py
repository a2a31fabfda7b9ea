"""One photo's proposals, for a prompt that comes from files and options."""

import json
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from divseg_engine.core.errors import InputError
from divseg_engine.core.files.planes import file_of
from divseg_engine.core.files.results_record import GALLERY, proposal_name
from divseg_engine.core.regions import Region, Shape
from divseg_engine.core.report import counted
from divseg_engine.core.tasks import CancelToken
from divseg_engine.imaging.display import Display
from divseg_engine.imaging.label_map import read_object_mask
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.imaging.masks.overlap import iou
from divseg_engine.imaging.photo import Photo
from divseg_engine.imaging.probability_file import ClassNeeded, read_probability
from divseg_engine.imaging.rasters import encode_mask, encode_png
from divseg_engine.imaging.scribble_file import read_scribbles
from divseg_engine.jobs.photo_job import make_stamp
from divseg_engine.jobs.segmenting.gallery import draw_gallery
from divseg_engine.jobs.workers import naming_photo
from divseg_engine.project.labels.strokes import Stroke, StrokeKind
from divseg_engine.segment.segmenter import Segmenter

# The options that name a file for each photo.
PROMPT_FILE_ROLES = ("scribbles", "probability", "previous")

_CLICK_RADIUS = 2.0  # In pixels.


@dataclass(frozen=True)
class ProposalOptions:
    """What all photos of a run share. The field names are part of the stored stamps."""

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
class ProposalTask:
    """All that a worker needs to compute one photo's proposals."""

    # The prompt's files by their role, and the photo under the key "photo".
    files: dict[str, Path]
    options: ProposalOptions
    # Whether the result gets the proposals and the gallery as PNG files.
    wants_images: bool
    # How the project shows the photo, and what the command changes of that.
    display: Display = field(default_factory=Display)
    display_changes: dict[str, Any] = field(default_factory=dict)

    @property
    def shown(self) -> Display:
        return replace(self.display, **self.display_changes)

    @property
    def stamp(self) -> str:
        """A digest of the options, the display, and each file's size and modification time."""
        parts: list[object] = [asdict(self.options)]
        parts += [asdict(self.shown)] if self.shown else []
        for role, path in self.files.items():
            with suppress(OSError):  # It is reported when the file is read.
                status = file_of(path).stat()
                parts.append((role, status.st_size, status.st_mtime_ns))
        return make_stamp(json.dumps(parts))

    def run(self, cancel: CancelToken | None = None) -> "ProposalResult":
        return _propose(self, cancel)


@dataclass(frozen=True)
class ProposalResult:
    first_choice: Mask
    # What `proposals.json` says about the proposals.
    record: dict[str, Any]
    # The encoded PNG files, by name.
    images: dict[str, bytes] = field(default_factory=dict)
    # One minus the IoU of the tightest and the loosest proposal. None if there is only one.
    disagreement: float | None = None


def _propose(task: ProposalTask, cancel: CancelToken | None) -> ProposalResult:
    options, path = task.options, task.files["photo"]
    photo = _read_pixels(task)
    prompt = _read_prompt(task, photo)
    with naming_photo(path):
        proposals = Segmenter(photo, options.model).propose(
            m=options.m,
            lam=options.lam,
            spread=options.spread,
            measure=options.measure,
            power=options.power,
            cancel=cancel,
            **prompt,
        )
    x0, y0 = proposals.region[:2]
    shape = photo.shape[0], photo.shape[1]
    masks = [Mask.from_crop(proposals.levels <= k, x0, y0, shape) for k in range(options.m)]
    record = {
        "width": shape[1],
        "height": shape[0],
        "model": proposals.model,
        "m": options.m,
        "lambda": float(proposals.lam),
        "measure": options.measure,
        "default": int(proposals.default),
        "proposals": [
            {"file": proposal_name(number), "area": mask.area, "box": list(mask.box)}
            for number, mask in enumerate(masks, 1)
        ],
    }
    disagreement = 1 - iou(masks[0], masks[-1]) if len(masks) > 1 else None
    images = {}
    if task.wants_images:
        images = {proposal_name(n): encode_mask(m.to_array()) for n, m in enumerate(masks, 1)}
        images[GALLERY] = encode_png(draw_gallery(photo, masks, proposals.default))
    return ProposalResult(masks[proposals.default], record, images, disagreement)


def _read_pixels(task: ProposalTask) -> np.ndarray:
    photo = Photo(task.files["photo"], task.shown)
    pixels = photo.pixels()
    if "bands" in task.display_changes:
        count = len(photo.choices(pixels).band_names)
        if not photo.display.fits(count):
            raise InputError(f"{photo.path}: it has only {counted(count, 'band')} for --bands")
    return pixels


def _read_prompt(task: ProposalTask, photo: np.ndarray) -> dict[str, Any]:
    """Return the arguments of `Segmenter.propose` that mark the object."""
    files, options = task.files, task.options
    scribbles = None
    if "scribbles" in files:
        # A paint program knows nothing of the display, so strokes lie on the photo as it is.
        plain = Photo(files["photo"]).pixels() if task.shown else photo
        scribbles = read_scribbles(files["scribbles"], plain)
    if options.clicks:
        scribbles = _with_clicks(task, scribbles, (photo.shape[0], photo.shape[1]))
    prompt: dict[str, Any] = {"scribbles": scribbles, "box": options.box}
    if "previous" in files:
        prompt["previous"] = read_object_mask(files["previous"], photo.shape)
    if "probability" in files:
        try:
            values = read_probability(files["probability"], photo.shape, options.class_index)
        except ClassNeeded as error:
            raise InputError(f"{error} with --class-index") from error
        prompt["probability"] = values
    only_scribbles = options.box is None and files.keys() == {"photo", "scribbles"}
    if only_scribbles and not np.any(scribbles == 1):
        raise InputError(
            f"{files['scribbles']}: it has no object stroke; paint one green, or with the value 1"
        )
    return prompt


def _with_clicks(task: ProposalTask, scribbles: np.ndarray | None, shape: Shape) -> np.ndarray:
    scribbles = np.zeros(shape, np.uint8) if scribbles is None else scribbles.copy()
    for x, y in task.options.clicks:
        if not (0 <= x < shape[1] and 0 <= y < shape[0]):
            raise InputError(
                f"{task.files['photo']}: the click at {x},{y} is outside its "
                f"{shape[1]}x{shape[0]} pixels"
            )
        click = Stroke(StrokeKind.OBJECT, ((x + 0.5, y + 0.5),), _CLICK_RADIUS)
        click.covers(shape).paint(scribbles, 1)
    return scribbles
