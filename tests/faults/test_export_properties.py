"""Random projects, exported with the defaults and read as each format's consumers read them.

What the canvas shows is worked out here from the arrays, with none of divseg's code. COCO and YOLO
are read by pycocotools and supervision. The other readers need torch or another Qt, so their steps
are repeated here.
"""

import base64
import shutil
from collections import defaultdict
from dataclasses import dataclass, field
from io import BytesIO
from pathlib import Path

import cv2
import numpy as np
import pytest
import supervision
import yaml
from PIL import Image, ImageDraw
from pycocotools.coco import COCO

from tests.faults.written import export, label
from tests.transfer.projects import (
    STYLES,
    TOOL_STYLES,
    USES_PYCOCOTOOLS,
    VOC,
    pixels,
    read_json,
    yolo_masks,
)

pytestmark = USES_PYCOCOTOOLS

SHAPE = 60, 80
NAMES = ["cat", "dog", "고양이", "no"]
SCENES = 7
# The first scenes are in no subset yet and go out, so that there is always something to split.
FREE_SCENES = 3
BACKGROUND, VOID = "", "<void>"


@dataclass(eq=False)
class Thing:
    id: int
    name: str
    mask: np.ndarray
    crowd: bool
    draft: bool
    z_order: int


@dataclass
class Picture:
    path: Path
    scene: int
    # The subset that its folder or its import gave it.
    subset: str
    # Its accepted objects.
    things: list[Thing]
    void: np.ndarray
    is_complete: bool

    def owners(self):
        """The id of the object that the canvas shows at each pixel, or 0."""
        owners = np.zeros(SHAPE, int)
        for thing in self.things:
            above = [x.mask for x in self.things if _height(x) > _height(thing)]
            owners[thing.mask & ~np.any([np.zeros(SHAPE, bool), *above], axis=0)] = thing.id
        return owners

    def canvas(self, text_of=lambda thing: thing.name):
        """The class that the canvas shows at each pixel, or another text about its object."""
        shown, owners = np.where(self.void, VOID, BACKGROUND).astype(object), self.owners()
        for thing in self.things:
            shown[owners == thing.id] = text_of(thing)
        return shown

    def instances(self):
        return self.canvas(lambda x: VOID if x.crowd else f"{x.name} {x.id}")


def _height(thing):
    return thing.z_order, -thing.mask.sum(), thing.id


@dataclass
class Found:
    """One photo of an export, as a consumer sees it."""

    subset: str
    photo: Path
    # Each object's class, mask and crowd flag, in the order of the file.
    objects: list = field(default_factory=list)
    # For each pixel its class, or its class and its object's id.
    classes: np.ndarray | None = None
    instances: np.ndarray | None = None


def random_mask(random):
    """An ellipse, which may have a hole, and a second part."""
    y, x = np.indices(SHAPE)
    centre, radii = random.uniform(15, 45, 2), random.uniform(3, 22, 2)
    distance = np.hypot((y - centre[0]) / radii[0], (x - centre[1]) / radii[1])
    mask = (distance < 1) & (distance >= random.choice([0, 0.4]))
    mask[2 : 2 + random.choice([0, 0, 4]), 72:78] = True
    return mask


def random_things(random, *, may_draft):
    ids = np.sort(random.choice(np.arange(1, 12), random.integers(6), replace=False)).tolist()
    return [
        Thing(
            number,
            str(random.choice(NAMES)),
            random_mask(random),
            crowd=random.random() < 0.2,
            draft=may_draft and random.random() < 0.2,
            z_order=int(random.choice([0, 0, 0, 1, -1])),
        )
        for number in ids
    ]


def save_scene(random, folder, scene, count):
    """Save a photo and its copies: the same file, a JPEG of it, or a brighter one."""
    coarse = random.integers(20, 220, (12, 16, 3), np.uint8)
    photo = cv2.resize(coarse, SHAPE[::-1], interpolation=cv2.INTER_CUBIC).clip(0, 240)
    folder.mkdir(parents=True, exist_ok=True)
    paths = [folder / f"{'abcdefgh'[scene]}{random.choice(['.jpg', '.png'])}"]
    Image.fromarray(photo).save(paths[0], quality=95)
    for kind in random.choice(["same", "jpeg", "bright"], count, replace=False):
        suffix = {"same": paths[0].suffix, "jpeg": ".jpg", "bright": ".png"}[kind]
        paths.append(folder / f"{kind}-{paths[0].stem}{suffix}")
        if kind == "same":
            shutil.copy(paths[0], paths[-1])
        else:
            Image.fromarray(photo + np.uint8(8 * (kind == "bright"))).save(paths[-1], quality=80)
    return paths


def make_project(folder, seed):
    """Return the labelled photos by their stems."""
    random, pictures = np.random.default_rng(seed), {}
    for scene in range(SCENES):
        is_free = scene < FREE_SCENES
        subset = "" if is_free else str(random.choice(["", "train", "val", "test"]))
        by_folder = random.random() < 0.5
        paths = save_scene(random, folder / (subset * by_folder), scene, random.integers(3))
        for path in paths:
            is_sure = is_free and path == paths[0]
            if not is_sure and random.random() < 0.1:
                continue
            things = random_things(random, may_draft=not is_sure)
            void = random_mask(random) & (random.random() < 0.5)
            done, lacks_object = is_sure or random.random() < 0.4, random.random() < 0.15
            fields = "id", "crowd", "draft", "z_order"
            label(
                folder,
                path.relative_to(folder).as_posix(),
                *((x.name, x.mask, {key: getattr(x, key) for key in fields}) for x in things),
                void=void,
                done=bool(done),
                lacks_object=lacks_object and not done,
                subset=subset * (not by_folder),
            )
            accepted = [thing for thing in things if not thing.draft]
            is_complete = done or (bool(things) and accepted == things and not lacks_object)
            pictures[path.stem] = Picture(path, scene, subset, accepted, void, is_complete)
    return pictures


def texts_for(mask, texts):
    """Replace each value of a mask by its text. A value that has none is an error."""
    return np.vectorize(({0: BACKGROUND} | texts).__getitem__, [object])(mask)


def read_coco(out, style):
    for file in out.glob("annotations/instances_*.json"):
        subset, coco = file.stem.removeprefix("instances_"), COCO(file)
        images = out / "images" / subset
        loaded = supervision.DetectionDataset.from_coco(
            str(images), str(file), force_masks=True, mask_rasterizer="pycocotools"
        )
        for image in coco.imgs.values():
            found = Found(subset, images / image["file_name"])
            for item in coco.imgToAnns[image["id"]]:
                # RTMDet-Ins ignores an RLE, and Detectron2 fails on one that is no crowd.
                is_rle = isinstance(item["segmentation"], dict)
                assert is_rle == (style == "rle" or item["iscrowd"])
                name, mask = coco.cats[item["category_id"]]["name"], coco.annToMask(item) > 0
                found.objects.append((name, mask, bool(item["iscrowd"])))
            seen = loaded.annotations[str(found.photo)]
            assert [loaded.classes[n] for n in seen.class_id] == [x[0] for x in found.objects]
            assert all((seen.mask[n] == x[1]).all() for n, x in enumerate(found.objects))
            yield found


def read_yolo(out, style):
    data = yaml.safe_load((out / "data.yaml").read_bytes())
    assert {"train", "val"} <= data.keys()
    for subset in data.keys() - {"names"}:
        images, labels = out / data[subset], out / data[subset].replace("images", "labels")
        loaded = supervision.DetectionDataset.from_yolo(
            str(images), str(labels), str(out / "data.yaml"), force_masks=True
        )
        for photo in images.iterdir():
            lines = yolo_masks(labels / f"{photo.stem}.txt", SHAPE)
            objects = [(data["names"][number], mask, False) for number, mask in lines]
            seen = loaded.annotations[str(photo)]
            assert [loaded.classes[n] for n in seen.class_id] == [x[0] for x in objects]
            assert all((seen.mask[n] == x[1]).all() for n, x in enumerate(objects))
            yield Found(subset, photo, objects)


def read_voc(out, style):
    """As torchvision reads it, with the names as Datumaro reads them."""
    root = out / VOC
    lines = (root / "labelmap.txt").read_text("utf-8").splitlines()
    names = [line.split(":")[0] for line in lines if not line.startswith("#")]
    for listed in (root / "ImageSets/Segmentation").iterdir():
        for stem in listed.read_text("utf-8").splitlines() if listed.stem != "trainval" else ():
            found = Found(listed.stem, root / "JPEGImages" / f"{stem}.jpg")
            classes = pixels(root / "SegmentationClass" / f"{stem}.png")
            found.classes = texts_for(classes, dict(enumerate(names[1:], 1)) | {255: VOID})
            objects = pixels(root / "SegmentationObject" / f"{stem}.png")
            texts = {n: f"{found.classes[objects == n][0]} {n}" for n in np.unique(objects) if n}
            found.instances = texts_for(objects, texts | {255: VOID})
            yield found


def read_png(out, style):
    """As mmsegmentation reads it: the photos of one suffix, and masks that are cast to 8 bits."""
    key = read_json(out / "classes.json")
    names = {item["value"]: item["name"] for item in key["classes"]}
    suffix = next(out.glob("images/**/*.*")).suffix
    for photo in out.glob(f"images/**/*{suffix}"):
        place = photo.relative_to(out / "images")
        found = Found(place.parent.name, photo)
        mask = pixels(out / "masks" / place.with_suffix(".png")).astype(np.uint8)
        if style == "instance":
            classes = enumerate(key["objects"][photo.stem], 1)
            texts = {value: f"{names[each]} {value}" for value, each in classes if each}
            found.instances = texts_for(mask, texts | {255: VOID})
        else:
            texts = {128: VOID, 255: "object"} if style == "binary" else names | {255: VOID}
            found.classes = texts_for(mask, texts)
        yield found


def read_davis(out, style):
    key = read_json(out / "classes.json")
    names = {item["value"]: item["name"] for item in key["classes"]}
    for listed in out.glob("ImageSets/2017/*.txt"):
        for sequence in listed.read_text("utf-8").splitlines():
            frame = f"{sequence}/00000"
            mask = pixels(out / f"Annotations/Full-Resolution/{frame}.png")
            ids = key["object_ids"][frame]
            texts = {
                value: f"{names[each]} {ids[str(value)]}"
                for value, each in enumerate(key["objects"][frame], 1)
            }
            photo = out / f"JPEGImages/Full-Resolution/{frame}.jpg"
            yield Found(listed.stem, photo, instances=texts_for(mask, texts | {255: VOID}))


def read_labelme(out, style):
    """As labelme's `shapes_to_label` reads it, in which later shapes overwrite earlier ones."""
    for file in out.rglob("*.json"):
        content = read_json(file)
        found = Found(file.parent.relative_to(out).name, file.parent / content["imagePath"])
        found.classes = np.full(SHAPE, BACKGROUND, object)
        groups = defaultdict(lambda: np.zeros(SHAPE, bool))
        for shape in content["shapes"]:
            image = Image.new("L", SHAPE[::-1])
            if shape["shape_type"] == "mask":
                image.paste(
                    Image.open(BytesIO(base64.b64decode(shape["mask"]))), shape["points"][0]
                )
            else:
                ImageDraw.Draw(image).polygon([tuple(x) for x in shape["points"]], 1, 1)
            mask, name = np.array(image) > 0, shape["label"].replace("__ignore__", VOID)
            found.classes[mask] = name
            groups[name, shape["group_id"], shape["flags"].get("iscrowd", False)] |= mask
        found.objects = [(name, x, crowd) for (name, _, crowd), x in groups.items() if name != VOID]
        yield found


READERS = {"coco": read_coco, "yolo": read_yolo, "voc": read_voc, "labelme": read_labelme}


def check_objects(picture, found, kind):
    """The same objects, and where two overlap, the one on top comes later."""
    things = [x for x in picture.things if not (x.crowd and kind == "yolo")]
    is_apart = sum(x.mask.sum() for x in picture.things) == (picture.owners() > 0).sum()
    things = things if is_apart and kind != "labelme" else sorted(things, key=_height)
    assert [(name, crowd) for name, _, crowd in found.objects] == [
        (x.name, x.crowd) for x in things
    ]
    for thing, (_, mask, _) in zip(things, found.objects, strict=True):
        parts = cv2.connectedComponents(thing.mask.view(np.uint8))[0] - 1
        # YOLO has one polygon for an object, so a line joins each further part.
        joins = (parts - 1) * max(SHAPE) * (kind == "yolo")
        assert mask[thing.mask].all() and mask.sum() - thing.mask.sum() <= joins


@pytest.fixture(scope="module", params=range(6), ids="seed {}".format)
def project(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("project") / "photos"
    return folder, make_project(folder, request.param)


@pytest.mark.parametrize(
    ("kind", "style"), [each for each in STYLES if each[0] != "cutout" and each not in TOOL_STYLES]
)
def test_an_export_holds_what_the_canvas_shows(project, tmp_path, kind, style):
    source, pictures = project
    # A project remembers its last split, so each export gets a project of its own.
    folder = Path(shutil.copytree(source, tmp_path / "photos"))
    is_default = style == next(each for name, each in STYLES if name == kind)
    out = export(folder, kind, "" if is_default else style)
    reader = READERS.get(kind, read_davis if style == "davis" else read_png)
    stems, sides = [], defaultdict(set)
    for found in reader(out, style):
        stem = (
            found.photo.parent.name.removeprefix("photo_") if style == "davis" else found.photo.stem
        )
        picture = pictures[stem]
        stems.append(stem)
        sides[picture.scene].add(found.subset)
        assert picture.subset in ("", found.subset) or picture.subset == "train"
        copy, original = pixels(found.photo).astype(int), pixels(picture.path)
        is_recoded = (found.photo.suffix, picture.path.suffix) == (".jpg", ".png")
        assert np.abs(copy - original).mean() <= 2 * is_recoded
        if kind in ("coco", "yolo", "labelme"):
            check_objects(picture, found, kind)
        if found.classes is not None:
            shown = picture.canvas(lambda x: "object") if style == "binary" else picture.canvas()
            assert (found.classes == shown).all()
        if found.instances is not None:
            assert (found.instances == picture.instances()).all()
    assert sorted(stems) == sorted(stem for stem, each in pictures.items() if each.is_complete)
    assert all(len(subsets) == 1 for subsets in sides.values())
    if kind in ("coco", "voc", "yolo"):
        assert {"train", "val"} <= set.union(*sides.values())


def test_cutouts_are_those_of_the_complete_photos(project, tmp_path):
    source, pictures = project
    out = export(Path(shutil.copytree(source, tmp_path / "photos")), "cutout")
    index = read_json(out / "cutouts.json")
    expected = [(stem, x.name) for stem, p in pictures.items() if p.is_complete for x in p.things]
    assert sorted((item["photo"], item["class"]) for item in index) == sorted(expected)
    sides = {(pictures[x["photo"]].scene, Path(x["file"]).parent.parent) for x in index}
    assert len(sides) == len(dict(sides))
