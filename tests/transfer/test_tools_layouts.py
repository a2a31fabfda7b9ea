"""What the labelling tools write, imported as a folder and as an archive, with no format named."""

import numpy as np
import pytest
from PIL import Image

from divseg_engine.imaging.label_map import VOC_PALETTE
from divseg_engine.imaging.rasters import encode_png
from tests.transfer.foreign import (
    CAT,
    CAT_CORNERS,
    DOG,
    DOG_CORNERS,
    PETS,
    SHAPE,
    coco,
    disc,
    labelme,
    painted,
    run_lengths,
    scene,
    yolo,
    zipped,
)

ROBOFLOW = "a_jpg.rf.0123456789abcdef0123456789abcdef"
NAMES = "names:\n  0: cat\n  1: dog\n"
SIZE = {"original_width": 160, "original_height": 120}


def cvat_shapes(extra=""):
    points = ";".join(f"{x}.00,{y}.00" for x, y in CAT_CORNERS)
    runs = ", ".join(map(str, run_lengths(DOG[40:101, 90:141], "C")))
    return (
        f'<polygon label="cat" points="{points}" z_order="0" {extra}/>',
        f'<mask label="dog" rle="{runs}" left="90" top="40" width="51" height="61" {extra}/>',
    )


def cvat(body):
    labels = "".join(f"<label><name>{x}</name><color>#33ddff</color></label>" for x, _ in PETS)
    meta = f"<meta><task><labels>{labels}</labels></task></meta>"
    return f'<?xml version="1.0" encoding="utf-8"?>\n<annotations>{meta}\n{body}\n</annotations>'


def cvat_image(*shapes):
    return cvat(f'<image id="0" name="a.jpg" width="160" height="120">{"".join(shapes)}</image>')


def brush(mask):
    """As Label Studio packs RGBA pixels, here with one width for all run lengths."""
    bits = f"{4 * mask.size:032b}{7:05b}" + "1111" * 4
    for number, length in enumerate(run_lengths(mask, "C")):
        for part in np.diff([*range(0, 4 * length, 2**16), 4 * length]):
            bits += f"100{part - 1:016b}{255 * (number % 2):08b}"
    bits += "0" * (-len(bits) % 8)
    return list(int(bits, 2).to_bytes(len(bits) // 8))


REGIONS = [
    {"points": (np.array(CAT_CORNERS) / (1.6, 1.2)).tolist(), "polygonlabels": ["cat"]},
    {"format": "rle", "rle": brush(DOG), "brushlabels": ["dog"]},
]


def task(image, regions=REGIONS, **more):
    results = [
        {"id": f"r{n}", "from_name": "tag", "value": x} | SIZE for n, x in enumerate(regions)
    ]
    return {"id": 1, "data": {"image": image}, "annotations": [{"result": results}]} | more


def panoptic():
    content = coco()
    segments = [{"id": 1 + 256 * n, "category_id": n} for n in (1, 2)]
    content["annotations"] = [{"image_id": 1, "file_name": "a.png", "segments_info": segments}]
    return content


def indexed(values):
    return encode_png(values, VOC_PALETTE)


LAYOUTS = {
    "CVAT for images": {"annotations.xml": cvat_image(*cvat_shapes()), "images/a.jpg": scene()},
    "CVAT COCO": {"annotations/instances_default.json": coco(), "images/default/a.jpg": scene()},
    "CVAT segmentation mask": {
        "labelmap.txt": "# label:color_rgb:parts:actions\nbackground:0,0,0::\n"
        "dog:250,50,83::\ncat:51,221,255::",
        "ImageSets/Segmentation/default.txt": "a\n",
        "SegmentationClass/a.png": painted((51, 221, 255), (250, 50, 83)),
        "SegmentationObject/a.png": painted((128, 0, 0), (0, 128, 0)),
    },
    "CVAT CamVid": {
        "label_colors.txt": "0 0 0 background\n250 50 83 dog\n51 221 255 cat\n",
        "default.txt": "/default/a.jpg defaultannot/a.png",
        "default/a.jpg": scene(),
        "defaultannot/a.png": painted((51, 221, 255), (250, 50, 83)),
    },
    "CVAT Ultralytics": {
        "data.yaml": f"{NAMES}path: .\ntrain: train.txt",
        "train.txt": "data/images/train/a.jpg\n",
        "labels/train/a.txt": yolo(),
    },
    "CVAT Darknet": {
        "obj.names": "cat\ndog\n",
        "train.txt": "data/obj_train_data/a.jpg",
        "obj_train_data/a.txt": yolo(),
    },
    "Label Studio JSON": {"project-1.json": [task("/data/upload/3/7d41e0b9-a.jpg")]},
    "Label Studio local files": {"x.json": [task("/data/local-files/?d=my%20set%5Ca.jpg")]},
    "Label Studio JSON-MIN": {
        "x.json": [{"image": "s3://set/a.jpg?X-Signature=1", "tag": [x | SIZE for x in REGIONS]}]
    },
    "Label Studio COCO": {
        "result.json": coco("images/0f3c9a1e__7d41e0b9-a.jpg"),
        "images/0f3c9a1e__7d41e0b9-a.jpg": scene(),
    },
    "Label Studio YOLO": {
        "classes.txt": "cat\ndog\n",
        "notes.json": {"categories": [{"id": 0, "name": "cat"}, {"id": 1, "name": "dog"}]},
        "labels/7d41e0b9-a.txt": yolo(),
    },
    "Roboflow COCO": {
        "train/_annotations.coco.json": coco(f"{ROBOFLOW}.jpg"),
        f"train/{ROBOFLOW}.jpg": scene(),
        "README.roboflow.txt": "Exported",
    },
    "Roboflow YOLO, with a mirrored copy": {
        "data.yaml": "train: ../train/images\nval: ../valid/images\nnc: 2\nnames: ['cat', 'dog']",
        f"train/images/{ROBOFLOW}.jpg": scene(0, (64, 64)),
        f"train/labels/{ROBOFLOW}.txt": yolo(),
        f"train/images/{ROBOFLOW[:-1]}0.jpg": scene()[:, ::-1].copy(),
        f"train/labels/{ROBOFLOW[:-1]}0.txt": "0 0.9 0.2 0.6 0.2 0.6 0.7",
    },
    "Roboflow masks, stretched": {
        f"valid/{ROBOFLOW}.jpg": scene(0, (256, 256)),
        f"valid/{ROBOFLOW}_mask.png": np.array(
            Image.fromarray(painted(1, 2)).resize((256, 256), 0)
        ),
        "valid/_classes.csv": "Pixel Value, Class\n0, background\n1, cat\n2, dog",
    },
    "Ultralytics, moved": {
        "pets.yaml": f"path: /content/drive/pets\ntrain: images/train\nval: [images/val]\n{NAMES}",
        "pets/labels/train/a.txt": yolo(),
    },
    "Ultralytics semantic": {
        "data.yaml": f"train: images/train\nmasks_dir: masks\n{NAMES}"
        "label_mapping:\n  0: ignore_label\n  7: 0\n  8: 1",
        "masks/train/a.png": painted(7, 8),
    },
    "labelme": {"a.json": labelme(), "a.jpg": scene()},
    "labelme export_json": {
        "a_json/img.png": scene(),
        "a_json/label.png": indexed(painted(1, 2)),
        "a_json/label_viz.png": scene(1),
        "a_json/label_names.txt": "_background_\ncat\ndog\n",
    },
    "labelme2voc": {
        "class_names.txt": "_background_\ncat\ndog",
        "JPEGImages/a.jpg": scene(),
        "SegmentationClass/a.npy": b"",
        "SegmentationClassPNG/a.png": indexed(painted(1, 2)),
        "SegmentationClassVisualization/a.jpg": scene(1),
    },
    "X-AnyLabeling, with boxes around the outlines": {
        "a.json": labelme()
        | {
            "shapes": [
                {"label": "cat", "shape_type": "polygon", "points": CAT_CORNERS, "score": None},
                {"label": "dog", "shape_type": "polygon", "points": DOG_CORNERS, "group_id": 1},
                {
                    "label": "dog",
                    "shape_type": "rectangle",
                    "points": [[90, 40], [140, 100]],
                    "group_id": 1,
                },
            ]
        }
    },
    "X-AnyLabeling masks": {
        "mask_color_map.json": {"type": "rgb", "colors": {"dog": [0, 9, 200], "cat": [200, 9, 0]}},
        "masks/a.png": painted((200, 9, 0), (0, 9, 200)),
    },
    "Supervisely masks": {
        "obj_class_to_machine_color.json": {"dog": [1, 1, 1], "cat": [2, 2, 2]},
        "ds/masks_machine/a.png": painted((2, 2, 2), (1, 1, 1)),
        "ds/masks_human/a.png": scene(1, (120, 320)),
    },
    "COCO panoptic": {
        "panoptic_val.json": panoptic(),
        "panoptic_val/a.png": painted((1, 1, 0), (1, 2, 0)),
    },
}


@pytest.mark.parametrize("wrap", ["folder", "archive"])
@pytest.mark.parametrize("name", LAYOUTS)
def test_layout(desk, name, wrap):
    if wrap == "folder":
        desk.load(LAYOUTS[name])
    else:
        files = {f"job 7/{path}": content for path, content in LAYOUTS[name].items()}
        desk.load({"x.zip": zipped(files | {"__MACOSX/job 7/._a.json": b"\0\5"})}, at="x.zip")
    assert desk.holds(PETS) and list(desk.classes().values()) in (["cat", "dog"], ["dog", "cat"])
    assert ("Skipped" in desk.said) == ("with " in name), desk.said
    assert "divseg-partial" not in desk.said


def test_cvat_video(desk):
    desk.add_photos("frame_000003.png", "frame_000004.png")
    seen, gone = (cvat_shapes(f'frame="{n}" outside="{n - 3}"')[0] for n in (3, 4))
    desk.load({"annotations.xml": cvat(f'<track id="0" label="cat">{seen}{gone}</track>')})
    assert desk.holds(PETS[:1], "frame_000003.png") and desk.holds([], "frame_000004.png")


def test_cvat_ellipses_groups_holes_and_boxes(desk):
    shapes = (
        '<ellipse label="background" cx="50" cy="60" rx="10" ry="10" z_order="1"/>',
        '<ellipse label="cat" cx="50" cy="60" rx="30" ry="30" group_id="2"/>',
        '<ellipse label="cat" cx="120" cy="60" rx="40" ry="10" rotation="90" group_id="2"/>',
        '<box label="dog" xtl="1" ytl="1" xbr="9" ybr="9"/><tag label="day"/>',
    )
    desk.load({"annotations.xml": cvat_image(*shapes)}, "--done")
    y, x = np.indices(SHAPE) + 0.5
    upright = np.hypot((x - 120) / 10, (y - 60) / 40) < 1
    assert desk.holds([("cat", disc(50, 60, 30) & ~disc(50, 60, 10) | upright)], iou=0.98)
    assert "a box is not a mask" in desk.said and desk.stored()["status"] == "started"


def test_label_studio_reads_one_persons_work_and_no_open_task(desk):
    desk.add_photos("a.jpg", "b.jpg", "c.jpg")
    ellipse = {"x": 50, "y": 50, "radiusX": 15, "radiusY": 20, "rotation": 0}
    parts = [{"id": "e", "value": x} | SIZE for x in (ellipse, ellipse | {"labels": ["cat"]})]
    old = task("a.jpg")["annotations"][0] | {"created_at": "2020"}
    versions = [{"result": parts, "created_at": "2021"}, old]
    skipped = [{"result": [], "was_cancelled": True}]
    tasks = [
        task(f"{n}.jpg", annotations=x) for n, x in zip("abc", (versions, skipped, []), strict=True)
    ]
    desk.load({"x.json": tasks})
    assert desk.holds([("cat", disc(80, 60, 24))], iou=0.98) and "the newest" in desk.said
    assert desk.stored("b.jpg")["status"] == desk.stored("c.jpg")["status"] == "new"


def test_of_two_formats_one_is_read_and_the_other_named(desk):
    desk.load({"a.json": labelme(), "masks/a.png": CAT})
    assert desk.holds(PETS) and "(labelme)" in desk.said and "--format png" in desk.said


def test_masks_are_read_if_the_json_beside_them_has_only_boxes(desk):
    content = coco()
    content["annotations"] = [x | {"segmentation": []} for x in content["annotations"]]
    desk.load({"boxes.json": content, "masks/a.png": CAT})
    assert desk.holds([("object", CAT)]) and "a box is not a mask" in desk.said


def test_labels_among_the_photos_need_no_option(desk):
    desk.put({"a.jpg": scene(), "a.json": labelme(), "b.png": scene(1)}, desk.photos)
    assert desk.command() == 0 and desk.holds(PETS) and "here too" not in desk.said


@pytest.mark.parametrize(
    ("files", "options", "cause"),
    [
        ({"a.xml": "<annotation><object><bndbox></bndbox></object></annotation>"}, (), "boxes"),
        ({"via.json": {"a": {"regions": [{"shape_attributes": {}}]}}}, (), "VIA"),
        ({"task-1-annotation-1-by-1-tag-cat-0.png": CAT}, (), "export its JSON"),
        ({"x.zip": zipped({"a.json": labelme()})}, (), "name it with --from"),
        ({"a.json": '{"a": '}, (), "not valid JSON"),
        ({"notes.txt": "Hello", "a.jpg": scene()}, (), "no labels were found"),
        ({"a.json": labelme()}, ("--format", "coco"), "this looks like labelme"),
        ({"a.json": labelme()}, ("--encoding", "hex"), "not a known encoding"),
    ],
)
def test_what_is_not_read_is_named(desk, files, options, cause):
    desk.load(files, *options, status=2)
    assert cause in desk.said and not (desk.photos / "divseg-labels").exists()
