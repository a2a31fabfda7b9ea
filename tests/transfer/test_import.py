"""Labels as other tools and people write them."""

import base64
import codecs
import json
import tracemalloc
from dataclasses import replace
from itertools import count

import numpy as np
import pytest
from PIL import Image
from pycocotools import mask as coco_masks

from divseg_engine import Cancelled, CancelToken, InputError
from divseg_engine.formats.catalogue import ImportOptions
from divseg_engine.imaging.label_map import VOC_PALETTE
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.imaging.rasters import encode_mask, encode_png
from divseg_engine.project.labels.photo_labels import Drawing
from tests.imaging.test_photos import exif
from tests.transfer.projects import (
    SHAPE,
    box,
    contents,
    expected,
    import_labels,
    load,
    make_project,
    objects_of,
    ring,
    save_photo,
    write_json,
)

SQUARE, OTHER = box(2, 4, 12, 14), box(20, 15, 35, 30)
OUTLINE = [2, 4, 12, 4, 12, 14, 2, 14]
YOLO_LINE = "1 0.0625 0.140625 0.2875 0.140625 0.2875 0.421875 0.0625 0.421875"
RECTANGLE = {"label": "café", "points": [[2, 4], [11, 4], [11, 13], [2, 13]]}


@pytest.fixture
def project(tmp_path):
    return make_project(tmp_path / "photos", {"files/a.jpg": None, "files/b.jpg": None})


def coco(*segmentations, name="a.jpg", **image):
    return {
        "images": [{"id": "first", "file_name": name, **image}],
        "categories": [{"id": 0, "name": "café"}],
        "annotations": [
            {"image_id": "first", "category_id": 0.0, "segmentation": segmentation}
            for segmentation in segmentations
        ],
    }


def compressed(mask):
    encoded = coco_masks.encode(np.asfortranarray(mask, np.uint8))
    return encoded | {"counts": encoded["counts"].decode()}


def run_lengths(mask):
    flips = np.flatnonzero(np.diff(mask.ravel("F"), prepend=False))
    return {"size": mask.shape, "counts": np.diff(flips, prepend=0, append=mask.size).tolist()}


def write(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)


def values(array, palette=None):
    return encode_png(np.asarray(array, np.uint8), palette)


def test_coco_needs_no_sizes_boxes_or_tidy_ids(project, tmp_path):
    content = coco([OUTLINE], compressed(ring()), run_lengths(OTHER), name="C:\\old\\files\\A.JPG")
    content["annotations"][2]["iscrowd"] = 1
    assert not load(project, "coco", write_json(tmp_path / "x.json", content)).skipped
    masks = SQUARE, ring(), OTHER
    assert objects_of(project, "files/a.jpg") == expected(("café", mask) for mask in masks)
    assert [item.crowd for item in project.read("files/a.jpg").accepted] == [False, False, True]


def test_whatever_is_skipped_is_listed_with_its_reason(project, tmp_path):
    far = [100, 100, 120, 100, 120, 120]
    content = coco(
        [OUTLINE], [], [[1, 2, 3, 4]], [far], compressed(ring((40, 40))), [[0, 0, 1e9] * 2]
    )
    content["images"] += [
        {"id": 2, "file_name": "gone.jpg"},
        {"id": 3, "file_name": "b.jpg", "width": 80, "height": 64},
    ]
    content["annotations"].append({"image_id": 9})
    summary = load(project, "coco", write_json(tmp_path / "x.json", content))
    reasons = [
        *("no segmentation", "fewer than three", "covers no pixel", "is 40x40", "over the limit"),
        *("named 'gone.jpg'", "80x64, but the photo's is 40x32", "no image has the id '9'"),
    ]
    assert len(summary.skipped) == len(reasons)
    assert all(any(reason in line for line in summary.skipped) for reason in reasons)
    assert objects_of(project, "files/a.jpg") == expected([("café", SQUARE)])
    assert objects_of(project, "files/b.jpg") == [] and project.read("files/b.jpg").lacks_object


@pytest.mark.parametrize(("declared", "turned"), [((40, 32), False), ((32, 40), True)])
def test_masks_are_turned_only_if_they_fit_the_unrotated_photo(project, tmp_path, declared, turned):
    save_photo(project.photo_path("c.jpg"), exif=exif(6))
    content = coco([OUTLINE], name="c.jpg", height=declared[0], width=declared[1])
    summary = load(project, "coco", write_json(tmp_path / "x.json", content))
    mask = np.rot90(SQUARE, -1) if turned else box(2, 4, 12, 14, declared)
    assert objects_of(project, "c.jpg") == expected([("café", mask)])
    assert any("unrotated" in note for note in summary.notes) == turned


def test_a_name_that_fits_two_photos_is_not_guessed(project, tmp_path):
    save_photo(project.photo_path("other/a.jpg"))
    with pytest.raises(InputError, match=r"could belong to files/a\.jpg or other/a\.jpg"):
        load(project, "coco", write_json(tmp_path / "x.json", coco([OUTLINE])))
    load(project, "coco", write_json(tmp_path / "x.json", coco([OUTLINE], name="other/a.jpg")))
    assert list(filter(project.has_labels, project.photos())) == ["other/a.jpg"]


def test_an_object_that_was_refined_since_is_not_imported_again(project, tmp_path):
    source = write_json(tmp_path / "x.json", coco([OUTLINE]))
    load(project, "coco", source)
    [item] = project.read("files/a.jpg").objects
    refined = replace(item, mask=Mask.from_array(ring()), drawing=Drawing(base=item.mask))
    project.update("files/a.jpg", lambda labels: replace(labels, objects=(refined,)))
    load(project, "coco", source)
    assert project.read("files/a.jpg").objects == (refined,)


def test_a_damaged_label_file_is_not_overwritten(project, tmp_path):
    write(project.labels_path("files/a.jpg"), "{")
    with pytest.raises(InputError, match=r"a\.jpg\.json"):
        load(project, "coco", write_json(tmp_path / "x.json", coco([OUTLINE])))
    assert project.labels_path("files/a.jpg").read_text() == "{"


@pytest.mark.parametrize("step", range(4))
def test_a_cancelled_import_changes_nothing(project, tmp_path, step):
    for name in "ab":
        write(tmp_path / f"masks/{name}.png", encode_mask(SQUARE))
    options, cancel, steps = ImportOptions("png", tmp_path / "masks"), CancelToken(), count()
    before = contents(project.folder)
    with pytest.raises(Cancelled):
        import_labels(project, options, lambda *_: next(steps) == step and cancel.cancel(), cancel)
    assert contents(project.folder) == before and not project.classes
    assert import_labels(project, options).headline.startswith("Imported 2 objects ")


def test_labelme_finds_a_backslash_path_and_joins_groups(project):
    save_photo(project.photo_path("other/a.jpg"))
    part = {"label": "café", "points": [[20, 15], [34, 15], [34, 29], [20, 29]]}
    shapes = [RECTANGLE | {"group_id": 7}, part | {"group_id": 7}, part]
    content = {"imagePath": "..\\files\\a.jpg", "imageData": None, "shapes": shapes}
    load(project, "labelme", write_json(project.folder / "json/x.json", content))
    assert objects_of(project, "files/a.jpg") == expected(
        [("café", SQUARE | OTHER), ("café", OTHER)]
    )


@pytest.mark.parametrize("stated", ["../../escaped.jpg", "..\\..\\escaped.jpg", "{}/escaped.jpg"])
def test_an_embedded_photo_is_saved_inside_the_project(project, tmp_path, stated):
    save_photo(path := tmp_path / "elsewhere.jpg")
    photo = base64.b64encode(path.read_bytes()).decode()
    path.unlink()
    shapes = [RECTANGLE | {"label": "../../x"}]
    content = {"imagePath": stated.format(tmp_path), "imageData": photo, "shapes": shapes}
    source = write_json(tmp_path / "from/here/new.json", content)
    for _ in range(2):
        load(project, "labelme", source)
    outside = [name for name in contents(tmp_path) if not name.startswith("photos/")]
    assert outside == ["from/here/new.json"]
    assert objects_of(project, "new.jpg") == expected([("../../x", SQUARE)])


def test_yolo_lines_that_are_no_polygons_are_listed(project, tmp_path):
    lines = [YOLO_LINE, "0 .5 .5 .1 .1", "7" + YOLO_LINE[1:], "0 2 4 12 4 12 14", "0 0,1 0,2 " * 3]
    write(tmp_path / "set/labels/a.txt", "\n".join(lines))
    write(tmp_path / "set/data.yaml", "names: [yes, no]")
    skipped = load(project, "yolo", tmp_path / "set/labels").skipped
    assert objects_of(project, "files/a.jpg") == expected([("no", SQUARE)])
    reasons = "2: it is a box", "3: class 7", "4: its points are not divided", "5: its points"
    assert all(reason in line for reason, line in zip(reasons, skipped, strict=True))


def test_voc_takes_classes_from_the_class_mask_or_the_xml(project, tmp_path):
    objects = values(SQUARE + 2 * OTHER + 255 * box(0, 0, 40, 1), VOC_PALETTE)
    write(tmp_path / "voc/SegmentationObject/a.png", objects)
    write(tmp_path / "voc/SegmentationObject/b.png", objects)
    write(tmp_path / "voc/SegmentationClass/a.png", values(15 * SQUARE + 8 * OTHER, VOC_PALETTE))
    xml = "<object><name>person</name></object><object><name>cat</name></object>"
    xml = f'<?xml version="1.0" encoding="GBK"?><annotation><folder>药品</folder>{xml}</annotation>'
    write(tmp_path / "voc/Annotations/b.XML", xml.encode("gbk"))
    load(project, "voc", tmp_path)
    for photo in project.photos():
        assert objects_of(project, photo) == expected([("person", SQUARE), ("cat", OTHER)])


TWO_VALUES = values(SQUARE + 2 * OTHER)
COLOURED = values(SQUARE[..., None] * (255, 0, 9) + OTHER[..., None] * (0, 200, 0))


@pytest.mark.parametrize(
    ("files", "options", "objects"),
    [
        ({"a.png": values(SQUARE)}, {}, [("object", SQUARE)]),
        ({"a.jpg.png": values(SQUARE * 255)}, {"class_name": "x"}, [("x", SQUARE)]),
        ({"a_mask.png": values(SQUARE * 255)}, {}, [("object", SQUARE)]),
        ({"a.png": TWO_VALUES}, {}, [("class 1", SQUARE), ("class 2", OTHER)]),
        ({"a.png": TWO_VALUES}, {"instances": True}, [("object", SQUARE), ("object", OTHER)]),
        ({"a.png": values(SQUARE + 255 * OTHER)}, {}, [("object", SQUARE)]),
        ({"a.png": COLOURED}, {}, [("#ff0009", SQUARE), ("#00c800", OTHER)]),
        (
            {"a.png": COLOURED, "labelmap.txt": "background:0,0,0::\ny:0,200,0::\nx:255,0,9::"},
            {},
            [("x", SQUARE), ("y", OTHER)],
        ),
        (
            {"a.png": TWO_VALUES, "labels.txt": "__ignore__\n_background_\nx\ny"},
            {},
            [("x", SQUARE), ("y", OTHER)],
        ),
        ({"a.png": TWO_VALUES, "Classes.TXT": "2: y\n1: x"}, {}, [("x", SQUARE), ("y", OTHER)]),
        (
            {"x/a.png": encode_mask(SQUARE), "y/a.png": encode_mask(OTHER)},
            {},
            [("x", SQUARE), ("y", OTHER)],
        ),
    ],
)
def test_png_masks(project, tmp_path, files, options, objects):
    for name, content in files.items():
        write(tmp_path / "drawn" / name, content)
    assert not load(project, "png", tmp_path / "drawn", **options).skipped
    assert objects_of(project, "files/a.jpg") == expected(objects)


def test_masks_among_the_photos_are_not_taken_for_photos(project):
    Image.fromarray(SQUARE).save(project.photo_path("files/a.png"))
    load(project, "png", project.folder)
    assert list(filter(project.has_labels, project.photos())) == ["files/a.jpg"]
    assert project.read("files/a.jpg").shape == SHAPE


TEXTS = {
    "coco": {
        "x.json": json.dumps(coco([OUTLINE], name="files\\a.jpg"), indent=1, ensure_ascii=False)
    },
    "labelme": {"a.json": json.dumps({"shapes": [RECTANGLE]}, indent=1, ensure_ascii=False)},
    "yolo": {"data.yaml": "path: .\\\nnames:\n  0: x\n  1: café", "labels/a.txt": YOLO_LINE},
    "yolo list": {"classes.txt": "x\ncafé", "a.txt": YOLO_LINE},
    "voc": {"labelmap.txt": "background:0,0,0::\ncafé:128,0,0::"},
    "voc xml": {"Annotations/a.xml": "<a>\n<object><name>café</name></object>\n</a>"},
    "png": {"classes.txt": "background\ncafé"},
}
MASKS = {"voc": "SegmentationClass/a.png", "voc xml": "SegmentationObject/a.png", "png": "a.png"}
SAVED = {
    "mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 big": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "CRLF and blank lines": lambda text: f"\n{text}\n".replace("\n", " \r\n\r\n").encode(),
}


def write_source(folder, name, save):
    for file, text in TEXTS[name].items():
        write(folder / file, save(text))
    if name in MASKS:
        write(folder / MASKS[name], values(SQUARE, VOC_PALETTE))
    return name.split()[0], folder


@pytest.mark.parametrize("name", TEXTS)
def test_text_files_read_alike_however_they_were_saved(project, tmp_path, name):
    for way, save in SAVED.items():
        summary = load(project, *write_source(tmp_path / way, name, save))
        assert objects_of(project, "files/a.jpg") == expected([("café", SQUARE)]), way
        assert not summary.skipped
        project.labels_path("files/a.jpg").unlink()


@pytest.mark.parametrize("name", TEXTS)
def test_a_legacy_code_page_is_refused_and_not_guessed(project, tmp_path, name):
    source = write_source(tmp_path / "x", name, lambda text: text.encode("cp1252"))
    with pytest.raises(InputError, match=r"not UTF-8.*--encoding"):
        load(project, *source)
    load(project, *source, encoding="cp1252")
    assert objects_of(project, "files/a.jpg") == expected([("café", SQUARE)])


@pytest.mark.parametrize(
    ("kind", "name", "megabytes"),
    [
        ("coco", "a.json", 1024),
        ("labelme", "a.json", 256),
        ("yolo", "a.txt", 64),
        ("yolo", "a.yaml", 1),
    ],
)
def test_a_file_over_its_limit_is_refused_unread(project, tmp_path, kind, name, megabytes):
    with (tmp_path / name).open("wb") as file:
        file.truncate(megabytes * 2**20 + 1)
    with pytest.raises(InputError, match=f"the limit is {megabytes:,} MB"):
        load(project, kind, tmp_path / name)


def test_a_declared_size_costs_no_memory(project, tmp_path):
    side = 2**24
    huge = {"size": [2, side], "counts": [0, 2 * side]}
    for content in (
        coco(huge),
        coco(huge, width=40, height=32),
        coco([OUTLINE], width=side, height=side),
    ):
        source = write_json(tmp_path / "x.json", content)
        tracemalloc.start()
        with pytest.raises(InputError, match=str(side)):
            load(project, "coco", source)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < 10**7
