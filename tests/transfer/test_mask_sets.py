"""How public sets name, nest and paint their masks."""

import numpy as np
import pytest
from PIL import Image

from tests.transfer.foreign import (
    CAT,
    DOG,
    PETS,
    SHAPE,
    disc,
    encoded,
    painted,
    scene,
    through_jpeg,
)

ONE, TWO = [("object", CAT)], [("object", CAT), ("object", DOG)]
CITY = "ulm_000001_000019"
RIM = disc(80, 60, 34) & ~disc(80, 60, 30)
RED, GREEN, WHITE, PURPLE = (200, 0, 0), (0, 200, 0), (255, 255, 255), (68, 1, 84)

# The photo comes first. A second is there to be mistaken for it.
NAMED = {
    "BUSI": (
        ["benign/benign (1).png", "benign/benign (11).png"],
        {"benign/benign (1)_mask.png": CAT, "benign/benign (1)_mask_1.png": DOG},
        TWO,
    ),
    "Data Science Bowl": (
        ["0a7d30b2/images/0a7d30b2.png"],
        {"0a7d30b2/masks/9f8e7d6c5b.png": CAT, "0a7d30b2/masks/1a2b3c4d5e.png": DOG},
        TWO,
    ),
    "a folder a photo": (["1.jpg", "0.jpg"], {"masks/1/0.png": CAT, "masks/1/1.png": DOG}, TWO),
    "classes in a photo's folder": (["a.jpg"], {"a/cat_1.png": CAT, "a/dog/0.png": DOG}, PETS),
    "a folder a class": (["a.jpg"], {"cat_masks/a.png": CAT, "dog_masks/a.png": DOG}, PETS),
    "photos in a class's folder": (["a.jpg"], {"cat/a/1.png": CAT, "dog/a/1.png": DOG}, PETS),
    "numbered": (["a.jpg"], {"masks/a_1.png": CAT, "masks/a-2.png": DOG}, TWO),
    "CelebAMask-HQ": (
        ["7.jpg", "70.jpg"],
        {"mask-anno/00007_cat.png": CAT, "mask-anno/00007_dog.png": DOG},
        PETS,
    ),
    "pycococreator": (
        ["1000.jpeg"],
        {"annotations/1000_cat_0.png": CAT, "annotations/1000_dog_1.png": DOG},
        PETS,
    ),
    "ISIC": (["ISIC_0000001.jpg"], {"GroundTruth/ISIC_0000001_segmentation.png": CAT}, ONE),
    "CamVid": (["train/0001TP_006690.png"], {"train_labels/0001TP_006690_L.png": CAT}, ONE),
    "DRIVE": (
        ["images/21_training.tif"],
        {"1st_manual/21_manual1.gif": CAT, "2nd_manual/21_manual2.gif": DOG},
        ONE,
    ),
    "CHASE_DB1": (["Image_01L.jpg"], {"Image_01L_1stHO.png": CAT, "Image_01L_2ndHO.png": DOG}, ONE),
    "DeepGlobe": (["104_sat.jpg", "10_sat.jpg"], {"104_mask.png": CAT}, ONE),
    "Carvana": (["train/0cdf_01.jpg"], {"train_masks/0cdf_01_mask.gif": CAT}, ONE),
    "Kvasir": (["images/cju0.jpg"], {"masks/cju0.jpg": CAT}, ONE),
    "nnU-Net": (["imagesTr/case_001_0000.png"], {"labelsTr/case_001.png": painted(1, 0)}, ONE),
    "other prefixes": (["images/image_07.jpg"], {"masks/mask_7.png": CAT}, ONE),
    "a folder a case": (["case2/scan.png", "case1/scan.png"], {"case2/mask.png": CAT}, ONE),
    "subsets that repeat names": (
        ["val/images/a.jpg", "train/images/a.jpg"],
        {"val/masks/a.png": CAT},
        ONE,
    ),
    "MVTec": (
        ["test/cut/000.png", "train/good/000.png"],
        {"ground_truth/cut/000_mask.png": CAT},
        ONE,
    ),
    "DAVIS": (
        ["JPEGImages/480p/bear/00000.jpg", "JPEGImages/480p/bus/00000.jpg"],
        {"Annotations/480p/bear/00000.png": CAT},
        ONE,
    ),
    "Oxford Pets": (["images/pug_1.jpg"], {"annotations/trimaps/pug_1.png": painted(1, 3, 2)}, ONE),
    "instances": (["a.jpg"], {"instances/a.png": painted(1, 2)}, TWO),
    "classes and instances": (
        ["a.jpg"],
        {
            "semantic/a.png": painted(1, 1),
            "instance/a.png": painted(5, 6),
            "semantic_rgb/a.png": painted(RED, RED),
        },
        TWO,
    ),
    "Cityscapes": (
        [f"leftImg8bit/val/ulm/{CITY}_leftImg8bit.png"],
        {
            f"gtFine/val/ulm/{CITY}_gtFine_labelIds.png": painted(26, 26, 1),
            f"gtFine/val/ulm/{CITY}_gtFine_instanceIds.png": np.uint16([1, 26000, 26001])[
                CAT + 2 * DOG
            ],
            f"gtFine/val/ulm/{CITY}_gtFine_color.png": painted((0, 0, 142), (0, 0, 142)),
        },
        [("car", CAT), ("car", DOG)],
    ),
}


@pytest.mark.parametrize("where", ["among the photos", "elsewhere"])
@pytest.mark.parametrize("name", NAMED)
def test_names_and_folders(desk, name, where):
    photos, files, wanted = NAMED[name]
    desk.add_photos(*photos)
    home = desk.source if where == "elsewhere" else desk.photos
    desk.put(files, home)
    assert desk.command("--from", home) == 0, desk.said
    assert desk.holds(wanted, photos[0], iou=0.99) and "Skipped" not in desk.said
    assert all(desk.holds([], other) for other in photos[1:])


@pytest.mark.parametrize(
    ("photos", "absent"), [(["a.jpg", "a_1.jpg"], "a_2"), (["a.jpg", "b.jpg"], "a_copy")]
)
def test_the_mask_of_an_absent_photo_goes_to_no_other(desk, photos, absent):
    desk.add_photos(*photos)
    desk.load(
        {f"{stem}.png": CAT for stem in (photo[:-4] for photo in photos)} | {f"{absent}.png": DOG}
    )
    assert desk.holds(ONE) and f"is named '{absent}'" in desk.said


def unnamed(cat, dog):
    return [(f"class {cat}", CAT), (f"class {dog}", DOG)]


ROAD = [("cat", CAT), ("road", ~(CAT | DOG)), ("dog", DOG)]
PAINTED = {
    "black on white": (painted(0, 255, 255), None, ONE),
    "1 and 2": (painted(2, 1, 1), None, ONE),
    "colours on white": (painted(RED, GREEN, WHITE), None, [("#c80000", CAT), ("#00c800", DOG)]),
    "a plot of two classes": (
        painted((33, 145, 140), (253, 231, 36), PURPLE),
        None,
        [("#21918c", CAT), ("#fde724", DOG)],
    ),
    "a plot made grey": (painted(215, 30, 30), None, ONE),
    "grey that is an object": (painted(128, 255), None, unnamed(128, 255)),
    "grey that is a band": (
        (128 * RIM + 255 * disc(80, 60, 30)).astype(np.uint8),
        None,
        [("object", disc(80, 60, 30))],
    ),
    "numbers in the red channel": (painted((1, 0, 0), (2, 0, 0)), "cat\ndog", PETS),
    "a listed white ground": (painted(0, 1, 255), "0 cat\n1 dog\n255 background", PETS),
    "a listed ground that comes last": (painted(0, 1, 2), "cat\ndog\nbackground", PETS),
    "a list from 0 for masks from 1": (painted(1, 2), "0: cat\n1: dog", PETS),
    "0 is a class": (painted(0, 2, 1), "cat\nroad\ndog", ROAD),
    "black is a class": (painted(0, GREEN, RED), "cat 0 0 0\nroad 200 0 0\ndog 0 200 0", ROAD),
    "only white, of two greys": (painted(0, 255), "128: cat\n255: dog", PETS[1:]),
    "a listed void": (painted(1, 2), "1: cat\n2: ignore", PETS[:1]),
    "listed colours after JPEG": (
        through_jpeg(painted(RED, GREEN), 90),
        "dog #00c800\ncat #c80000",
        PETS,
    ),
    "listed greys after JPEG": (through_jpeg(painted(90, 180), 80), "90 cat\n180 dog", PETS),
    "two layers": (painted((200, 0, 0, 60), (0, 200, 0, 255)), "cat,200,0,0\ndog,0,200,0", PETS),
}


@pytest.mark.parametrize("name", PAINTED)
def test_values_and_colours(desk, name):
    mask, listed, wanted = PAINTED[name]
    desk.load({"a.png": mask} | ({"classes.txt": listed} if listed else {}))
    assert desk.holds(wanted, iou=0.97)


def test_the_ground_can_be_named(desk):
    desk.load({"a.png": painted(0, 2, 1)}, status=2)
    assert "--background 1" in desk.said
    desk.load({}, "--background", "1")
    assert desk.holds(unnamed(0, 2))


def test_an_empty_plot_is_an_empty_photo(desk):
    desk.add_photos("a.jpg", "b.jpg")
    desk.load({"a.png": painted((253, 231, 36), PURPLE, PURPLE), "b.png": painted(*[PURPLE] * 3)})
    assert desk.holds(ONE) and desk.holds([], "b.jpg")


def test_hundreds_of_values_that_count_up_are_objects(desk):
    cells = np.kron(np.arange(1, 301).reshape(15, 20), np.pad(np.ones((4, 4)), 2))
    desk.load({"a.png": cells.astype(np.uint16)})
    assert len(desk.stored()["objects"]) == 300 and desk.classes() == {1: "object"}


def test_each_page_of_a_photos_mask_is_a_class(desk):
    dog = Image.fromarray(DOG * np.uint8(255))
    desk.load({"a.tif": encoded(CAT, "TIFF", save_all=True, append_images=[dog])})
    assert desk.holds([("class 1", CAT), ("class 2", DOG)], iou=1)


def sprinkled():
    values = np.zeros(SHAPE, np.uint8)
    values[4::8, 4::10] = np.arange(1, 241).reshape(15, 16)
    return values


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ({"a.png": sprinkled()}, "single pixels"),
        ({"a.png": through_jpeg(painted(1, 2), 90) + through_jpeg(painted(9, 0), 50)}, "blurred"),
        ({"masks/a.jpg": painted(1, 2)}, "blurred"),
        ({"a.png": painted(0, 0)}, "nothing on them"),
        ({"a.png": painted(255, 255, 255)}, "--as-is"),
        ({"a.png": painted(1, 1, 1), "classes.txt": "cat"}, "whole photo"),
        ({"masks/a.png": scene(3)}, "looks like a picture"),
    ],
)
def test_what_no_real_set_gives_stops_with_its_cause(desk, files, cause):
    desk.load(files, status=2)
    assert cause in desk.said and desk.stored()["status"] == "new"


def test_as_is_takes_an_empty_mask_at_its_word(desk):
    desk.load({"a.png": painted(0, 0)}, "--as-is", "--done")
    assert desk.stored()["status"] == "done"


def test_a_mostly_empty_set_is_marked_done_only_when_asked(desk):
    desk.add_photos(*(f"{n}.jpg" for n in range(20)))
    desk.load({f"{n}.png": CAT & (n == 0) for n in range(20)})
    assert desk.stored("1.jpg")["status"] == "new" and "--done" in desk.said
    desk.load({}, "--done")
    assert desk.stored("1.jpg")["status"] == "done"


def test_a_value_is_one_class_in_every_folder(desk):
    desk.add_photos("day/a.jpg", "night/a.jpg")
    desk.load({"day/a.png": painted(1, 2), "night/a.png": painted(0, 2)})
    assert desk.holds(unnamed(1, 2), "day/a.jpg") and desk.holds(unnamed(1, 2)[1:], "night/a.jpg")


def test_a_listed_folder_names_its_masks_of_0_and_1(desk):
    desk.load({"dog/a.png": painted(0, 1), "classes.txt": "cat\ndog"})
    assert desk.holds(PETS[1:])
