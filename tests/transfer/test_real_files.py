"""Other tools' own files, from the public test data."""

import numpy as np
import pytest
from pycocotools.coco import COCO

from divseg_engine import load_image
from divseg_engine.imaging.image_file import open_image
from divseg_engine.imaging.scribble_file import read_scribbles
from divseg_engine.project.project import LabelProject
from tests.measures import iou
from tests.transfer.projects import (
    USES_PYCOCOTOOLS,
    export,
    label,
    load,
    objects_of,
    pixels,
    yolo_masks,
)

pytestmark = USES_PYCOCOTOOLS


@pytest.fixture
def imported(shared_data, tmp_path):
    def run(kind):
        project = LabelProject.open(shared_data / "labels" / kind, tmp_path / "labels")
        return project, load(project, kind, project.folder)

    return run


def coco_objects(file):
    coco = COCO(file)
    return sorted(
        (
            coco.imgs[item["image_id"]]["file_name"],
            item["category_id"],
            item["iscrowd"],
            np.packbits(coco.annToMask(item)).tobytes(),
        )
        for item in coco.anns.values()
    )


def test_coco_comes_out_pixel_identical_and_as_good_yolo(imported, tmp_path):
    project, summary = imported("coco")
    original = coco_objects(project.folder / "instances_train2017.json")
    assert not summary.skipped and any(crowd for _, _, crowd, _ in original)
    for style in ("rle", "polygons"):
        export(project, tmp_path / style, "coco", style)
        assert coco_objects(tmp_path / style / "annotations/instances_train.json") == original
    export(project, tmp_path / "yolo", "yolo")
    scores = []
    for file in (tmp_path / "yolo/labels/train").iterdir():
        labels = project.read(f"train2017/{file.stem}.jpg")
        lines = [mask for _, mask in yolo_masks(file, labels.shape)]
        singles = [item.mask.to_array() for item in labels.objects if not item.crowd]
        assert len(lines) == len(singles)
        scores += [max(iou(single, mask) for mask in lines) for single in singles]
    assert len(scores) == sum(not crowd for _, _, crowd, _ in original) and np.mean(scores) >= 0.98


def test_voc(imported):
    project, summary = imported("voc")
    assert not summary.skipped
    for file in (project.folder / "SegmentationObject").iterdir():
        values = pixels(file)
        masks = [
            item.mask.to_array() for item in project.read(f"JPEGImages/{file.stem}.jpg").objects
        ]
        assert np.array_equal(masks, [values == v for v in np.unique(values) if 0 < v < 255])


def test_yolo(imported):
    project, summary = imported("yolo")
    assert not summary.skipped and len(project.classes) == 80
    for photo in project.photos():
        labels = project.read(photo)
        file = project.folder / photo.replace("images", "labels").replace(".jpg", ".txt")
        for item, (number, mask) in zip(
            labels.objects, yolo_masks(file, labels.shape), strict=True
        ):
            assert item.class_id == number + 1 and (item.mask.to_array() == mask).all()


def test_labelme(imported):
    project, summary = imported("labelme")
    assert all(map(project.has_labels, project.photos()))
    assert [name for name, _ in objects_of(project, "instances/2011_000006.jpg")] == [
        *("chair", "person", "person", "person", "person", "sofa")
    ]
    assert len(summary.skipped) == 3
    assert all("no area" in line for line in summary.skipped)
    assert project.read("instances/2011_000006.jpg").void


def test_public_scribbles_and_truth_masks(shared_data, tmp_path):
    project = LabelProject.open(shared_data / "grabcut/images", tmp_path / "labels")
    assert not load(project, "png", shared_data / "grabcut/truth").skipped
    for name in project.photos():
        file, photo = f"{name.rpartition('.')[0]}.png", load_image(project.photo_path(name))
        [item] = project.read(name).objects
        assert (item.mask.to_array() == (pixels(shared_data / "grabcut/truth" / file) == 255)).all()
        for kind in ("scribbles", "scribbles-detailed"):
            path = shared_data / "grabcut" / kind / file
            assert (read_scribbles(path, photo) == pixels(path)).all()


def test_every_kind_of_photo_exports_as_it_is_shown(shared_data, tmp_path):
    project = LabelProject.open(shared_data / "image-files", tmp_path / "labels")
    small = [name for name in project.photos() if not name.startswith(("Landscape", "arrow"))]
    for name in small:
        label(project, name, [], done=True)
    summary = export(project, tmp_path / "out", "labelme")
    stems = dict(line.split(" -> ") for line in summary.renamed)
    assert any("further images" in note for note in summary.notes)
    for name in small:
        stem = stems.get(name, project.photo_path(name).stem)
        [copy] = (tmp_path / "out").glob(f"{stem}.[jp][pn]g")
        shown, plain = load_image(project.photo_path(name)), np.atleast_3d(pixels(copy))
        with open_image(project.photo_path(name)) as file:
            if file.depth:  # These share one scale, and the window stretches each by itself.
                assert (plain.shape, plain.dtype) == (shown.shape, np.uint8), name
                continue
        assert np.abs(plain.astype(int) - shown).mean() < 2, name
