"""How import and export scale with the objects in one photo: N against ten times as many.

The second import adds as many new objects to the photo that got the first.
"""

import argparse
import contextlib
import io
import json
import math
import statistics
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from PIL import Image

from benchmarks.timing import machine, print_table, seconds
from divseg_engine.cli.main import main as divseg
from divseg_engine.core.regions import Region
from divseg_engine.formats.catalogue import EXPORT_FORMATS

GROWTH = 10
# In pixels. Each cell of a grid holds one square of each import.
CELL, SQUARE = 16, 6


def squares(count: int, side: int, turn: int) -> list[Region]:
    """Return the boxes of the first import (`turn` 0) or of the second (1)."""
    cells = (divmod(number, side // CELL) for number in range(count))
    corners = [(column * CELL + turn * CELL // 2, row * CELL + 1) for row, column in cells]
    return [(x, y, x + SQUARE, y + SQUARE) for x, y in corners]


def outline(box: Region) -> list[list[int]]:
    x0, y0, x1, y1 = box
    return [[x0, y0], [x1, y0], [x1, y1], [x0, y1]]


def write_coco(folder: Path, boxes: list[Region], side: int) -> None:
    content = {
        "images": [{"id": 1, "file_name": "a.png"}],
        "categories": [{"id": 1, "name": "cell"}],
        "annotations": [
            {"id": n, "image_id": 1, "category_id": 1, "segmentation": [outline(box)]}
            for n, box in enumerate(boxes, 1)
        ],
    }
    (folder / "a.json").write_text(json.dumps(content))


def write_yolo(folder: Path, boxes: list[Region], side: int) -> None:
    lines = (" ".join(map(str, [0, *(np.ravel(outline(box)) + 0.5) / side])) for box in boxes)
    (folder / "a.txt").write_text("\n".join(lines))
    (folder / "classes.txt").write_text("cell\n")


def write_labelme(folder: Path, boxes: list[Region], side: int) -> None:
    """Each outline is grouped with its box, as X-AnyLabeling does."""
    shapes = [
        {"label": "cell", "group_id": n, "shape_type": kind, "points": outline(box)}
        for n, box in enumerate(boxes)
        for kind in ("polygon", "rectangle")
    ]
    (folder / "a.json").write_text(json.dumps({"imagePath": "a.png", "shapes": shapes}))


def write_cvat(folder: Path, boxes: list[Region], side: int) -> None:
    """Each object has a hole, which a background shape cuts."""
    shapes = "".join(
        f'<polygon label="{name}" points="{";".join(f"{x},{y}" for x, y in outline(box))}"/>'
        for x0, y0, x1, y1 in boxes
        for name, box in (
            ("cell", (x0, y0, x1, y1)),
            ("background", (x0 + 2, y0 + 2, x1 - 2, y1 - 2)),
        )
    )
    image = f'<image id="0" name="a.png" width="{side}" height="{side}">{shapes}</image>'
    (folder / "annotations.xml").write_text(f"<annotations>{image}</annotations>")


def write_label_studio(folder: Path, boxes: list[Region], side: int) -> None:
    size = {"original_width": side, "original_height": side, "type": "polygonlabels"}
    points = (np.multiply(outline(box), 100 / side).tolist() for box in boxes)
    results = [size | {"value": {"points": each, "polygonlabels": ["cell"]}} for each in points]
    task = {"data": {"image": "a.png"}, "annotations": [{"result": results}]}
    (folder / "a.json").write_text(json.dumps([task]))


def write_png(folder: Path, boxes: list[Region], side: int) -> None:
    values = np.zeros((side, side), np.uint16)
    for number, (x0, y0, x1, y1) in enumerate(boxes, 1):
        values[y0:y1, x0:x1] = number
    Image.fromarray(values).save(folder / "a.png")


# VOC's masks hold at most 254 objects.
SOURCES = {
    "coco": write_coco,
    "yolo": write_yolo,
    "labelme": write_labelme,
    "cvat": write_cvat,
    "label-studio": write_label_studio,
    "png": write_png,
}


def run(*arguments: object) -> None:
    said = io.StringIO()
    with contextlib.redirect_stdout(said), contextlib.redirect_stderr(said):
        if divseg(list(map(str, arguments))):
            raise RuntimeError(said.getvalue())


def side_for(count: int) -> int:
    return CELL * math.ceil(math.sqrt(count))


def imports(folder: Path, kind: str, count: int, side: int) -> list[Callable[[], None]]:
    """Make a photo in `folder / "photos"`, and return its first and its second import."""
    (photos := folder / "photos").mkdir(parents=True)
    noise = np.random.default_rng(0).integers(0, 256, (side, side, 3), np.uint8)
    Image.fromarray(noise).save(photos / "a.png")
    steps: list[Callable[[], None]] = []
    for turn in range(2):
        (source := folder / f"source{turn}").mkdir()
        SOURCES[kind](source, squares(count, side, turn), side)
        options = "--format", kind, *(["--instances"] if kind == "png" else [])
        steps.append(partial(run, "import", photos, "--from", source, *options))
    return steps


def measure(folder: Path, count: int, side: int) -> dict[str, float]:
    times = {}
    for kind in SOURCES:
        first, second = imports(folder / kind, kind, count, side)
        times[f"{kind}, first import"] = seconds(first)
        times[f"{kind}, second import"] = seconds(second)
    imports(folder / "export", "coco", count, side)[0]()
    for kind in EXPORT_FORMATS:
        # VOC's masks cannot hold so many objects, so its export may be refused.
        with contextlib.suppress(RuntimeError):
            options = "--format", kind, "--val", 0, "--out", folder / f"out-{kind}"
            export = partial(run, "export", folder / "export/photos", *options)
            times[f"{kind}, export"] = seconds(export)
    return times


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--objects", type=int, default=200, help="N (default: %(default)s)")
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    few, many = arguments.objects, GROWTH * arguments.objects
    rounds: dict[int, list[dict[str, float]]] = {few: [], many: []}
    with tempfile.TemporaryDirectory() as scratch:
        measure(Path(scratch, "warm-up"), 10, side_for(10))
        for repeat in range(arguments.repeats):
            for count, results in rounds.items():
                results.append(measure(Path(scratch, f"{count}-{repeat}"), count, side_for(many)))
    rows = []
    for step in rounds[few][0]:
        if step in rounds[many][0]:
            short, long = (statistics.median(x[step] for x in each) for each in rounds.values())
            rows.append([step, f"{short:.3f}", f"{long:.3f}", f"{long / short:.1f}"])
        else:
            rows.append([step, "", "refused", ""])
    title = f"Seconds for one photo of {side_for(many)} x {side_for(many)} pixels ({machine()})"
    print_table(title, ["Step", f"{few:,} objects", f"{many:,} objects", "Ratio"], rows)


if __name__ == "__main__":
    main()
