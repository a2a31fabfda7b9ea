"""What each format says about void, crowds, covered objects, class numbers and names."""

import numpy as np
import pytest
from pycocotools.coco import COCO

from divseg_engine.project.labels.classes import Classes, LabelClass
from divseg_engine.project.project import LabelProject
from tests.faults.written import export, imported_again, label, run_export
from tests.transfer.projects import (
    USES_PYCOCOTOOLS,
    VOC,
    box,
    pixels,
    read_json,
    ring,
    save_photo,
    yolo_masks,
)

pytestmark = USES_PYCOCOTOOLS

LEFT, RIGHT, STRIP = box(2, 2, 12, 12), box(20, 15, 35, 30), box(0, 10, 40, 14)
VOC_CLASSES, VOC_OBJECTS = f"{VOC}/SegmentationClass/a.png", f"{VOC}/SegmentationObject/a.png"
DAVIS = "Annotations/Full-Resolution/photo_a/00000.png"
OBJECT_MASKS = [
    ("voc", "", VOC_OBJECTS),
    ("png", "instance", "masks/a.png"),
    ("png", "davis", DAVIS),
]
CLASS_MASKS = [("voc", "", VOC_CLASSES), *(("png", x, "masks/a.png") for x in ("class", "grey"))]
NO_SPLIT = "--val", "0"


@pytest.fixture
def folder(tmp_path):
    save_photo(tmp_path / "photos" / "a.png")
    return tmp_path / "photos"


def coco_of(folder, style=""):
    return COCO(export(folder, "coco", style, *NO_SPLIT) / "annotations/instances_train.json")


def yolo_of(folder):
    """YOLO needs a second photo, for validation."""
    save_photo(folder / "b.png")
    label(folder, "b.png")
    [file] = export(folder, "yolo").rglob("a.txt")
    return yolo_masks(file)


def set_classes(folder, *classes):
    project = LabelProject.open(folder)
    project.class_store.change(lambda _: Classes(classes))
    project.save_classes()


def dot(number):
    return box(number % 40, number // 40, number % 40 + 1, number // 40 + 1)


def found_in(project):
    objects = project.read("a.png").objects
    return {(project.classes[x.class_id].name, x.mask.to_array().tobytes()) for x in objects}


def as_found(*objects):
    return {(name, mask.tobytes()) for name, mask in objects}


@pytest.mark.parametrize(
    ("kind", "style", "file", "cat", "void"),
    [
        *((*each, 1, 255) for each in CLASS_MASKS + OBJECT_MASKS),
        ("png", "grey16", "masks/a.png", 1, 65535),
        ("png", "binary", "masks/a.png", 255, 128),
    ],
)
def test_void_stays_void_in_a_mask(folder, kind, style, file, cat, void):
    label(folder, "a.png", ("cat", LEFT), void=STRIP)
    mask = pixels(export(folder, kind, style, *NO_SPLIT) / file)
    assert (mask == np.where(LEFT, cat, void * STRIP)).all()


@pytest.mark.parametrize(
    ("kind", "style"),
    [
        *(("coco", ""), ("voc", ""), ("labelme", "masks"), ("labelme", "polygons")),
        *(("png", style) for style in ("class", "grey", "grey16", "instance", "binary", "davis")),
    ],
)
def test_void_comes_back_as_void(folder, kind, style):
    label(folder, "a.png", ("cat", LEFT), void=STRIP)
    again = imported_again(folder, export(folder, kind, style, *NO_SPLIT))
    assert found_in(again) == as_found(("cat", LEFT))
    assert [item.name for item in again.classes] == ["cat"]
    assert (again.read("a.png").void.to_array() == STRIP & ~LEFT).all()


def test_void_is_never_an_object(folder):
    label(folder, "a.png", ("cat", LEFT), void=STRIP)
    coco = coco_of(folder)
    assert len(coco.anns) == len(yolo_of(folder)) == 1 and "void" in coco.imgs[1]
    shapes = read_json(export(folder, "labelme") / "a.json")["shapes"]
    assert [shape["label"] for shape in shapes] == ["__ignore__", "cat"]


def test_a_crowd_is_left_out_of_yolo(folder, capsys):
    label(folder, "a.png", ("cat", LEFT), ("cat", RIGHT, {"crowd": True}))
    [(_, mask)] = yolo_of(folder)
    said = capsys.readouterr().out
    assert (mask == LEFT).all()
    assert "Exported 1 object " in said and "a.png: object #2 (cat) is a crowd" in said


@pytest.mark.parametrize(("kind", "style", "file"), OBJECT_MASKS)
def test_a_crowd_is_void_in_an_instance_mask(folder, kind, style, file):
    label(folder, "a.png", ("cat", LEFT), ("cat", RIGHT, {"crowd": True}))
    assert (pixels(export(folder, kind, style, *NO_SPLIT) / file) == LEFT + 255 * RIGHT).all()


def test_the_cutout_of_a_crowd_is_marked(folder):
    label(folder, "a.png", ("cat", LEFT), ("cat", RIGHT, {"crowd": True}))
    index = read_json(export(folder, "cutout") / "cutouts.json")
    assert [item.get("crowd") for item in index] == [None, True]


def test_a_crowd_comes_back_from_voc_as_a_crowd(folder):
    label(folder, "a.png", ("cat", LEFT), ("cat", RIGHT, {"crowd": True}), void=STRIP)
    again = imported_again(folder, export(folder, "voc", "", *NO_SPLIT)).read("a.png")
    assert [(x.crowd, x.mask.area) for x in again.objects] == [(False, 100), (True, 225)]
    assert (again.void.to_array() == STRIP & ~LEFT).all()


@pytest.mark.parametrize(("kind", "style", "file"), CLASS_MASKS + OBJECT_MASKS)
def test_an_object_that_others_cover_is_named_and_not_counted(folder, capsys, kind, style, file):
    shirt, trousers = box(5, 2, 20, 15), box(5, 15, 20, 30)
    label(folder, "a.png", ("person", shirt | trousers), ("shirt", shirt), ("trousers", trousers))
    assert len(np.unique(pixels(export(folder, kind, style, *NO_SPLIT) / file))) == 3
    said = capsys.readouterr().out
    assert "Exported 2 objects" in said and "a.png: object #1 (person) is wholly covered" in said


def test_z_order_holds_in_every_format_that_has_an_order(folder):
    cat, dog = box(2, 2, 30, 30), box(25, 10, 35, 20)
    label(folder, "a.png", ("cat", cat, {"z_order": 1}), ("dog", dog))
    for kind, style, file in CLASS_MASKS + OBJECT_MASKS:
        mask = pixels(export(folder, kind, style, *NO_SPLIT) / file)
        assert (mask == np.where(cat, 1, 2 * dog)).all()
    shapes = read_json(export(folder, "labelme") / "a.json")["shapes"]
    assert [shape["label"] for shape in shapes] == ["dog", "cat"]
    assert [item["category_id"] for item in coco_of(folder).anns.values()] == [2, 1]
    for kind in ("coco", "labelme"):
        again = imported_again(folder, export(folder, kind, "", *NO_SPLIT)).read("a.png")
        assert [(x.mask.area, x.z_order) for x in again.objects] == [(100, 0), (784, 1)]
    assert [number for number, _ in yolo_of(folder)] == [1, 0]


def test_coco_has_polygons_by_default_and_rle_for_crowds(folder):
    label(folder, "a.png", ("cat", ring() | dot(39)), ("cat", box(32, 20, 40, 30), {"crowd": True}))
    coco = coco_of(folder)
    single, crowd = coco.anns.values()
    # Detectron2 and MMDetection drop any other polygon.
    assert [len(x) >= 6 and len(x) % 2 == 0 for x in single["segmentation"]] == [True, True]
    assert (coco.annToMask(single) == ring() | dot(39)).all()
    assert crowd["iscrowd"] == 1 and (coco.annToMask(crowd) == box(32, 20, 40, 30)).all()
    assert isinstance(crowd["segmentation"], dict)


def test_imported_fields_are_written_back_to_coco_but_replace_nothing(folder):
    pose = {"keypoints": [3, 4, 2], "num_keypoints": 1}
    fields = {"attributes": {"age": 3}, "imported": {"coco": pose | {"id": 9, "area": 1}}}
    label(folder, "a.png", ("cat", LEFT, fields), imported={"coco": {"weather": "fog"}})
    kind = {"supercategory": "animal", "keypoints": ["nose"]}
    cat = LabelClass(1, "cat", "#112233", imported={"coco": kind})
    set_classes(folder, cat)
    coco = coco_of(folder)
    assert coco.anns[9].items() >= (pose | {"attributes": {"age": 3}, "area": 100}).items()
    assert coco.cats[1] == {"id": 1, "name": "cat"} | kind
    assert coco.imgs[1]["weather"] == "fog"


def test_an_incomplete_photo_comes_back_from_coco_as_incomplete(folder):
    label(folder, "a.png", ("cat", LEFT), done=False, lacks_object=True)
    out = export(folder, "coco", "", "--with-incomplete")
    assert imported_again(folder, out).read("a.png").lacks_object


def test_attributes_go_to_labelme_and_come_back(folder):
    attributes = {"occluded": True, "description": "asleep", "age": 3, "draft": True}
    label(folder, "a.png", ("cat", LEFT, {"attributes": attributes}))
    out = export(folder, "labelme")
    [shape] = read_json(out / "a.json")["shapes"]
    assert (shape["flags"], shape["description"]) == ({"occluded": True}, "asleep")
    [again] = imported_again(folder, out).read("a.png").objects
    assert again.attributes == attributes and not again.draft


def test_a_labelme_group_recurs_only_if_it_is_a_track(folder):
    for name in ("f1.png", "f2.png"):
        save_photo(folder / name)
        label(folder, name, ("cat", LEFT), ("dog", RIGHT, {"track": 1}))
    files = export(folder, "labelme").glob("*.json")
    groups = [shape["group_id"] for file in files for shape in read_json(file)["shapes"]]
    assert sorted(groups) == [1, 1, 2, 3]


@pytest.mark.parametrize("style", ["class", "grey"])
def test_class_257_has_a_value_that_8_bits_hold(folder, style):
    classes = [LabelClass(1, "cat", "#112233"), LabelClass(257, "dog", "#445566")]
    set_classes(folder, *classes)
    label(folder, "a.png", ("cat", LEFT), ("dog", RIGHT))
    out = export(folder, "png", style)
    values = {item["name"]: item["value"] for item in read_json(out / "classes.json")["classes"]}
    assert values == {"cat": 1, "dog": 2}
    assert (pixels(out / "masks/a.png").astype(np.uint8) == LEFT + 2 * RIGHT).all()
    assert found_in(imported_again(folder, out)) == as_found(("cat", LEFT), ("dog", RIGHT))


def test_more_than_254_classes_need_16_bit_masks_to_be_asked_for(folder, tmp_path, capsys):
    objects = [(f"c{number}", dot(number)) for number in range(300)]
    label(folder, "a.png", *objects)
    assert run_export(folder, tmp_path / "out", "png") == 2
    assert "--style grey16" in capsys.readouterr().err
    out = export(folder, "png", "grey16")
    assert pixels(out / "masks/a.png").ravel()[:300].tolist() == list(range(1, 301))
    assert found_in(imported_again(folder, out)) == as_found(*objects)


@pytest.mark.parametrize(("kind", "style", "file"), OBJECT_MASKS[:2])
def test_an_instance_keeps_its_value_when_others_are_deleted(folder, kind, style, file):
    label(folder, "a.png", ("cat", LEFT, {"id": 2}), ("dog", RIGHT, {"id": 4}))
    out = export(folder, kind, style, *NO_SPLIT)
    assert (pixels(out / file) == 2 * LEFT + 4 * RIGHT).all()
    assert found_in(imported_again(folder, out)) == as_found(("cat", LEFT), ("dog", RIGHT))


@pytest.mark.parametrize(("kind", "style", "file"), OBJECT_MASKS)
def test_every_instance_value_can_be_traced_to_its_object(folder, kind, style, file):
    masks = {1: dot(0), 255: dot(2), 700: dot(4), 90_000: dot(6)}
    label(folder, "a.png", *(("cat", x, {"id": key}) for key, x in masks.items()), void=STRIP)
    out = export(folder, kind, style, *NO_SPLIT)
    if kind == "voc":
        [ids] = read_json(out / VOC / "object_ids.json").values()
    else:
        [ids] = read_json(out / "classes.json")["object_ids"].values()
    assert sorted(ids.values()) == sorted(masks)
    assert all(((pixels(out / file) == int(value)) == masks[x]).all() for value, x in ids.items())
    assert found_in(imported_again(folder, out)) == as_found(*(("cat", x) for x in masks.values()))


def test_objects_that_voc_has_no_value_for_are_named(folder, capsys):
    label(folder, "a.png", *(("cat", dot(number)) for number in range(255)))
    export(folder, "voc", "", *NO_SPLIT)
    said = capsys.readouterr().out
    assert "Exported 254 objects" in said and "a.png: object #255 (cat) is void" in said


@pytest.mark.parametrize(
    ("kind", "reserved"),
    [("labelme", ["_background_", "__ignore__"]), ("voc", ["background", "ignored"])],
)
def test_classes_with_reserved_names_are_renamed_and_named(folder, capsys, kind, reserved):
    names = [*reserved, f"{reserved[0]}_2", "void"]
    label(folder, "a.png", *((name, dot(2 * n)) for n, name in enumerate(names)), void=STRIP)
    out = export(folder, kind, "", *NO_SPLIT)
    said, new = capsys.readouterr().out, [f"{reserved[0]}_3", f"{reserved[1]}_2", *names[2:]]
    assert all(f"{a!r}, which became {b!r}" in said for a, b in zip(reserved, new, strict=False))
    expected = as_found(*((name, dot(2 * n)) for n, name in enumerate(new)))
    assert found_in(imported_again(folder, out)) == expected


@pytest.mark.parametrize(
    "stem", ["a\u2028b", "a\u2029b", "a\x85b", "\ufeffa", "\u3000a\xa0", "#a"], ids=ascii
)
def test_a_list_has_one_line_for_a_photo_of_any_name(tmp_path, stem):
    folder = tmp_path / "photos"
    save_photo(folder / f"{stem}.png")
    label(folder, f"{stem}.png", ("cat", LEFT))
    for kind, style, listed, photo in (
        ("voc", "", f"{VOC}/ImageSets/Segmentation/train.txt", VOC + "/JPEGImages/{}.jpg"),
        ("png", "davis", "ImageSets/2017/train.txt", "JPEGImages/Full-Resolution/{}/00000.jpg"),
    ):
        out = export(folder, kind, style, *NO_SPLIT)
        [line] = (out / listed).read_text("utf-8-sig").splitlines()
        assert (out / photo.format(line.strip())).is_file() and not line.startswith("#")
        assert len(imported_again(folder, out).read(f"{stem}.png").objects) == 1
