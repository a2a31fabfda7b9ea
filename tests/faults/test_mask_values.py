"""Masks whose values say more than a class: void, objects and tracks."""

import io

import numpy as np
import pytest
import tifffile
from PIL import Image

from divseg_engine.cli.main import main
from divseg_engine.imaging.label_map import VOC_PALETTE
from tests.faults.label_files import BAND, column, subsets, void
from tests.transfer.foreign import CAT, DOG, PETS, Desk, painted, yolo


def values(cat, dog, band=0, ground=0, dtype=np.uint16):
    return np.array([ground, cat, dog, band], dtype)[CAT + 2 * DOG + 3 * BAND]


def with_palette(pixels):
    image, stream = Image.fromarray(pixels.astype(np.uint8)), io.BytesIO()
    image.putpalette(VOC_PALETTE.tobytes())
    image.save(stream, "PNG")
    return stream.getvalue()


def geotiff(pixels, no_data, **options):
    stream = io.BytesIO()
    tifffile.imwrite(stream, pixels, extratags=[(42113, "s", 0, no_data, True)], **options)
    return stream.getvalue()


@pytest.mark.parametrize(
    "files",
    [
        {"SegmentationClass/a.png": with_palette(values(8, 12, 255))},
        {
            "SegmentationClass/a.png": with_palette(values(8, 12, 255)),
            "SegmentationObject/a.png": with_palette(values(1, 2, 255)),
        },
        {"a.png": with_palette(values(1, 2, 255)), "classes.txt": "background\ncat\ndog"},
        *(
            {"a.png": with_palette(values(1, 2, 3)), "classes.txt": f"background\ncat\ndog\n{x}"}
            for x in ("void", "ignore", "unlabelled", "Unlabeled")
        ),
    ],
)
def test_void_in_a_mask_stays_void(desk, files):
    desk.load(files)
    assert desk.holds(PETS, iou=1)
    assert np.array_equal(void(desk), BAND)


def test_unlabelled_is_void_unless_it_surrounds_the_objects(desk):
    desk.add_photos("a.jpg", "b.jpg")
    names = "unlabelled\ncat\ndog\ngrass"
    desk.load({"1/a.png": values(1, 2, 0, 3, np.uint8), "1/classes.txt": names}, at="1")
    desk.load({"2/b.png": painted(1, 2), "2/classes.txt": names}, at="2")
    assert np.array_equal(void(desk), BAND)
    assert not void(desk, "b.jpg").any()


@pytest.mark.parametrize(
    ("dtype", "no_data"),
    [
        *((np.uint8, x) for x in ("15", "255", "1")),
        (np.int8, "-1"),
        (np.int16, "-9999"),
        (np.uint16, "65535"),
        (np.uint32, "4294967295"),
        (np.int32, "-2147483648"),
        (np.float32, "nan"),
        (np.float32, "-3.4028235e+38"),
        (np.float32, "-9999.9"),
        (np.float64, "-inf"),
    ],
)
def test_no_data_of_a_geotiff_is_void(desk, dtype, no_data):
    pixels = values(2, 3, float(no_data), dtype=dtype)
    desk.load({"a.tif": geotiff(pixels, no_data)})
    assert desk.holds([("class 2", CAT), ("class 3", DOG)], iou=1)
    assert np.array_equal(void(desk), BAND)


def test_no_data_of_a_geotiff_with_a_palette_is_void(desk):
    colours = np.random.default_rng(0).integers(1, 256, (3, 256), np.uint16) * 257
    desk.load({"a.tif": geotiff(values(2, 3, 15, dtype=np.uint8), "15", colormap=colours)})
    assert desk.holds([("class 2", CAT), ("class 3", DOG)], iou=1)
    assert np.array_equal(void(desk), BAND)


def test_no_data_of_0_is_void_and_takes_no_class_for_the_ground(desk):
    desk.load({"a.tif": geotiff(values(2, 3, 0, 4, np.uint8), "0")})
    assert column(desk, "class_name") == ["class 2", "class 3", "class 4"]
    assert np.array_equal(void(desk), BAND)


def test_no_data_can_be_named_as_the_background(desk):
    desk.load({"a.tif": geotiff(painted(2, 3), "0")}, "--background", "0")
    assert not void(desk).any()


def test_the_commonest_class_is_not_taken_for_the_background(desk):
    desk.load({"a.png": values(2, 3, 4, 1, np.uint8)}, status=2)
    assert "--background" in desk.said
    desk.load({}, "--background", "0")
    assert len(desk.objects()) == 4


ROAD = ~(CAT | DOG | BAND)
CITYSCAPES = {
    "instanceIds": values(26000, 26001, 4, 7),
    "instanceTrainIds": values(13000, 13001, 255, 0),
    "labelIds": values(26, 26, 4, 7, np.uint8),
    "labelTrainIds": values(13, 13, 255, 0, np.uint8),
    "color": np.uint8([[128, 64, 128], [0, 0, 142], [111, 74, 0]])[values(1, 1, 2)],
}


@pytest.mark.parametrize(
    "kinds", [*([x] for x in CITYSCAPES), list(CITYSCAPES), ["labelTrainIds", "color"]], ids=str
)
def test_each_kind_of_cityscapes_mask_gives_the_same_labels(desk, kinds):
    photo = "ulm_000000_000019_leftImg8bit.png"
    desk.add_photos(photo)
    desk.load({f"gtFine/val/ulm/ulm_000000_000019_gtFine_{x}.png": CITYSCAPES[x] for x in kinds})
    cars = [CAT, DOG] if "instance" in kinds[0] else [CAT | DOG]
    wanted = [("road", ROAD), *(("car", mask) for mask in cars)]
    found = {(name, mask.tobytes()) for name, mask in desk.objects(photo)}
    assert found == {(name, mask.tobytes()) for name, mask in wanted}
    assert np.array_equal(void(desk, photo), BAND)
    assert not any(column(desk, "track", photo) + column(desk, "crowd", photo))


@pytest.mark.parametrize("name", ["a_gtFine_instanceIds.png", "a_instanceIds.png", "a.png"])
def test_cityscapes_instances_are_known_by_their_values(desk, name):
    desk.load({name: values(26000, 26001, 24)})
    assert column(desk, "class_name") == ["car", "car", "person"]
    assert [bool(x) for x in column(desk, "crowd")] == [False, False, True]


def test_packed_values_take_their_names_from_a_list(desk):
    desk.load({"a_instanceIds.png": values(1000, 2001), "classes.txt": "background\ncat\ndog"})
    assert desk.holds(PETS, iou=1)


@pytest.mark.parametrize("names", [None, ["cat", "dog"]])
def test_mots_gives_classes_tracks_and_void(desk, names):
    photos = [f"{video}/{n:06}.jpg" for video in ("0000", "0001") for n in range(2)]
    desk.add_photos(*photos)
    files = {f"instances/{x[:-4]}.png": values(1001, 2002, 10000) for x in photos}
    desk.load(files | ({"instances/labels.txt": "\n".join(names)} if names else {}))
    for photo in photos:
        assert column(desk, "class_name", photo) == (names or ["car", "pedestrian"])
        assert np.array_equal(void(desk, photo), BAND)
    tracks = [column(desk, "track", photo) for photo in photos]
    assert tracks[0] == tracks[1] != tracks[2] == tracks[3]
    assert len({*tracks[0], *tracks[2]}) == 4


def test_a_label_image_with_many_objects_is_not_taken_for_mots(desk):
    desk.load({"instances/a.png": values(999, 1001, 2002)})
    assert column(desk, "class_name") == ["object"] * 3


@pytest.mark.parametrize("at", ["", "train", "train/Annotations"])
def test_youtube_vos_takes_classes_from_its_meta_file(desk, at):
    classes = {"0a1b": ["cat", "dog"], "9c2d": ["zebra", "zebra"]}
    frames = [f"{video}/{n:05}" for video in classes for n in (0, 5)]
    desk.add_photos(*(f"{x}.jpg" for x in frames))
    videos = {
        video: {"objects": {str(n): {"category": x} for n, x in enumerate(names, 1)}}
        for video, names in classes.items()
    }
    files = {f"train/Annotations/{x}.png": with_palette(painted(1, 2)) for x in frames}
    desk.load(files | {"train/meta.json": {"videos": videos}}, at=at)
    for video, names in classes.items():
        assert column(desk, "class_name", f"{video}/00005.jpg") == names
        first, second = (column(desk, "track", f"{video}/{n:05}.jpg") for n in (0, 5))
        assert first == second
        assert len(set(first)) == 2
    assert set(desk.classes().values()) == {"cat", "dog", "zebra"}


MASK = with_palette(painted(1, 2))
NAMES = "names: [cat, dog]\n"


@pytest.mark.parametrize(
    "files",
    [
        {f"SegmentationClass/{x}.png": MASK for x in "abc"}
        | {f"ImageSets/Segmentation/{k}.txt": x for k, x in [("train", "a"), ("val", "b\r\n")]}
        | {"ImageSets/Segmentation/trainval.txt": "a\nb", "ImageSets/Segmentation/test.txt": "c"}
        | {"ImageSets/Main/train.txt": "b\nc", "ImageSets/Main/val.txt": "a"},
        {f"masks/{x}.png": MASK for x in "abc"}
        | {"train.txt": "images/a.jpg masks/a.png", "val.txt": "b.jpg", "test.txt": "c"},
        {f"masks/{x}.png": MASK for x in ("training/a", "validation/b", "test/c")},
        {f"labels/{n}/{x}.txt": yolo() for n, x in enumerate("abc")}
        | {"data.yaml": NAMES + "train: images/0\nval: images/1\ntest: images/2"},
        {f"labels/{x}.txt": yolo() for x in "abc"}
        | {f"{n}.lst": f"./images/{x}.jpg" for n, x in enumerate("abc")}
        | {"data.yaml": NAMES + "train: [0.lst, 1.lst]\nval: 1.lst\ntest: 2.lst"},
    ],
    ids=["voc", "lists", "folders", "yolo", "yolo-lists"],
)
def test_the_split_is_kept(desk, files):
    desk.add_photos("a.jpg", "b.jpg", "c.jpg")
    desk.load(files)
    assert subsets(desk, "a.jpg", "b.jpg", "c.jpg") == ["train", "val", "test"]


@pytest.mark.parametrize(
    ("folder", "line"), [("2017", "{}"), ("480p", "/JPEGImages/480p/{}/00000.jpg /x/00000.png")]
)
def test_the_split_of_davis_is_kept(desk, folder, line):
    desk.add_photos("bear/00000.jpg", "camel/00000.jpg")
    files = {f"Annotations/480p/{x}/00000.png": MASK for x in ("bear", "camel")}
    lists = {"train": "bear", "val": "camel"}
    desk.load(files | {f"ImageSets/{folder}/{k}.txt": line.format(x) for k, x in lists.items()})
    assert subsets(desk, "bear/00000.jpg", "camel/00000.jpg") == ["train", "val"]


@pytest.mark.parametrize("content", ["", "\n \n", "background\n"])
@pytest.mark.parametrize(
    "files",
    [
        {"a.png": MASK},
        {"SegmentationClass/a.png": MASK},
        {"SegmentationObject/a.png": MASK},
        {"a.txt": yolo()},
    ],
    ids=["png", "voc", "voc-objects", "yolo"],
)
def test_an_empty_class_list_is_refused(desk, tmp_path, files, content):
    (tmp_path / "names.txt").write_text(content)
    desk.load(files, "--classes", tmp_path / "names.txt", status=2)
    assert "names.txt: it lists no classes" in desk.said


@pytest.mark.parametrize(
    "files",
    [
        {"a.png": MASK, "classes.txt": "background\ncrane\ncrane"},
        {"a.png": MASK, "classes.txt": "0 background\n1 crane\n2 crane"},
        {"a.png": MASK, "my_labels.csv": "id,name,parent\n1,crane,bird\n2,crane,machine"},
        {"SegmentationClass/a.png": MASK, "labelmap.txt": "background:::\ncrane:::\ncrane:::"},
        {"labels/a.txt": yolo(), "data.yaml": "names: {0: crane, 1: crane}"},
    ],
    ids=["lines", "numbered", "table", "voc", "yolo"],
)
def test_listed_classes_that_share_a_name_stay_apart(desk, files):
    desk.load(files)
    names = set(column(desk, "class_name"))
    assert len(names) == 2
    assert all(name.startswith("crane (") for name in names)


@pytest.mark.parametrize(
    "way",
    ["voc", "labelme", *(f"png --style {x}" for x in ("class", "grey", "instance", "binary"))],
)
def test_void_comes_back_from_an_export(desk, tmp_path, way):
    desk.load({"SegmentationClass/a.png": with_palette(values(8, 12, 255))})
    other = Desk(tmp_path / "other")
    export = ["export", str(desk.photos), "--out", str(other.source), "--val", "0", "--format"]
    assert main([*export, *way.split()]) == 0
    other.load({})
    assert np.array_equal(void(other), BAND)
    assert np.array_equal(sum(mask for _, mask in other.objects()), CAT | DOG)
    assert set(other.classes().values()) <= {*desk.classes().values(), "object"}


@pytest.mark.parametrize(
    ("cat", "xml"), [(21, ""), (1, "<annotation><object><name>crack</name></object></annotation>")]
)
def test_a_set_that_is_not_pascals_does_not_get_its_names(desk, cat, xml):
    files = {"SegmentationClass/a.png": with_palette(painted(cat, 2))}
    desk.load(files | ({"Annotations/a.xml": xml} if xml else {}))
    assert desk.holds([(f"class {cat}", CAT), ("class 2", DOG)], iou=1)
