"""How often another library that is installed anyway gives the result of a dependency."""

import itertools
import json
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path

import av
import cv2
import imagecodecs
import numpy as np
import pillow_heif
import shapely
import tifffile
from PIL import Image

from benchmarks.timing import data_parser, print_table
from divseg_engine import load_image
from divseg_engine.formats.common.shapes import fill_polygon
from divseg_engine.imaging.video.video import Video

# What was tried, and whether it gave the right result.
Trials = Iterator[tuple[str, bool]]

ROUNDING = 2  # grey levels by which two decoders of a lossy file may differ on average
TOLERANCE = 2  # pixels by which a simplified outline may move


def gives(read: Callable[[], object], expected: np.ndarray, mean_error: float = 0) -> bool:
    with suppress(Exception):  # Each library refuses a file in its own way.
        found = np.asarray(read(), np.float64)
        return found.shape == expected.shape and np.abs(found - expected).mean() <= mean_error
    return False


def video_trials(data: Path) -> Trials:
    for path in sorted((data / "video-files").iterdir()):
        video, capture = Video.read(path), cv2.VideoCapture(str(path))
        for _, frame in video.frames():
            pixels = video.presentation.pixels(frame)[..., ::-1]
            yield "av: OpenCV gives a frame's pixels", np.array_equal(capture.read()[1], pixels)


def tiff_trials() -> Trials:
    """Try the kinds of compressed TIFF that tifffile cannot read without imagecodecs."""

    def by_pillow(path: Path) -> np.ndarray:
        with Image.open(path) as image:
            return np.asarray(image)

    def by_opencv(path: Path) -> np.ndarray:
        values = np.asarray(cv2.imread(str(path), cv2.IMREAD_UNCHANGED))
        return values[..., ::-1] if values.ndim == 3 else values

    kinds = itertools.product(("lzw", "zstd", "lerc"), ("u1", "u2", "i2", "f4"), (1, 3, 5))
    with tempfile.TemporaryDirectory() as folder:
        for compression, dtype, bands in kinds:
            values = np.random.default_rng(0).integers(0, 4096, (64, 64, bands)).astype(dtype)
            tifffile.imwrite(
                path := Path(folder, "a.tif"),
                values.squeeze(),
                compression=compression,
                photometric="rgb" if bands == 3 else "minisblack",
                planarconfig="contig" if bands > 1 else None,
            )
            readers = partial(by_pillow, path), partial(by_opencv, path)
            is_read = any(gives(read, values.squeeze()) for read in readers)
            yield "imagecodecs: Pillow or OpenCV reads a compressed TIFF", is_read


def heic_trials(data: Path) -> Trials:
    def by_ffmpeg(path: Path) -> np.ndarray:
        with av.open(str(path)) as file:
            return next(file.decode(video=0)).to_ndarray(format="rgb24")

    for path in sorted((data / "image-files").glob("*.hei[cf]")):
        expected = np.asarray(pillow_heif.open_heif(path))[..., :3]
        readers = (
            partial(by_ffmpeg, path),
            partial(cv2.imread, str(path), cv2.IMREAD_COLOR_RGB),
            partial(imagecodecs.imread, path),
        )
        is_read = any(gives(read, expected, ROUNDING) for read in readers)
        yield "pillow-heif: av, OpenCV or imagecodecs reads a HEIC photo", is_read


def polygon_trials(data: Path) -> Trials:
    coco = json.loads((data / "labels" / "coco" / "instances_train2017.json").read_bytes())
    shapes = {image["id"]: (image["height"], image["width"]) for image in coco["images"]}
    for item in (each for each in coco["annotations"] if not each["iscrowd"]):
        points, shape = np.reshape(item["segmentation"][0], (-1, 2)), shapes[item["image_id"]]
        sixteenths = np.rint((points - 0.5) * 16).astype(np.int32)
        filled = cv2.fillPoly(np.zeros(shape, np.uint8), [sixteenths], (1,), shift=4)
        is_equal = np.array_equal(filled, fill_polygon(points, shape).to_array())
        yield "pycocotools: OpenCV fills a COCO polygon's pixels", is_equal


def outline_trials(data: Path) -> Trials:
    for path in sorted((data / "domains").glob("*/truth/*")):
        mask = (load_image(path)[..., 0] == 255).view(np.uint8)
        rings, _ = cv2.findContours(mask, cv2.RETR_LIST, cv2.CHAIN_APPROX_NONE)
        simplified = [cv2.approxPolyDP(ring, TOLERANCE, closed=True)[:, 0] for ring in rings]
        lines = [shapely.LinearRing(corners) for corners in simplified if len(corners) > 2]
        is_simple = shapely.MultiLineString(lines).is_simple
        yield "shapely: no sides of OpenCV's simplified outlines meet", is_simple


def main() -> None:
    data = data_parser(__doc__).parse_args().data
    cv2.utils.logging.setLogLevel(cv2.utils.logging.LOG_LEVEL_SILENT)
    results: dict[str, list[bool]] = {}
    for title, is_right in itertools.chain(
        video_trials(data),
        tiff_trials(),
        heic_trials(data),
        polygon_trials(data),
        outline_trials(data),
    ):
        results.setdefault(title, []).append(is_right)
    rows = ((title, f"{sum(each)} of {len(each)}") for title, each in results.items())
    print_table("Substitutes", ("Trial", "Right"), rows)


if __name__ == "__main__":
    main()
