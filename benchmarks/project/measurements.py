"""Compare the exported measurements of the nuclei with scikit-image's `regionprops`.

    python -m benchmarks.project.measurements DATA

It also reports how many points `--simplify` leaves of the nuclei's and the pedestrians' outlines.
"""

import argparse
import csv
import shutil
import tempfile
from collections import defaultdict
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import shapely
from PIL import Image
from skimage.measure import regionprops

from divseg_engine.formats.catalogue import ExportOptions
from divseg_engine.imaging.calibration import PixelSize
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.imaging.masks.outlines import ring_polygons
from divseg_engine.project.labels.photo_labels import LabelObject
from divseg_engine.project.project import LabelProject
from divseg_engine.transfer.exporting.write import export_project

SIZE = PixelSize(0.65, 0.65, "µm")


def masks_of(path: Path) -> dict[int, Mask]:
    labels = np.array(Image.open(path))
    return {int(n): Mask.from_array(labels == n) for n in np.unique(labels[labels > 0])}


def labelled_copy(domain: Path, folder: Path) -> LabelProject:
    project = LabelProject.open(shutil.copytree(domain / "images", folder))
    [class_id] = project.ensure_classes([domain.name]).values()
    for name in project.photos():
        masks = masks_of(domain / "instances" / f"{Path(name).stem}.png")
        objects = tuple(LabelObject(number, class_id, mask) for number, mask in masks.items())
        project.update(name, partial(replace, objects=objects, done=True))
    return project


def reference(domain: Path, name: str) -> dict[int, dict[str, float]]:
    """Return scikit-image's figures for each object of a photo, by our column names."""
    labels, photo = (np.array(Image.open(domain / x / name)) for x in ("instances", "images"))
    figures: dict[int, dict[str, float]] = defaultdict(dict)
    for spacing, ending in (1, ""), (SIZE.width, "_um"):
        for region in regionprops(labels, photo, spacing=spacing):
            y0, x0, y1, x1 = np.multiply(region.bbox, spacing)
            lengths = {
                "perimeter": region.perimeter,
                "centroid_x": region.centroid[1],
                "centroid_y": region.centroid[0],
                **{"box_x": x0, "box_y": y0, "box_width": x1 - x0, "box_height": y1 - y0},
                "major_axis": region.axis_major_length,
                "minor_axis": region.axis_minor_length,
            }
            own = figures[region.label]
            own |= {column + ending: value for column, value in lengths.items()}
            own[f"area{ending and '_um2'}"] = region.area
            own |= zip(("mean_red", "mean_green", "mean_blue"), region.intensity_mean, strict=True)
    return figures


def compare(domain: Path) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        project, out = labelled_copy(domain, Path(scratch, "photos")), Path(scratch, "out")
        export_project(project, out, ExportOptions("csv", pixel_size=SIZE))
        wanted = {name: reference(domain, name) for name in project.photos()}
        rows = list(csv.DictReader((out / "measurements.csv").read_text("utf-8-sig").splitlines()))
    errors: dict[str, float] = defaultdict(float)
    for row in rows:
        for column, value in wanted[row["photo"]][int(row["id"])].items():
            errors[column] = max(errors[column], abs(float(row[column]) - value))
    print(f"{len(rows)} rows for {sum(map(len, wanted.values()))} objects, {len(errors)} columns")
    print(f"The largest difference is {max(errors.values()):.1e}")


def simplify(domain: Path) -> None:
    masks = [x for path in (domain / "instances").iterdir() for x in masks_of(path).values()]

    def polygons(tolerance: float) -> list[shapely.MultiPolygon]:
        traced = (ring_polygons(mask, tolerance) for mask in masks)
        return [shapely.MultiPolygon([(x[0], x[1:]) for x in parts]) for parts in traced]

    exact = polygons(0)
    for tolerance in 1, 2:
        simple = polygons(tolerance)
        points = (
            shapely.get_num_coordinates(simple).sum() / shapely.get_num_coordinates(exact).sum()
        )
        distances = shapely.hausdorff_distance(shapely.boundary(exact), shapely.boundary(simple))
        shared = shapely.area(shapely.intersection(exact, simple))
        print(
            f"{domain.name}, --simplify {tolerance}: {points:.0%} of the points, "
            f"largest distance {distances.max():.2f}, "
            f"mean IoU {np.mean(shared / shapely.area(shapely.union(exact, simple))):.3f}"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    domains = parser.parse_args().data / "domains"
    compare(domains / "nuclei")
    for name in "nuclei", "pedestrians":
        simplify(domains / name)


if __name__ == "__main__":
    main()
