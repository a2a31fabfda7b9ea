"""`Segmenter.refine` on a network's masks, on coarse polygons, and on masks that are exact.

A set is `rough`, or a folder of the data with `:exact` or `:polygon` for its `truth`. With `:all`,
the exact mask holds all of a photo's `instances`, as a class's mask does.
"""

from functools import partial
from pathlib import Path

import cv2
import numpy as np
from PIL import Image

from benchmarks.quality.checking.stored import parser_for, stored
from benchmarks.timing import print_table
from divseg_engine import Segmenter, load_image
from divseg_engine.imaging.masks.overlap import array_iou

SETS = ["rough", "grabcut:exact", "domains/nuclei:all", "domains/pedestrians:all"] + [
    f"{folder}:{kind}"
    for folder in ("domains/pedestrians", "domains/blood-cells", "domains/plants")
    for kind in ("exact", "polygon")
]
# A polygon may miss the outline by this share of the square root of the area.
TOLERANCE = 0.06


def polygon(mask: np.ndarray) -> np.ndarray:
    coarse = np.zeros(mask.shape, np.uint8)
    for line in cv2.findContours(mask.view(np.uint8), cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_NONE)[0]:
        cv2.fillPoly(coarse, [cv2.approxPolyDP(line, TOLERANCE * mask.sum() ** 0.5, True)], (1,))
    return coarse > 0


def trial(photo: Path, kind: str, model: str) -> list[float] | None:
    """Return the IoU as given, as refined and at best, and whether the mask was changed."""

    def read(folder: str) -> np.ndarray:
        with Image.open(photo.parents[1] / folder / f"{photo.stem}.png") as image:
            return np.array(image if folder == "instances" else image.convert("L"))

    values = (read("instances") > 0) * 255 if kind == "all" else read("truth")
    truth = values == 255
    if not truth.any():
        return None
    given = polygon(truth) if kind == "polygon" else truth if kind else read("given") > 0
    # An exact mask is compared with what it was, on the undecided pixels too.
    counted = (values != 128) | (kind == "exact")
    proposals = Segmenter(load_image(photo), model).refine(given)
    ious = [array_iou(mask & counted, truth) for mask in (given, *proposals.masks)]
    is_changed = (proposals.masks[proposals.default] != given).any()
    return [ious[0], ious[1 + proposals.default], max(ious[1:]), float(is_changed)]


def main() -> None:
    arguments, rows = parser_for(__doc__, SETS).parse_args(), []
    for name in arguments.sets:
        folder, _, kind = name.partition(":")
        out = arguments.out / arguments.model / f"{Path(folder).name}-{kind}"
        results = (
            stored(out / f"{photo.stem}.json", partial(trial, photo, kind, arguments.model))
            for photo in sorted((arguments.data / folder / "images").iterdir())
        )
        given, refined, best, changed = np.transpose(list(filter(None, results)))
        means = (f"{ious.mean():.3f}" for ious in (given, refined, best))
        rows.append(
            (name, *means, f"{(refined - given).min():+.3f}", f"{changed.sum():.0f}/{len(given)}")
        )
    header = "set", "given", "refined", "best of 5", "worst change", "redrawn"
    print_table(f"Mean IoU, with {arguments.model}", header, rows)


if __name__ == "__main__":
    main()
