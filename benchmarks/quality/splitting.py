"""Scores the split of two touching objects that were labelled as one, by a click on each.

Each photo's scores are kept in a file, so that a run resumes. Delete `--out` to begin again.
"""

import json
from collections.abc import Iterator
from pathlib import Path

import cv2
import numpy as np
from PIL import Image

from benchmarks.timing import data_parser, print_table
from divseg_engine import Segmenter, load_image
from divseg_engine.core.files.atomic import write_atomic
from divseg_engine.imaging.masks.dividing import completed
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.imaging.masks.overlap import iou, meeting_pairs
from divseg_engine.segment.splitting import parts_by_clicks

SETS = "domains/nuclei", "folders/stained-nuclei", "domains/pedestrians", "domains/plants"
_PAIRS_PER_PHOTO = 5
_MIN_AREA = 30  # pixels; nobody can click inside a smaller object
_HASTY_DEPTH = 3  # A hasty click lies at least this many pixels inside, where the object allows it.
_GOAL = 0.8

Point = tuple[float, float]
Pair = tuple[Mask, Mask]


def touching_pairs(photo: Path, random: np.random.Generator) -> list[Pair]:
    """Return some of a photo's pairs of objects that have neighbouring pixels."""
    with Image.open(photo.parents[1] / "instances" / f"{photo.stem}.png") as image:
        instances = np.array(image)
    masks = [Mask.from_array(instances == number) for number in np.unique(instances) if number]
    masks = [mask for mask in masks if mask.area >= _MIN_AREA]
    grown = [mask.dilated(1) for mask in masks]
    near = meeting_pairs(grown, masks)
    pairs = [(masks[a], masks[b]) for a, b in near if a < b and grown[a].touches(masks[b])]
    return [pairs[index] for index in random.permutation(len(pairs))[:_PAIRS_PER_PHOTO]]


def clicks_on(mask: Mask, random: np.random.Generator) -> tuple[Point, Point]:
    """Return the point deepest inside the object, and a hasty one."""
    depth = cv2.distanceTransform(np.pad(mask.crop, 1).view(np.uint8), cv2.DIST_L2, 5)[1:-1, 1:-1]
    hasty = random.choice(np.flatnonzero(depth >= min(_HASTY_DEPTH, depth.max())))
    rows, columns = np.unravel_index([depth.argmax(), hasty], depth.shape)
    deepest, anywhere = zip(columns + mask.box[0] + 0.5, rows + mask.box[1] + 0.5, strict=True)
    return deepest, anywhere


def nearest_click(mask: Mask, clicks: tuple[Point, ...]) -> list[Mask]:
    """The rival, which does not look at the photo."""
    boxes = ((int(x), int(y), int(x) + 1, int(y) + 1) for x, y in clicks)
    return completed(mask, [Mask.from_box(box, mask.shape) for box in boxes])


def photo_scores(photo: Path, method: str) -> Iterator[list[list[float]]]:
    """Yield for each pair the two objects' IoUs, after careful clicks and after hasty ones."""
    random = np.random.default_rng(0)
    pairs = touching_pairs(photo, random)
    segmenter = Segmenter(load_image(photo), method) if pairs and method != "nearest" else None
    for pair in pairs:
        merged, scores = pair[0] | pair[1], []
        for clicks in zip(*(clicks_on(mask, random) for mask in pair), strict=True):
            parts = (
                parts_by_clicks(segmenter, merged, clicks)
                if segmenter
                else nearest_click(merged, clicks)
            )
            scores.append([iou(part, truth) for part, truth in zip(parts, pair, strict=True)])
        yield scores


def set_row(data: Path, name: str, method: str, out: Path) -> list[object]:
    scores = []
    for photo in sorted((data / name / "images").iterdir()):
        kept = out / method / name / f"{photo.stem}.json"
        if not kept.exists():
            kept.parent.mkdir(parents=True, exist_ok=True)
            write_atomic(kept, json.dumps(list(photo_scores(photo, method))))
        scores += json.loads(kept.read_bytes())
    cells = (
        f"{ious.mean():.3f} / {ious.min(1).mean():.3f} / {(ious.min(1) >= _GOAL).mean():.0%}"
        for ious in np.swapaxes(scores, 0, 1)
    )
    return [name, len(scores), method, *cells]


def main() -> None:
    parser = data_parser(__doc__)
    parser.add_argument("--methods", nargs="+", default=["nearest", "basic", "full"])
    parser.add_argument("--sets", nargs="+", choices=SETS, default=SETS)
    parser.add_argument("--out", type=Path, default=Path("build/splitting"))
    arguments = parser.parse_args()
    print_table(
        f"Mean IoU / that of the worse part / pairs with both at {_GOAL}",
        ["Set", "Pairs", "Method", "Deepest points", "Hasty clicks"],
        (
            set_row(arguments.data, name, method, arguments.out)
            for name in arguments.sets
            for method in arguments.methods
        ),
    )


if __name__ == "__main__":
    main()
