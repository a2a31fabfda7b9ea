"""Labels that are exported and imported again."""

import shutil

import cv2
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pycocotools import mask as coco_masks

from divseg_engine.core.files.listing import LABELS_FOLDER
from divseg_engine.imaging.masks.outlines import edge_polygons, single_pixel_polygon
from divseg_engine.project.project import LabelProject
from tests.transfer.projects import (
    SHAPE,
    USES_PYCOCOTOOLS,
    box,
    expected,
    export,
    label,
    load,
    make_project,
    objects_of,
    ring,
)

pytestmark = USES_PYCOCOTOOLS

OVERLAPPING = [("coco", "rle"), ("coco", "polygons"), ("labelme", "masks")]
FLAT = [("voc", ""), ("png", "instance")]
BY_CLASS = [("png", "class"), ("png", "grey")]
ALL = [*OVERLAPPING, *FLAT, *BY_CLASS, ("png", "binary"), ("labelme", "polygons"), ("yolo", "")]
NAMES = ["cat", "고양이", "no", "1", "<b>x</b>", "../x"]
SEEDS = st.integers(0, 2**32)


def random_mask(random):
    """From specks to blobs with holes and islands."""
    field = cv2.GaussianBlur(random.random(SHAPE), (0, 0), random.choice([0.2, 1, 3]))
    return field >= np.quantile(field, random.choice([0, 0.2, 0.5, 0.9, 1]))


def random_objects(random, kind):
    names = random.choice(NAMES, random.integers(5), replace=kind not in BY_CLASS).tolist()
    objects, free = [], np.ones(SHAPE, bool)
    for name in names:
        if (mask := random_mask(random) & free).any():
            objects.append((name, mask))
            free = free if kind in OVERLAPPING else free & ~mask
    return objects


def without_labels(project):
    shutil.rmtree(project.folder / LABELS_FOLDER)
    return LabelProject.open(project.folder)


@pytest.mark.parametrize("kind", OVERLAPPING + FLAT + BY_CLASS, ids="-".join)
@settings(max_examples=12)
@given(seed=SEEDS)
def test_lossless_formats_give_back_every_object(tmp_path_factory, kind, seed):
    folder, random = tmp_path_factory.mktemp("trip"), np.random.default_rng(seed)
    photos = {name: random_objects(random, kind) for name in ("a.jpg", "a.png", "x/a.png", "b.png")}
    project = make_project(folder / "photos", photos)
    export(project, folder / "out", *kind, val_share=random.choice([0, 0.5]))
    fresh = without_labels(project)
    assert not load(fresh, kind[0], folder / "out").skipped
    for name, objects in photos.items():
        assert objects_of(fresh, name) == expected(objects)
        assert fresh.read(name).done == (not objects)


@pytest.mark.parametrize("kind", ALL, ids="-".join)
def test_a_ring_keeps_its_hole_and_a_second_import_adds_nothing(tmp_path, kind):
    project = make_project(tmp_path / "photos", {"a.png": [("tyre", ring())]})
    export(project, tmp_path / "out", *kind)
    shutil.copytree(tmp_path / "out", tmp_path / "moved")
    for target in (LabelProject.open(tmp_path / "moved"), project):
        for _ in range(2):
            summary = load(target, kind[0], tmp_path / "moved")
        [photo] = filter(target.has_labels, target.photos())
        assert objects_of(target, photo) == expected([("tyre", ring())])
        assert summary.headline.startswith("Imported 0 objects") and not summary.skipped


@pytest.mark.parametrize("kind", [*OVERLAPPING, *FLAT, ("labelme", "polygons")], ids="-".join)
def test_separate_parts_stay_one_object(tmp_path, kind):
    objects = [("x", box(1, 1, 9, 9) | box(20, 20, 30, 30) | box(35, 2, 36, 3))]
    project = make_project(tmp_path / "photos", {"a.png": objects})
    export(project, tmp_path / "out", *kind)
    fresh = without_labels(project)
    load(fresh, kind[0], tmp_path / "out")
    assert objects_of(fresh, "a.png") == expected(objects)


@pytest.mark.parametrize("kind", OVERLAPPING, ids="-".join)
def test_the_crowd_flag_is_kept(tmp_path, kind):
    project = make_project(tmp_path / "photos", {"a.png": None})
    label(project, "a.png", [("people", ring())], crowd=True)
    export(project, tmp_path / "out", *kind)
    fresh = without_labels(project)
    load(fresh, kind[0], tmp_path / "out")
    assert [item.crowd for item in fresh.read("a.png").objects] == [True]


@settings(max_examples=200)
@given(SEEDS)
def test_polygons_fill_to_the_mask(seed):
    mask = random_mask(np.random.default_rng(seed))
    parts = coco_masks.frPyObjects([part.ravel().tolist() for part in edge_polygons(mask)], *SHAPE)
    assert (coco_masks.decode(coco_masks.merge(parts)) == mask).all()
    polygon = single_pixel_polygon(mask).astype(np.int32)
    filled = cv2.fillPoly(np.zeros(SHAPE, np.uint8), [polygon], 1) > 0
    bridges = cv2.polylines(np.zeros(SHAPE, np.uint8), [polygon], True, 1) > 0
    assert (filled == mask | bridges).all()
    assert cv2.connectedComponents(mask.view(np.uint8))[0] > 2 or (filled == mask).all()
