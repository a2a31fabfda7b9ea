"""Record divseg's results, to show that a change leaves them the same.

    python -m benchmarks.regression DATA before
    python -m benchmarks.regression DATA after --against before

It uses only the public library and the commands, so it can record any commit. Each part is stored
when it is finished, and is not run again.
"""

import argparse
import hashlib
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from PIL import Image

from divseg_engine import Project, Segmenter, load_image

Results = dict[str, np.ndarray]

MODELS = "basic", "superpixel", "deep", "full"
# Each gives its first four photos.
PHOTO_SETS = "grabcut", "coco-dev", "domains/parts", "domains/nuclei", "domains/tile-defects"
EXPORTS = {
    "coco": ("rle", "polygons"),
    "voc": ("",),
    "yolo": ("",),
    "labelme": ("masks", "polygons"),
    "png": ("class", "grey", "instance", "binary", "davis"),
    "cutout": ("cropped", "full"),
}


def proposals(model: str, data: Path, _: Path) -> Results:
    """Return the galleries for strokes, a click, a box and a correction on twenty photos."""
    results: Results = {}
    for folder in (data / name for name in PHOTO_SETS):
        for path in sorted((folder / "images").iterdir())[:4]:
            segmenter = Segmenter(load_image(path), model)
            strokes = np.array(Image.open(folder / "scribbles" / f"{path.stem}.png"))
            truth = np.array(Image.open(folder / "truth" / f"{path.stem}.png").convert("L")) == 255
            rows, columns = np.nonzero(truth)
            box = columns.min(), rows.min(), columns.max() + 1, rows.max() + 1
            click, marked = np.zeros_like(strokes), np.argwhere(strokes == 1)
            click[tuple(marked[len(marked) // 2])] = 1
            galleries = {
                "strokes": segmenter.propose(strokes),
                "box": segmenter.propose(box=box),
                "click": (clicked := segmenter.propose(click)),
                "correction": segmenter.propose(strokes, previous=clicked.masks[clicked.default]),
            }
            for prompt, gallery in galleries.items():
                results[f"{path.stem} {prompt}"] = np.asarray(np.sum(gallery.masks[:], 0, np.uint8))
                results[f"{path.stem} {prompt} first"] = np.array(gallery.default)
    return results


def drafts(model: str, data: Path, scratch: Path) -> Results:
    """Return the drafts for three photos of two sets, from three labelled photos each."""
    results: Results = {}
    for name in "nuclei", "pedestrians":
        source = data / "domains" / name
        photos = _copy_first(source / "images", 6, scratch / name)
        masks = _copy_first(source / "instances", 3, scratch / f"{name}-masks")
        _divseg("import", photos, "--from", masks, "--format", "png", "--instances", "--done")
        _divseg("suggest", photos, "--model", model, "--jobs", 1)
        results |= _objects(photos)
    return results


def track(model: str, data: Path, scratch: Path) -> Results:
    """Return one object's masks through eight frames."""
    clip = min(path for path in (data / "video").iterdir() if path.is_dir())
    photos = _copy_first(clip / "images", 8, scratch / "clip")
    masks = _copy_first(clip / "truth", 1, scratch / "masks")
    _divseg("import", photos, "--from", masks, "--format", "png", "--instances")
    _divseg("track", photos, "--model", model)
    return _objects(photos)


def exports(data: Path, scratch: Path) -> Results:
    """Return a digest of each file of every export of a labelled folder."""
    photos = _copy_first(data / "labels/coco/train2017", 12, scratch / "photos")
    _divseg("import", photos, "--from", data / "labels/coco/instances_train2017.json", "--done")
    results = {}
    for name, styles in EXPORTS.items():
        for style in styles:
            out = scratch / f"{name}-{style}"
            _divseg(
                "export", photos, "--format", name, "--out", out, *["--style", style] * bool(style)
            )
            for file in out.rglob("[!.]*.*"):
                digest = hashlib.sha256(file.read_bytes()).digest()
                results[file.relative_to(scratch).as_posix()] = np.frombuffer(digest, np.uint8)
    return results


PARTS: dict[str, Callable[[Path, Path], Results]] = {
    **{f"proposals-{model}": partial(proposals, model) for model in MODELS},
    **{f"drafts-{model}": partial(drafts, model) for model in ("basic", "full")},
    **{f"track-{model}": partial(track, model) for model in ("basic", "full")},
    "exports": exports,
}


def _copy_first(source: Path, count: int, target: Path) -> Path:
    target.mkdir()
    for path in sorted(source.iterdir())[:count]:
        shutil.copyfile(path, target / path.name)
    return target


def _divseg(*arguments: object) -> None:
    command = [sys.executable, "-m", "divseg_engine.cli", *map(str, arguments)]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)


def _objects(folder: Path) -> Results:
    project, results = Project.open(folder), {}
    for photo in project.photos():
        for number, item in enumerate(project.objects(photo, drafts=True)):
            results[f"{photo} {number}"] = item.mask
            results[f"{photo} {number} score"] = np.array([item.score or 0, item.track or 0])
    return results


def _differences(one: Path, other: Path) -> list[str]:
    with np.load(one) as first, np.load(other) as second:
        shared = first.keys() & second.keys()
        equal = {key for key in shared if np.array_equal(first[key], second[key])}
        print(f"{one.stem}: {len(equal)} of {len(first.keys() | second.keys())} are the same")
        return sorted((first.keys() | second.keys()) - equal)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of public test data")
    parser.add_argument("out", type=Path, help="the folder for this record")
    parser.add_argument("--against", type=Path, help="an earlier record to compare with")
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    different = []
    for part in options.parts:
        file = options.out / f"{part}.npz"
        if not file.exists():
            with tempfile.TemporaryDirectory() as scratch:
                results = PARTS[part](options.data, Path(scratch))
            np.savez_compressed(file, allow_pickle=False, **results)
        if options.against:
            different += [f"{part}: {x}" for x in _differences(file, options.against / file.name)]
    sys.exit("\n".join(different) or None)


if __name__ == "__main__":
    main()
