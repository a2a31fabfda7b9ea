"""The test share, chosen classes, simplified polygons, and what is said before an export."""

from collections import Counter

import cv2
import numpy as np
import pytest
import shapely
import yaml
from hypothesis import given, settings
from PIL import Image
from pycocotools import mask as coco_masks

from divseg_engine.imaging.masks import outlines
from divseg_engine.imaging.masks.mask import Mask
from tests.faults.exported_sets import add_photos, export, numbered, sides
from tests.faults.written import label
from tests.imaging.test_photos import exif
from tests.transfer.projects import (
    SHAPE,
    USES_PYCOCOTOOLS,
    box,
    contents,
    pixels,
    read_json,
    ring,
    save_photo,
)
from tests.transfer.test_export_layouts import filled
from tests.transfer.test_round_trip import SEEDS, random_mask

pytestmark = USES_PYCOCOTOOLS


@pytest.fixture
def photos(tmp_path):
    return tmp_path / "photos"


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


def test_both_shares_are_of_all_photos_and_are_remembered(photos, out, tmp_path):
    add_photos(photos, numbered(10))
    assert export(photos, out, "--val", 0.3, "--test", 0.2) == 0
    first = sides(out)
    assert Counter(first.values()) == {"train": 5, "val": 3, "test": 2}
    add_photos(photos, numbered(10, 10), 10)
    assert export(photos, tmp_path / "yolo", kind="yolo") == 0
    second = sides(tmp_path / "yolo")
    assert second.items() > first.items()
    assert Counter(second.values()) == {"train": 10, "val": 6, "test": 4}
    assert export(photos, tmp_path / "yolo", "--val", 0.1, kind="yolo") == 0
    third = sides(tmp_path / "yolo")
    assert {x for x in third if third[x] == "test"} == {x for x in second if second[x] == "test"}
    assert export(photos, tmp_path / "yolo", "--test", 0, kind="yolo") == 0
    assert Counter(sides(tmp_path / "yolo").values()) == {"train": 18, "val": 2}


def test_a_test_share_leaves_filed_validation_photos_alone(photos, out):
    add_photos(photos, [f"{'val' if n < 3 else 'train'}/p{n}.png" for n in range(10)])
    assert export(photos, out, "--test", 0.2) == 0
    assert Counter(sides(out).values()) == {"train": 5, "val": 3, "test": 2}
    assert {sides(out)[f"p{n}"] for n in range(3)} == {"val"}


def test_a_test_share_needs_no_validation(photos, out):
    add_photos(photos, numbered(5))
    assert export(photos, out, "--test", 0.4, kind="png") == 0
    assert Counter(sides(out).values()) == {"train": 3, "test": 2}


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--test", "0.8"], "20% and 80%"),
        (["--class", "cow"], "no class is named 'cow'; the project has 'cat'"),
        (["--style", "rle", "--simplify", "1"], "no polygons"),
        (["--simplify", "nan"], "no number"),
        (["--pixel-size", "1um"], "only the measurements"),
    ],
)
def test_a_wrong_choice_is_refused_with_its_cause(photos, out, options, cause, capsys):
    add_photos(photos, numbered(2))
    assert export(photos, out, *options) == 2
    assert cause in capsys.readouterr().err and not out.exists()


def test_chosen_classes_go_out_whole_and_only_sure_background_with_them(photos, out, capsys):
    cell, nucleus = ("cell", box(2, 2, 30, 30)), ("nucleus", box(9, 9, 15, 15))
    for name in "both", "done", "open", "waiting":
        save_photo(photos / f"{name}.png")
    label(photos, "both.png", (*nucleus, {"draft": True}), cell, nucleus, done=False)
    label(photos, "done.png", nucleus)
    label(photos, "open.png", nucleus, done=False)
    label(photos, "waiting.png", cell, (*cell, {"draft": True}), done=False)
    assert export(photos, out, "--class", "cell", kind="png") == 0
    assert "open.png: it has no object of the chosen classes" in capsys.readouterr().out
    assert sorted(contents(out / "masks")) == ["both.png", "done.png"]
    assert (pixels(out / "masks/both.png") == 2 * cell[1]).all()
    assert not pixels(out / "masks/done.png").any()
    assert export(photos, out, "--class", "cell", kind="yolo") == 0
    assert yaml.safe_load((out / "data.yaml").read_bytes())["names"] == {0: "cell"}


def distance_to_outline(mask):
    """Each pixel's distance to the nearest pixel of the other kind, also beyond the photo."""
    padded = np.pad(mask, 1).view(np.uint8)
    inside, outside = (cv2.distanceTransform(x, cv2.DIST_L2, 0) for x in (padded, 1 - padded))
    return (inside + outside)[1:-1, 1:-1]


@pytest.mark.parametrize("tolerance", [0, 0.8, 3])
@settings(max_examples=25)
@given(seed=SEEDS)
def test_polygons_stay_valid_and_within_their_tolerance(tolerance, seed):
    array = random_mask(np.random.default_rng(seed))
    mask = Mask.from_array(array)
    exact, simple = (
        shapely.MultiPolygon([(x[0], x[1:]) for x in outlines.ring_polygons(mask, each)])
        for each in (0, tolerance)
    )
    assert exact.area == mask.area and simple.bounds == mask.box
    assert exact.boundary.hausdorff_distance(simple.boundary) <= tolerance + 1e-9
    parts = [part.ravel().tolist() for part in outlines.edge_polygons(array, tolerance)]
    by_coco = coco_masks.decode(coco_masks.merge(coco_masks.frPyObjects(parts, *SHAPE))) > 0
    for drawn in filled(simple.__geo_interface__, SHAPE), by_coco:
        wrong = distance_to_outline(array)[drawn != array]
        assert drawn.any() and wrong.max(initial=0) <= (tolerance and tolerance + 0.75)


@pytest.mark.parametrize(
    ("kind", "style"),
    [("coco", "polygons"), ("yolo", ""), ("labelme", "polygons"), ("geojson", "")],
)
def test_every_format_with_polygons_simplifies_them(photos, tmp_path, kind, style):
    save_photo(photos / "a.png", (128, 160))
    y, x = np.indices((128, 160))
    label(photos, "a.png", ("tyre", np.abs(np.hypot(x - 70, y - 60) - 40) < 12))
    sizes = []
    for tolerance in 0, 1.5:
        options = "--style", style, "--val", 0, "--simplify", tolerance
        assert export(photos, tmp_path / "out", *options, kind=kind) == 0
        files = contents(tmp_path / "out").items()
        sizes.append(sum(len(text) for name, text in files if name.endswith(("json", "txt"))))
    assert sizes[1] < sizes[0] / 2


def test_a_dry_run_says_that_a_rotated_jpeg_is_encoded_again(photos, out, capsys):
    save_photo(photos / "a.jpg", exif=exif(3))
    label(photos, "a.jpg", ("x", ring()))
    assert export(photos, out, "--dry-run") == 0 and not out.exists()
    assert "encoded again, as JPEG of quality 95 (1 photo)" in capsys.readouterr().out


def test_geojson_comes_with_an_upright_copy_of_a_rotated_photo(photos, out):
    save_photo(photos / "a.jpg", SHAPE[::-1], exif=exif(6))
    save_photo(photos / "b.jpg")
    for name in "a.jpg", "b.jpg":
        label(photos, name, ("x", ring()))
    assert export(photos, out, kind="geojson") == 0
    assert sorted(x.name for x in out.glob("[ab].*")) == ["a.geojson", "a.jpg", "b.geojson"]
    [feature] = read_json(out / "a.geojson")["features"]
    with Image.open(out / "a.jpg") as copy:
        assert (filled(feature["geometry"], copy.size[::-1]) == ring()).all()
