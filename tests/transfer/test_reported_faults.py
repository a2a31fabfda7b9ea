"""Files that public bug reports show other tools to misread."""

import json

import cv2
import numpy as np
import pytest

from tests.transfer.foreign import (
    CAT,
    DOG,
    PETS,
    SHAPE,
    coco,
    disc,
    encoded,
    labelme,
    painted,
    run_lengths,
    scene,
    through_jpeg,
    yolo,
    zipped,
)

COCO, LABELME, PNG, YOLO = (("--format", name) for name in ("coco", "labelme", "png", "yolo"))
DISC = disc(80, 60, 30)


def test_photos_that_traded_names_with_their_labelme_files(desk):
    desk.add_photos("1.jpg", "2.jpg")
    first, second = (encoded(scene(seed), "JPEG", quality=90) for seed in range(2))
    files = {
        "1.json": labelme("2.jpg", first, ["cat"]),
        "2.json": labelme("1.jpg", second, ["dog"]),
    }
    desk.load(files, *LABELME)
    assert desk.holds(PETS[:1], "1.jpg") and desk.holds(PETS[1:], "2.jpg")


def test_a_name_that_an_upload_has_prefixed(desk):
    desk.load({"result.json": coco("media/upload/3/7d41e0b9-a.jpg")}, *COCO)
    assert desk.holds(PETS)


def test_several_masks_beside_their_photo(desk):
    desk.put({"a.png": scene(), "a_mask.png": CAT, "a_mask_1.png": DOG}, desk.photos)
    assert desk.command("--from", desk.photos, *PNG) == 0
    assert desk.holds([("object", CAT), ("object", DOG)], "a.png", iou=1)


def test_a_list_that_gives_colours(desk):
    files = {
        "a.png": painted((0, 128, 0), (128, 0, 0)),
        "x.csv": "name,r,g,b\ncat,0,128,0\ndog,128,0,0",
    }
    desk.load(files, *PNG, "--classes", desk.source / "x.csv")
    assert desk.holds(PETS, iou=1)


def test_the_list_that_roboflow_puts_beside_masks(desk):
    listed = "Pixel Value, Class\n0, background\n1, dog\n2, cat"
    desk.load({"train/a_mask.png": painted(2, 1), "train/_classes.csv": listed}, *PNG)
    assert desk.holds(PETS, iou=1)


def test_a_listed_middle_grey_is_a_class(desk):
    desk.load(
        {"a.png": painted(128, 255), "classes.txt": "0: background\n128: cat\n255: dog"}, *PNG
    )
    assert desk.holds(PETS, iou=1)


def test_a_mask_that_was_a_jpeg(desk):
    desk.load({"a.png": through_jpeg(DISC * np.uint8(255), 95)}, *PNG)
    assert desk.holds([("object", DISC)], iou=1)


def test_a_mask_that_was_resized_smoothly(desk):
    small = 100 * disc(28, 42, 18, (84, 112)) + 200 * disc(84, 42, 18, (84, 112))
    desk.load({"a.png": cv2.resize(small.astype(np.uint8), SHAPE[::-1])}, *PNG)
    assert desk.holds(
        [("class 100", disc(40, 60, 25.7)), ("class 200", disc(120, 60, 25.7))], iou=0.96
    )


def test_a_translucent_layer(desk):
    desk.load({"a.png": (DISC[..., None] * (255, 0, 0, 102)).astype(np.uint8)}, *PNG)
    assert desk.holds([("object", DISC)], iou=1) and desk.stored()["status"] == "started"


def test_a_plots_default_colours(desk):
    desk.load({"a.png": np.uint8([(68, 1, 84, 255), (253, 231, 36, 255)])[DISC * 1]}, *PNG)
    assert desk.holds([("object", DISC)], iou=1)


def test_keypoints_are_no_polygon(desk):
    yaml = "names: [cat]\nkpt_shape: [3, 2]"
    files = {"data.yaml": yaml, "labels/a.txt": "0 0.3 0.5 0.4 0.6 0.2 0.3 0.4 0.3 0.3 0.7"}
    desk.load(files, *YOLO, "--done", status=2)
    assert "keypoints" in desk.said and desk.stored()["status"] == "new"


@pytest.mark.parametrize(
    "endings", [("0.91", "0.87"), ("0.91 1", "0.87 2"), ("3", "1"), ("0.91 1",)]
)
def test_the_endings_of_predictions(desk, endings):
    desk.load({"labels/a.txt": yolo(*endings), "classes.txt": "cat\ndog"}, *YOLO)
    assert desk.holds(PETS[: len(endings)], iou=1)


def test_only_what_the_yaml_names(desk):
    desk.add_photos("pets/images/a.jpg", "cars/images/b.jpg")
    files = {"pets/labels/a.txt": yolo(), "cars/labels/b.txt": yolo()}
    desk.put(
        files | {"pets.yaml": "train: pets/images\nval: pets/images\nnames: [cat, dog]"},
        desk.photos,
    )
    assert desk.command("--from", desk.photos / "pets.yaml", *YOLO) == 0
    assert desk.holds(PETS, "pets/images/a.jpg") and desk.holds([], "cars/images/b.jpg")


def test_a_yaml_with_a_count_and_no_names(desk):
    desk.load({"data.yaml": "train: images\nnc: 1", "labels/a.txt": yolo("")}, *YOLO)
    assert desk.holds([("class 0", CAT)])


def test_an_unused_parent_category(desk):
    content = coco()
    children = [item | {"supercategory": "pets"} for item in content["categories"]]
    content["categories"] = [{"id": 0, "name": "pets", "supercategory": "none"}, *children]
    desk.load({"_annotations.coco.json": content}, *COCO)
    assert desk.classes() == {1: "cat", 2: "dog"} and desk.holds(PETS)


def test_one_file_a_photo(desk):
    image = {"image_id": 7, "file_name": "a.jpg", "width": 160, "height": 120}
    masks = [
        {"id": 1, "segmentation": {"size": SHAPE, "counts": run_lengths(x)}} for x in (CAT, DOG)
    ]
    desk.load({"a.json": {"image": image, "annotations": masks}}, *COCO)
    assert desk.holds([("object", CAT), ("object", DOG)], iou=1)


def test_an_rle_whose_size_is_text(desk):
    content = coco()
    content["annotations"][0]["segmentation"] = {"size": ["120", "160"], "counts": run_lengths(CAT)}
    desk.load({"a.json": content}, *COCO)
    assert desk.holds(PETS)


def test_an_export_that_is_still_zipped(desk):
    desk.load({"x.zip": zipped({"annotations/instances_default.json": coco()})}, *COCO, at="x.zip")
    assert desk.holds(PETS) and "x.zip" in desk.said


# The second byte of 淺 is that of a backslash.
@pytest.mark.parametrize("folder", ["数据", "淺色"])
def test_gbk_in_a_folders_name(desk, folder):
    text = json.dumps(labelme(f"..\\{folder}\\a.jpg"), ensure_ascii=False)
    desk.load({"a.json": text.encode("gbk")}, *LABELME, status=2)
    assert "--encoding" in desk.said
    desk.load({}, *LABELME, "--encoding", "gbk")
    assert desk.holds(PETS)


def test_gbk_in_a_class_name(desk):
    text = json.dumps(labelme()).replace("cat", "猫").replace("dog", "狗")
    desk.load({"a.json": text.encode("gbk")}, *LABELME, status=2)
    assert "--encoding" in desk.said
    desk.load({}, *LABELME, "--encoding", "gbk")
    assert desk.holds([("猫", CAT), ("狗", DOG)])


def test_a_table_of_ids_alone(desk):
    desk.load(
        {"a.png": painted(1, 2), "x.csv": "id\n1\n2\n"}, *PNG, "--classes", desk.source / "x.csv"
    )
    assert desk.classes() == {1: "1", 2: "2"} and desk.holds([("1", CAT), ("2", DOG)])
