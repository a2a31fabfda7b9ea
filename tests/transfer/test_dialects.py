"""Variants of COCO, YOLO and labelme, and labels whose photo is in doubt."""

import numpy as np
import pytest

from tests.transfer.foreign import (
    CAT,
    DOG,
    PETS,
    SHAPE,
    coco,
    encoded,
    labelme,
    run_lengths,
    scene,
    yolo,
)

NAMES = "names: [cat, dog]\n"
DOG_BOX = [90, 40, 51, 61]


def with_dog(segmentation, **more):
    content = coco()
    content["annotations"][1] |= {"segmentation": segmentation} | more
    return content


def rle(counts, size=SHAPE):
    return {"size": size, "counts": counts}


DOG_POINTS = np.reshape(coco()["annotations"][1]["segmentation"], (-1, 2))
COCO_DIALECTS = {
    "pairs": with_dog(DOG_POINTS.tolist()),
    "fractions": with_dog([(DOG_POINTS / SHAPE[::-1]).ravel().tolist()]),
    "text": with_dog(str([DOG_POINTS.ravel().tolist()])),
    "counts as words": with_dog(rle(" ".join(map(str, run_lengths(DOG))))),
    "width first": with_dog(rle(run_lengths(DOG), SHAPE[::-1]), bbox=DOG_BOX),
    "along rows": with_dog(rle(run_lengths(DOG, "C")), bbox=DOG_BOX),
    "object first": with_dog(rle([0, *run_lengths(DOG)]), bbox=DOG_BOX),
    "a stale box": with_dog(rle(run_lengths(DOG)), bbox=[1, 1, 5, 5]),
    "an address": coco("https://example.org/set/a.jpg"),
    "an unused background": coco()
    | {"categories": [{"id": 0, "name": "_background_"}, *coco()["categories"]]},
}


@pytest.mark.parametrize("name", COCO_DIALECTS)
def test_coco(desk, name):
    desk.load({"x.json": COCO_DIALECTS[name]})
    assert desk.holds(PETS) and desk.classes() == {1: "cat", 2: "dog"}


def test_a_parent_category_that_one_subset_uses_is_a_class(desk):
    desk.add_photos("a.jpg", "b.jpg")
    categories = [
        {"id": n, "name": x, "supercategory": "pet"} for n, x in enumerate(["pet", "cat", "dog"])
    ]
    used = with_dog(rle(run_lengths(DOG)), category_id=0) | {"categories": categories}
    desk.load({"train/x.json": coco("b.jpg") | {"categories": categories}, "valid/x.json": used})
    assert desk.holds([("cat", CAT), ("pet", DOG)]) and "no class" not in desk.said


def test_a_models_results(desk):
    result = {
        "image_id": "a",
        "category_id": 2,
        "score": 0.9,
        "segmentation": rle(run_lengths(DOG)),
    }
    desk.load({"predictions.json": [result]})
    assert desk.holds([("class 2", DOG)])


def test_categories_that_are_one_off_stop_the_import(desk):
    categories = [{"id": 0, "name": "cat"}, {"id": 1, "name": "dog"}]
    desk.load({"x.json": coco() | {"categories": categories}}, status=2)
    assert "every class would be wrong" in desk.said


def test_a_photo_whose_annotations_may_have_gone_astray_is_not_marked_done(desk):
    desk.add_photos("a.jpg", "b.jpg")
    content = with_dog([[1, 1, 9, 1, 9, 9]], image_id=7)
    content["images"].append({"id": 2, "file_name": "b.jpg"})
    desk.load({"x.json": content})
    assert desk.stored("b.jpg")["status"] == "new"


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("0 0.3 0.5 0.4 0.6 0.2 0.3 2 0.4 0.3 1 0.3 0.7 2 0 0 0", "keypoints"),
        ("0 0.3 0.5 0.4 0.6 0.2 0.3 0.9 0.4 0.3 0.8 0.2 0.7 0.7 0.4 0.7 0.99", "keypoints"),
        ("0 0.3 0.5 0.4 0.6 0.2 0.3 0.4 0.3 0.2 0.7 0.4 0.7", "keypoints"),
        ("0 0.3 0.5 0.4 0.6 0.91", "a box"),
        ("0 0.3 0.5 0.4 0.6 0.91 7", "a box"),
    ],
)
def test_yolo_lines_without_an_outline_need_no_yaml_to_be_seen(desk, line, cause):
    desk.add_photos("a.jpg", "b.jpg")
    desk.load({"labels/a.txt": line, "labels/b.txt": ""}, status=2)
    assert cause in desk.said and desk.stored("b.jpg")["status"] == "new"


def test_a_corner_on_the_lower_edge_is_no_track_id(desk):
    desk.load({"a.txt": "0 0.5 1 0.5 0.5 1 0.5 1 1"})
    assert desk.objects()[0][1][60:, 80:].all() and "confidence" not in desk.said


def test_a_line_that_lost_a_number_is_no_prediction(desk):
    desk.load({"a.txt": yolo("", "0.5"), "classes.txt": "cat\ndog"})
    assert desk.holds(PETS[:1]) and "not pairs" in desk.said


def test_an_outline_after_its_own_box(desk):
    _, *outline = yolo("").split()
    box = f"{40.5 / 160} {55.5 / 120} {40 / 160} {50 / 120}"
    desk.load({"a.txt": f"0 {box} {' '.join(outline)}", "classes.txt": "cat"})
    assert desk.holds(PETS[:1], iou=1)


@pytest.mark.parametrize(
    "yaml",
    [
        "path: pets\ntrain: images",
        "path: ../datasets/pets\ntrain: images\ntest:",
        "train: [gone/images, pets/images]",
        "train: C:\\sets\\pets\\images",
        "train: ../pets/images",
        "validation: pets/list.txt",
    ],
)
@pytest.mark.parametrize("at", ["", "pets.yaml"])
def test_the_yaml_chooses_the_labels(desk, yaml, at):
    desk.add_photos("a.jpg", "b.jpg")
    files = {
        "pets/labels/a.txt": yolo(),
        "cars/labels/b.txt": yolo(),
        "pets/list.txt": "./images/a.jpg",
    }
    desk.load(files | {"pets.yaml": NAMES + yaml}, at=at)
    assert desk.holds(PETS) and desk.holds([], "b.jpg")


def test_each_yaml_names_its_own_labels(desk):
    desk.add_photos("a.jpg", "b.jpg")
    files = {"pets/labels/a.txt": yolo(), "cars/labels/b.txt": yolo("")}
    desk.load(files | {"pets.yaml": NAMES + "train: pets/images"}, at="cars/labels")
    assert desk.holds([("class 0", CAT)], "b.jpg") and desk.command("--undo") == 0
    desk.load({"cars.yaml": "names: [car]\ntrain: cars/images"})
    assert desk.holds(PETS) and desk.holds([("car", CAT)], "b.jpg")


def test_a_yaml_that_names_nothing_here_imports_nothing_else(desk):
    files = {"cars/labels/a.txt": yolo(), "pets.yaml": NAMES + "train: pets/images"}
    desk.load(files, at="pets.yaml", status=2)
    assert "pets/images" in desk.said


def test_labelme_without_pixels_goes_by_size_and_then_by_its_own_name(desk):
    desk.add_photos("1.jpg", "2.jpg")
    desk.put({"3.jpg": scene(3, (60, 80))}, desk.photos)
    desk.load(
        {"1.json": labelme("2.jpg", names=["cat"]), "3.json": labelme("2.jpg", names=["dog"])}
    )
    assert desk.holds(PETS[:1], "1.jpg") and desk.holds(PETS[1:], "2.jpg")
    assert "own name was used" in desk.said


@pytest.mark.parametrize("quality", [None, 60])
def test_an_embedded_photo_outweighs_every_name(desk, quality):
    desk.add_photos("a.jpg", "renamed.jpg")
    same = (desk.photos / "renamed.jpg").read_bytes()
    photo = encoded(scene(1), "JPEG", quality=quality) if quality else same
    desk.load({"a.json": labelme("a.jpg", photo)})
    assert desk.holds(PETS, "renamed.jpg") and desk.holds([]) and "another name" in desk.said


def test_a_brightened_photo_is_still_the_embedded_one(desk):
    desk.load({"a.json": labelme("a.jpg", encoded(scene() // 2))})
    assert desk.holds(PETS)


@pytest.mark.parametrize(
    "files",
    [
        {"a.json": labelme("a.jpg", encoded(scene(5)))},
        {"x.json": coco(), "a.jpg": scene(5)},
        {"labels/a.txt": yolo(), "images/a.jpg": scene(5), "classes.txt": "cat\ndog"},
    ],
)
def test_labels_that_were_drawn_on_another_photo_of_that_name(desk, files):
    desk.load(files, status=2)
    assert "does not look like a.jpg" in desk.said
    desk.load({}, "--as-is")
    assert desk.holds(PETS)


@pytest.mark.parametrize(
    ("name", "photos", "cause"),
    [
        ("upload/7d41e0b9-a.jpg", ["x/a.jpg", "y/a.jpg"], "could belong to"),
        ("7d41e0b9-a.jpg", ["1c2d3e4f-a.jpg"], "no photo"),
        ("20240131-a.jpg", ["a.jpg"], "no photo"),
    ],
)
def test_an_uploads_name_must_fit_just_one_photo(desk, name, photos, cause):
    desk.add_photos(*photos)
    desk.load({"x.json": coco(name)}, status=2)
    assert cause in desk.said


@pytest.mark.parametrize(
    ("name", "photo"),
    [
        ("7d41e0b9-my_pets_1.jpg", "my pets (1).jpg"),
        ("my-pets-1-_png_jpg.rf.0123abcd.jpg", "my pets (1).png"),
        ("upload/a_Xk3Lm9Q.jpg", "a.jpg"),
        ("my%20pets.jpg", "my pets.jpg"),
        ("a.jpg", "7d41e0b9-a.jpg"),
    ],
)
def test_names_before_and_after_an_upload(desk, name, photo):
    desk.add_photos(photo, "other.jpg")
    desk.load({"x.json": coco(name)})
    assert desk.holds(PETS, photo) and "upload" in desk.said


def test_a_list_from_1_does_not_name_yolos_classes_from_0(desk):
    desk.load({"a.txt": yolo(), "classes.csv": "id,name\n1,cat\n2,dog"}, status=2)
    assert "counts from 1" in desk.said


@pytest.mark.parametrize("attributes", [{}, {"occluded": False}])
def test_cvats_masks_are_no_crowds(desk, attributes):
    desk.load({"x.json": with_dog(rle(run_lengths(DOG)), iscrowd=1, attributes=attributes)})
    assert desk.stored()["objects"][1].get("crowd", False) == (not attributes)


def test_subsets_that_repeat_a_name_do_not_both_label_one_photo(desk):
    desk.load({"train.json": coco(), "val.json": with_dog([[1, 1, 9, 1, 9, 9]])}, status=2)
    assert "one at a time" in desk.said
