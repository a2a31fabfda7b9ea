"""Exports for Roboflow, CVAT, detectors, Cellpose, StarDist and QuPath.

`scripts/check_readers.py` runs the tools' own readers. Their steps are repeated here.
"""

import csv
import shutil
from collections import defaultdict
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import shapely
import supervision
import tifffile
from PIL import Image
from pycocotools.coco import COCO

from divseg_engine.project.project import LabelProject
from tests.faults import test_export_properties as scenes
from tests.faults.written import export, imported_again, label
from tests.transfer.projects import (
    SHAPE,
    USES_PYCOCOTOOLS,
    box,
    contents,
    objects_of,
    pixels,
    read_json,
    ring,
    save_photo,
)

pytestmark = USES_PYCOCOTOOLS

RIGHT = box(32, 2, 38, 20)
VOID = box(0, 30, 40, 32)


def filled(geometry, shape):
    """The pixels whose centres lie inside a GeoJSON geometry, which must be valid."""
    polygon = shapely.geometry.shape(geometry)
    assert polygon.is_valid, shapely.is_valid_reason(polygon)
    y, x = np.indices(shape) + 0.5
    return shapely.contains_xy(polygon, x, y)


def uploaded_subset(path):
    """As Roboflow's uploader decides."""
    return next((x for x in ("valid", "train", "test") if x in str(path).lower()), "train")


def check_roboflow(out, pictures):
    for file in out.glob("*/_annotations.coco.json"):
        coco = COCO(file)
        for image in coco.imgs.values():
            found = scenes.Found(file.parent.name, file.with_name(image["file_name"]))
            assert uploaded_subset(found.photo.relative_to(out)) == found.subset
            found.objects = [
                (coco.cats[x["category_id"]]["name"], coco.annToMask(x) > 0, bool(x["iscrowd"]))
                for x in coco.imgToAnns[image["id"]]
            ]
            scenes.check_objects(pictures[found.photo.stem], found, "coco")
            yield found.photo.stem, found.subset.removesuffix("id")


def check_cvat(out, pictures):
    lines = (out / "labelmap.txt").read_text("utf-8").splitlines()[2:]
    names = {n: line.split(":")[0] for n, line in enumerate(lines, 1)} | {255: scenes.VOID}
    assert contents(out / "ImageSets/Main") == contents(out / "ImageSets/Segmentation")
    for listed in (out / "ImageSets/Main").iterdir():
        for stem in listed.read_text("utf-8").splitlines():
            photo = ElementTree.parse(out / f"Annotations/{stem}.xml").findtext("filename")
            assert (out / "JPEGImages" / photo).is_file()
            classes = scenes.texts_for(pixels(out / f"SegmentationClass/{stem}.png"), names)
            assert (classes == pictures[stem].canvas()).all()
            yield stem, listed.stem


def check_boxes(out, pictures):
    for images in (out / "images").iterdir():
        places = images, out / "labels" / images.name, out / "data.yaml"
        loaded = supervision.DetectionDataset.from_yolo(*map(str, places))
        for path, found in loaded.annotations.items():
            wanted = []
            for thing in (x for x in pictures[Path(path).stem].things if not x.crowd):
                y, x = np.nonzero(thing.mask)
                wanted.append((thing.name, [x.min(), y.min(), x.max() + 1, y.max() + 1]))
            names = [loaded.classes[n] for n in found.class_id]
            assert sorted(zip(names, found.xyxy.round(2).tolist(), strict=True)) == sorted(wanted)
            yield Path(path).stem, images.name


def check_labels(photo, mask, picture, void_value):
    labels, owners = tifffile.imread(mask), picture.owners()
    is_void = picture.instances() == scenes.VOID
    assert labels.itemsize == 2 and (labels == np.where(is_void, void_value, owners)).all()
    assert (tifffile.imread(photo) == pixels(picture.path)).all()


def check_cellpose(out, pictures):
    for photo in (x for x in out.glob("*/*.tif") if not x.stem.endswith("_masks")):
        check_labels(photo, photo.with_stem(f"{photo.stem}_masks"), pictures[photo.stem], 0)
        yield photo.stem, photo.parent.name


def check_stardist(out, pictures):
    photos, masks = (sorted(out.glob(f"*/{name}/*.tif")) for name in ("images", "masks"))
    for photo, mask in zip(photos, masks, strict=True):
        check_labels(photo, mask, pictures[photo.stem], -1)
        yield photo.stem, photo.parts[-3]


def check_geojson(out, pictures):
    for file in out.glob("*/*.geojson"):
        found, picture, void = scenes.Found(file.parent.name, file), pictures[file.stem], False
        for feature in read_json(file)["features"]:
            fields, mask = feature["properties"], filled(feature["geometry"], scenes.SHAPE)
            assert len(fields["classification"]["color"]) == 3
            if (name := fields["classification"]["name"]) == "Ignore*":
                void = mask
            else:
                found.objects.append((name, mask, fields.get("iscrowd", False)))
        scenes.check_objects(picture, found, "geojson")
        assert (void == (picture.canvas() == scenes.VOID)).all()
        yield file.stem, found.subset


def check_tables(out, pictures):
    objects, summary = (
        list(csv.DictReader((out / name).read_text("utf-8-sig").splitlines()))
        for name in ("measurements.csv", "summary.csv")
    )
    for stem, subset in {Path(x["photo"]).stem: x["subset"] for x in summary}.items():
        picture = pictures[stem]
        rows = [row for row in objects if Path(row["photo"]).stem == stem]
        assert [
            (int(x["id"]), x["class"], int(x["area"]), int(x["visible_area"])) for x in rows
        ] == [
            (x.id, x.name, x.mask.sum(), (picture.owners() == x.id).sum()) for x in picture.things
        ]
        for row in (row for row in summary if Path(row["photo"]).stem == stem):
            own = [x for x in picture.things if x.name == row["class"]]
            assert int(row["count"]) == sum(not x.crowd for x in own)
            assert int(row["area"]) == np.any([x.mask for x in own], axis=0).sum()
        yield stem, subset


@pytest.fixture(scope="module", params=[1, 2], ids="seed {}".format)
def project(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("project") / "photos"
    return folder, scenes.make_project(folder, request.param)


@pytest.mark.parametrize(
    ("kind", "style", "check"),
    [
        ("coco", "roboflow", check_roboflow),
        ("voc", "cvat", check_cvat),
        ("yolo", "boxes", check_boxes),
        ("png", "tiff", check_cellpose),
        ("png", "stardist", check_stardist),
        ("geojson", "", check_geojson),
        ("csv", "", check_tables),
    ],
)
def test_an_export_holds_what_the_canvas_shows(project, tmp_path, kind, style, check):
    source, pictures = project
    folder = Path(shutil.copytree(source, tmp_path / "photos"))
    out = export(folder, kind, style, "--val", "0.2", "--test", "0.2")
    found, sides = list(check(out, pictures)), defaultdict(set)
    assert sorted(stem for stem, _ in found) == sorted(
        x for x in pictures if pictures[x].is_complete
    )
    for stem, subset in found:
        sides[pictures[stem].scene].add(subset)
        assert pictures[stem].subset in ("", "train", subset)
    assert all(len(subsets) == 1 for subsets in sides.values())
    assert set.union(*sides.values()) == {"train", "val", "test"}


def labelled(folder, names):
    for name in names:
        save_photo(folder / name)
        label(folder, name, ("tyre", ring()), ("=1", RIGHT, {"id": 255}), void=VOID)
    return folder


@pytest.mark.parametrize(
    ("kind", "style"), [("coco", "roboflow"), ("voc", "cvat"), ("png", "tiff"), ("png", "stardist")]
)
def test_an_export_comes_back_the_same(tmp_path, kind, style):
    names = ["a.png", "b.jpg", "mask_1.png", "overlay.png", "d_flows.png", "invalid.png"]
    folder = labelled(tmp_path / "photos", names)
    out = export(folder, kind, style, "--val", "0.2", "--test", "0.2")
    ours, fresh = LabelProject.open(folder), imported_again(folder, out)
    for name in names:
        assert objects_of(fresh, name) == objects_of(ours, name)
        assert (fresh.read(name).void.to_array() == VOID).all()
    subsets = sorted(fresh.read(name).subset for name in names)
    assert subsets == ["test", *["train"] * 4, "val"]


def test_a_word_in_a_name_does_not_move_a_photo_in_roboflow(tmp_path):
    names = ["train/InValid.png", "train/a.png", "val/test.png", "test/terrain_train_valid.png"]
    out = export(labelled(tmp_path / "photos", names), "coco", "roboflow")
    photos = [path.relative_to(out) for path in out.glob("*/*.png")]
    assert [uploaded_subset(path) for path in photos] == [path.parent.name for path in photos]
    assert len(photos) == 4 and (out / "valid/test.png").exists()


def test_cellpose_finds_every_photo_and_no_flows_of_old_masks(tmp_path):
    folder = labelled(tmp_path / "photos", ["a.png", "b_flows.png", "b_flows_image.png"])
    out = export(folder, "png", "tiff")
    (out / "a_flows.tif").write_bytes(b"old")
    (out / "other_flows.tif").write_bytes(b"not ours")
    export(folder, "png", "tiff")
    stems = ["a", "b_flows_image", "b_flows_image_2"]
    assert {path.stem for path in out.glob("*.tif")} == {
        *stems,
        *(f"{stem}_masks" for stem in stems),
        "other_flows",
    }


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_a_grey_photo_beside_its_labels_keeps_its_one_band(tmp_path, dtype):
    samples = np.random.default_rng(0).integers(0, np.iinfo(dtype).max, SHAPE, dtype)
    (folder := tmp_path / "photos").mkdir()
    Image.fromarray(samples).save(folder / "a.png")
    label(folder, "a.png", ("x", ring()))
    out = export(folder, "png", "tiff")
    np.testing.assert_array_equal(tifffile.imread(out / "a.tif"), samples, strict=True)
    np.testing.assert_array_equal(
        tifffile.imread(out / "a_masks.tif"), ring().astype(np.uint16), strict=True
    )
