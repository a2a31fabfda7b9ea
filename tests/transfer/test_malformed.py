"""Damaged label files are read, listed as skipped, or refused with our own error."""

import base64
import contextlib
import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from divseg_engine import InputError
from divseg_engine.formats.class_lists.files import read_class_list
from divseg_engine.imaging.rasters import encode_mask
from divseg_engine.project.project import LabelProject
from tests.project.malformed import damaged_bytes, damaged_tree
from tests.transfer.projects import VOC, box, export, load, make_project, read_json, ring
from tests.transfer.test_tools_layouts import LAYOUTS

COCO = "annotations/instances_train.json"
EXAMPLES = settings(max_examples=40)
SHAPES = [
    {"label": "a", "shape_type": "circle", "points": [[9, 9], [12, 12]], "group_id": 1},
    {"label": "_background_", "shape_type": "rectangle", "points": [[1, 1], [8, 8]]},
    {"label": "b", "points": [[1, 1], [20, 3], [9, 20]], "flags": {}},
]
XML = b'<?xml version="1.0"?><a><object><name>x</name></object></a>'


def prepared(folder, kind, style):
    project = make_project(folder / "photos", {"a.png": [("x", ring()), ("y", box(33, 1, 38, 5))]})
    export(project, folder / "out", kind, style)
    project.labels_path("a.png").unlink()
    return project


def survives(project, kind, source):
    with contextlib.suppress(InputError):
        "\n".join(load(project, kind, source).lines()).encode()
    # Whatever came in, the project can still be read.
    again = LabelProject.open(project.folder)
    for photo in filter(again.has_labels, again.photos()):
        labels = again.read(photo)
        assert all(item.mask and item.mask.shape == labels.shape for item in labels.objects)
        again.labels_path(photo).unlink()


@pytest.mark.parametrize(
    ("kind", "style", "name"),
    [
        ("coco", "rle", COCO),
        ("coco", "polygons", COCO),
        ("labelme", "masks", "a.json"),
        ("labelme", "polygons", "a.json"),
        ("png", "instance", "classes.json"),
        ("png", "class", "classes.json"),
        ("yolo", "", "data.yaml"),
    ],
)
def test_odd_values(tmp_path, kind, style, name):
    project, file = prepared(tmp_path, kind, style), tmp_path / "out" / name
    tree = {"path": "..", "names": {"0": "x", "1": "y"}} if kind == "yolo" else read_json(file)
    if (kind, style) == ("labelme", "polygons"):
        tree |= {"shapes": SHAPES, "imageData": base64.b64encode(encode_mask(ring())).decode()}

    @EXAMPLES
    @given(damaged_tree(tree))
    def check(damaged):
        file.write_text(json.dumps(damaged))
        survives(project, kind, file if kind == "yolo" else tmp_path / "out")

    check()


@pytest.mark.parametrize(
    ("kind", "name"),
    [
        ("coco", COCO),
        ("labelme", "a.json"),
        ("yolo", "data.yaml"),
        ("yolo", "labels/train/a.txt"),
        ("voc", f"{VOC}/labelmap.txt"),
        ("voc", f"{VOC}/SegmentationClass/a.png"),
        ("voc", f"{VOC}/Annotations/a.xml"),
        ("png", "masks/a.png"),
    ],
)
def test_damaged_bytes(tmp_path, kind, name):
    project, file = prepared(tmp_path, kind, ""), tmp_path / "out" / name
    if file.suffix == ".xml":
        (tmp_path / "out" / VOC / "SegmentationClass/a.png").unlink()
        file.parent.mkdir()
        file.write_bytes(XML)

    @EXAMPLES
    @given(damaged_bytes(file.read_bytes()))
    def check(damaged):
        file.write_bytes(damaged)
        survives(project, kind, tmp_path / "out")

    check()


def test_damaged_class_lists(tmp_path):
    tree = {"categories": [{"id": 1, "name": "a", "color": [1, 2, 3]}, {"id": 2, "name": "b"}]}
    lines = st.sampled_from([b"a:1,2,3::\nb:4,5,6::\n", b'id,name\n1,"a"\n2,b\n', b"0 a\n1 b\n"])
    texts = st.tuples(st.sampled_from(["a.txt", "a.csv"]), lines.flatmap(damaged_bytes))
    trees = damaged_tree(tree).map(lambda content: json.dumps(content).encode())

    @settings(max_examples=200)
    @given(texts | st.tuples(st.sampled_from(["a.json", "a.yaml"]), trees))
    def check(file):
        (tmp_path / file[0]).write_bytes(file[1])
        with contextlib.suppress(InputError):
            assert all(item.name.encode() for item in read_class_list(tmp_path / file[0]))

    check()


@pytest.mark.parametrize(
    ("layout", "name"),
    [
        ("CVAT for images", "annotations.xml"),
        ("CVAT Ultralytics", "data.yaml"),
        ("CVAT Ultralytics", "train.txt"),
        ("Label Studio JSON", "project-1.json"),
        ("Label Studio JSON-MIN", "x.json"),
        ("COCO panoptic", "panoptic_val.json"),
        ("X-AnyLabeling masks", "mask_color_map.json"),
        ("Ultralytics semantic", "data.yaml"),
    ],
)
def test_other_tools_damaged_files_get_status_0_or_2(desk, layout, name):
    desk.load(LAYOUTS[layout], "--dry-run")
    content = LAYOUTS[layout][name]

    @EXAMPLES
    @given(damaged_bytes(content.encode()) if isinstance(content, str) else damaged_tree(content))
    def check(damaged):
        desk.put({name: damaged if isinstance(damaged, bytes) else json.dumps(damaged)})
        status = desk.command("--from", desk.source, "--dry-run")
        assert (status, "divseg: " in desk.said) in ((0, False), (2, True))

    check()
