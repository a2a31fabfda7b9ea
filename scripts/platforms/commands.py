"""Runs the commands on small files of each kind, so that every library has to load and work."""

import json
import os
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path

import av
import imagecodecs
import numpy as np
import pillow_heif
import tifffile
from PIL import Image

from scripts.platforms.sitting import disc_photo
from scripts.platforms.systems import System, open_scratch

_SUFFIXES = "jpg", "png", "webp", "avif", "heic", "jp2"
_TIFF_COMPRESSIONS = "lzw", "zlib", "zstd", "jpeg", "jpeg2000"
_FRAMES, _DRIFT = 4, 6  # pixels a frame


def use_the_commands(system: System, on_another_processor: System | None = None) -> None:
    with open_scratch() as scratch:
        photos, strokes = scratch / "photos", scratch / "strokes"
        count = _write_photos(photos, strokes)
        _write_video(scratch / "clip.mp4")

        def run(*words: str | Path, on: System = system) -> None:
            spelt = [on.spell(word) if isinstance(word, Path) else word for word in words]
            variables = os.environ | on.variables | {"DIVSEG_HOME": on.spell(scratch / "home")}
            subprocess.run([*on.divseg, *spelt], cwd=scratch, env=variables, check=True)

        run("--version")
        run("model", "status")
        segment = "segment", photos, "--scribbles", strokes
        run(*segment, "--out", scratch / "masks", "--jobs", "2")
        masks = _masks(scratch / "masks")
        _expect("proposals", len(masks), 5 * count)
        if on_another_processor:
            run(*segment, "--out", scratch / "again", "--jobs", "1", on=on_another_processor)
            _expect("equal masks on another processor", _masks(scratch / "again") == masks, True)

        frames = scratch / "frames"
        run("frames", scratch / "clip.mp4", "--out", frames)
        _expect("frames", len(list(frames.glob("*.jpg"))), _FRAMES)
        _write_labelme(scratch / "labelme", min(frames.glob("*.jpg")).name)
        run("import", frames, "--from", scratch / "labelme")
        run("export", frames, "--format", "coco", "--out", scratch / "coco")
        _expect("exported objects", len(_annotations(scratch / "coco")), 1)
        for command, *options in ["suggest", "--jobs", "2"], ["track"]:
            # Each on labels of its own, so that neither finds the other's drafts in its way.
            labels, out = scratch / f"{command}-labels", scratch / f"{command}-coco"
            run("import", frames, "--from", scratch / "labelme", "--labels", labels)
            run(command, frames, "--labels", labels, *options)
            run(
                "export", frames, "--labels", labels, "--with-drafts", "--format=coco", "--out", out
            )
            _expect(f"discs after `{command}`", len(_annotations(out)), _FRAMES)
        _export_and_import(run, frames, scratch)
    print("The commands work.")


def _export_and_import(run: Callable[..., None], frames: Path, scratch: Path) -> None:
    """Take one object through the formats that need a library of their own."""
    for name in "geojson", "yolo":
        out, labels, back = (scratch / f"{name}-{part}" for part in ("out", "labels", "back"))
        run("export", frames, "--format", name, "--val=0", "--out", out)
        run("import", frames, "--from", out, "--labels", labels)
        run("export", frames, "--labels", labels, "--format=coco", "--out", back)
        _expect(f"objects that came back from {name}", len(_annotations(back)), 1)


def _write_photos(photos: Path, strokes: Path) -> int:
    photos.mkdir()
    strokes.mkdir()
    pillow_heif.register_heif_opener()
    photo = disc_photo()
    for suffix in _SUFFIXES:
        photo.save(photos / f"{suffix}.{suffix}")
    for compression in _TIFF_COMPRESSIONS:
        tifffile.imwrite(photos / f"{compression}.tif", np.asarray(photo), compression=compression)
    imagecodecs.imwrite(photos / "deep.png", np.asarray(photo, np.uint16) * 16)
    scribbles = np.zeros((photo.height, photo.width), np.uint8)
    scribbles[148:152, 150:250] = 1
    names = *_SUFFIXES, *_TIFF_COMPRESSIONS, "deep"
    for name in names:
        Image.fromarray(scribbles).save(strokes / f"{name}.png")
    return len(names)


def _write_video(path: Path) -> None:
    pixels = np.asarray(disc_photo())
    with av.open(str(path), "w") as video:
        stream = video.add_stream("h264", rate=10)
        stream.codec_context.height, stream.codec_context.width = pixels.shape[:2]
        for index in range(_FRAMES):
            moved = np.roll(pixels, index * _DRIFT, axis=1)
            video.mux(stream.encode(av.VideoFrame.from_ndarray(moved, "rgb24")))
        video.mux(stream.encode())


def _write_labelme(folder: Path, photo_name: str) -> None:
    disc = {"label": "disc", "shape_type": "circle", "points": [[200, 150], [290, 150]]}
    labels = {"imagePath": photo_name, "imageWidth": 400, "imageHeight": 300, "shapes": [disc]}
    folder.mkdir()
    (folder / photo_name).with_suffix(".json").write_text(json.dumps(labels), "utf-8")


def _masks(folder: Path) -> dict[Path, bytes]:
    return {file.relative_to(folder): file.read_bytes() for file in folder.rglob("proposal-*.png")}


def _annotations(dataset: Path) -> list[dict[str, object]]:
    files = dataset.glob("annotations/*.json")
    return [each for file in files for each in json.loads(file.read_bytes())["annotations"]]


def _expect(what: str, found: object, wanted: object) -> None:
    if found != wanted:
        sys.exit(f"{what}: {found}, where {wanted} was expected")
