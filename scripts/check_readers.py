"""Load our exports with other tools' own readers, and compare their masks with ours.

In a throw-away environment with Python 3.12 or later:

    pip install . datumaro supervision labelme roboflow ultralytics cellpose rasterio pyogrio
    python scripts/check_readers.py [FOLDER] [--only PACKAGE ...]

FOLDER is a labelled folder whose photos' stems differ. Without it, awkward shapes are made up.
"""

import argparse
import json
import os
import sys
import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from importlib.metadata import version
from io import BytesIO
from pathlib import Path

import numpy as np
import tifffile
from PIL import ExifTags, Image
from pycocotools import mask as coco_masks

from divseg_engine.core.regions import Shape
from divseg_engine.formats.catalogue import ExportOptions
from divseg_engine.formats.geojson.writer import IGNORED
from divseg_engine.imaging.label_map import VOID
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.imaging.masks.overlap import iou
from divseg_engine.project.labels.photo_labels import LabelObject, paint_order
from divseg_engine.project.project import LabelProject
from divseg_engine.transfer.exporting.completeness import reason_to_leave_out
from divseg_engine.transfer.exporting.write import export_project

# An object's class and pixels.
Found = tuple[str, Mask]
# Yields each photo's stem, its size as the reader decodes it, and its objects.
Reader = Callable[[Path], Iterator[tuple[str, Shape, list[Found]]]]


def with_datumaro(name: str, inner: str, out: Path) -> Iterator[tuple[str, Shape, list[Found]]]:
    import datumaro

    dataset = datumaro.Dataset.import_from(str(out / inner), name)
    names = dataset.categories()[datumaro.AnnotationType.label]
    for item in dataset:
        if item.subset == "trainval":  # VOC lists these photos twice
            continue
        shape = item.media.data.shape[:2]
        groups: dict[tuple[str, int], Mask] = defaultdict(partial(Mask, shape))
        for part in item.annotations:
            if part.type == datumaro.AnnotationType.polygon:
                mask = Mask.from_rle(coco_masks.frPyObjects([part.points], *shape)[0])
            elif part.type == datumaro.AnnotationType.mask:
                mask = Mask.from_array(part.image)
            else:
                continue
            # Datumaro makes one more object of all that is void in a VOC object mask.
            is_void = name.startswith("voc") and part.group == VOID
            if names[part.label].name != "background" and not is_void:
                groups[names[part.label].name, part.group] |= mask
        yield item.id, shape, [(key[0], mask) for key, mask in groups.items()]


def with_supervision(name: str, out: Path) -> Iterator[tuple[str, Shape, list[Found]]]:
    import supervision

    for images in (out / "images").iterdir():
        if name == "coco":
            file = out / f"annotations/instances_{images.name}.json"
            dataset = supervision.DetectionDataset.from_coco(
                str(images), str(file), force_masks=True, mask_rasterizer="pycocotools"
            )
        else:
            places = images, out / "labels" / images.name, out / "data.yaml"
            dataset = supervision.DetectionDataset.from_yolo(*map(str, places), force_masks=True)
        for path, photo, found in dataset:
            objects = [
                (dataset.classes[found.class_id[n]], Mask.from_array(found.mask[n]))
                for n in range(len(found))
            ]
            yield Path(path).stem, photo.shape[:2], objects


def with_labelme(out: Path) -> Iterator[tuple[str, Shape, list[Found]]]:
    from labelme._label_file import read_image_file, read_label_file
    from labelme._utils._mask import shapes_to_label
    from loguru import logger

    logger.disable("labelme")
    for file in out.rglob("*.json"):
        annotation = read_label_file(filename=str(file))
        content = read_image_file(filename=str(file.parent / annotation.image_path))
        with Image.open(BytesIO(content)) as photo:
            shape = photo.height, photo.width
        groups = defaultdict(list)
        for part in annotation.shapes:
            if part["label"] != "__ignore__":
                groups[part["label"], part["group_id"]].append(part)
        objects = []
        for (name, _), parts in groups.items():
            values, _ = shapes_to_label(
                img_shape=shape, shapes=parts, label_name_to_value={name: 1}
            )
            objects.append((name, Mask.from_array(values)))
        yield file.stem, shape, objects


def with_roboflow(out: Path) -> Iterator[tuple[str, Shape, list[Found]]]:
    """Yield what the uploader would send for each photo. It sends nothing."""
    from roboflow.util.folderparser import parsefolder

    for image in parsefolder(str(out))["images"]:
        if f"/{image['split']}" != image["dirname"]:
            sys.exit(f"{image['file']}: the uploader takes it for {image['split']}")
        content = json.loads(image["annotationfile"]["rawText"])
        names = {item["id"]: item["name"] for item in content["categories"]}
        with Image.open(f"{out}{image['file']}") as photo:
            shape = photo.height, photo.width
        objects = []
        for item in (x for x in content["annotations"] if x["segmentation"]):
            runs = item["segmentation"]
            if isinstance(runs, list):
                runs = coco_masks.merge(coco_masks.frPyObjects(runs, *shape))
            objects.append((names[item["category_id"]], Mask.from_rle(runs)))
        yield Path(image["name"]).stem, shape, objects


def with_ultralytics(out: Path) -> Iterator[tuple[str, Shape, list[Found]]]:
    os.environ["YOLO_OFFLINE"] = "1"
    from ultralytics.data.dataset import YOLODataset
    from ultralytics.utils import YAML
    from ultralytics.utils.ops import xywhn2xyxy

    data = YAML.load(out / "data.yaml")
    for subset in data.keys() - {"names"}:
        for item in YOLODataset(str(out / data[subset]), data=data, augment=False).labels:
            shape = item["shape"]
            boxes = xywhn2xyxy(item["bboxes"], *shape[::-1]).round().astype(int).tolist()
            objects = [
                (data["names"][int(number)], Mask.from_box(box, shape))
                for number, box in zip(item["cls"].ravel(), boxes, strict=True)
            ]
            yield Path(item["im_file"]).stem, shape, objects


def with_cellpose(out: Path) -> Iterator[tuple[str, Shape, list[Found]]]:
    from cellpose.io import load_images_labels

    for folder in filter(Path.is_dir, out.iterdir()):
        for photo, labels, path in zip(*load_images_labels(str(folder)), strict=True):
            yield Path(path).stem, photo.shape[:2], _labelled_objects(out, Path(path).stem, labels)


def with_tifffile(out: Path) -> Iterator[tuple[str, Shape, list[Found]]]:
    """Pair the files as StarDist's examples do."""
    photos, masks = (sorted(out.glob(f"*/{name}/*.tif")) for name in ("images", "masks"))
    for photo, mask in zip(photos, masks, strict=True):
        objects = _labelled_objects(out, photo.stem, tifffile.imread(mask))
        yield photo.stem, tifffile.imread(photo).shape[:2], objects


def _labelled_objects(out: Path, stem: str, labels: np.ndarray) -> list[Found]:
    key = json.loads((out / "classes.json").read_bytes())
    names = {item["value"]: item["name"] for item in key["classes"]}
    return [
        (names[key["objects"][stem][value - 1]], Mask.from_array(labels == value))
        for value in np.unique(labels[labels > 0])
    ]


def with_gdal(photos: Path, out: Path) -> Iterator[tuple[str, Shape, list[Found]]]:
    """Read the files as QGIS does, and rasterise them on the grid that GDAL gives their photos."""
    import pyogrio.raw
    import rasterio
    import rasterio.features
    import shapely

    for file in out.rglob("*.geojson"):
        copies = (x for x in file.parent.iterdir() if x.stem == file.stem and x != file)
        originals = (x for x in photos.rglob("*") if x.stem == file.stem and x.suffix != ".json")
        with rasterio.open(next(copies, None) or next(originals)) as photo:
            shape, transform, crs = photo.shape, photo.transform, photo.crs
        layer, _, geometries, fields = pyogrio.raw.read(file, columns=["class"])
        polygons = shapely.from_wkb(geometries)
        if not shapely.is_valid(polygons).all() or (crs and crs != layer["crs"]):
            sys.exit(f"{file.name}: a polygon is invalid, or the coordinate system differs")
        objects = [
            (name, Mask.from_array(rasterio.features.rasterize([x], shape, transform=transform)))
            for x, name in zip(polygons, fields[0] if fields else (), strict=True)
            if name != IGNORED
        ]
        yield file.stem, shape, objects


# The reader's package, the format, its style, the reader, and the mean IoU that it must reach.
CHECKS: list[tuple[str, str, str, Reader, float]] = [
    ("datumaro", "coco", "rle", partial(with_datumaro, "coco_instances", ""), 1),
    ("datumaro", "coco", "polygons", partial(with_datumaro, "coco_instances", ""), 1),
    ("datumaro", "voc", "", partial(with_datumaro, "voc_segmentation", "VOCdevkit/VOC2012"), 1),
    ("supervision", "coco", "rle", partial(with_supervision, "coco"), 1),
    ("supervision", "coco", "polygons", partial(with_supervision, "coco"), 1),
    ("supervision", "yolo", "", partial(with_supervision, "yolo"), 0.98),
    ("labelme", "labelme", "masks", with_labelme, 1),
    ("labelme", "labelme", "polygons", with_labelme, 0.98),
    ("datumaro", "voc", "cvat", partial(with_datumaro, "voc", ""), 1),
    ("roboflow", "coco", "roboflow", with_roboflow, 1),
    ("ultralytics", "yolo", "boxes", with_ultralytics, 1),
    ("cellpose", "png", "tiff", with_cellpose, 1),
    ("tifffile", "png", "stardist", with_tifffile, 1),
]


def made_up_project(folder: Path) -> LabelProject:
    y, x = np.indices((160, 120))
    shapes = {
        "ring": np.abs(np.hypot(x - 50, y - 50) - 30) < 9,
        "고양이": (x < 30) & (y > 100) & (y % 30 > 3),
        "no": ((x > 80) & (y > 90)) | ((x == 76) & (y == 95)) | ((x == 78) & (abs(y - 120) < 3)),
    }
    folder.mkdir()
    random, void = np.random.default_rng(0), Mask.from_array(y < 8)
    sideways = Image.Exif()
    sideways[ExifTags.Base.Orientation] = 6
    Image.new("RGB", (160, 120)).save(folder / "sideways.jpg", exif=sideways)
    for name in ("图 1.png", "plain.jpg", "v1.2.webp", "empty.png"):
        Image.fromarray(random.integers(0, 256, (160, 120, 3), np.uint8)).save(folder / name)
    Image.fromarray(random.integers(0, 4096, (160, 120), np.uint16)).save(folder / "16-bit.png")
    # A rotated grid in UTM zone 33, whose transform gives the pixels' centres.
    matrix = 0.3, 0.1, 0, 500_000, 0.1, -0.3, 0, 4_600_000, *[0] * 7, 1
    keys = 1, 1, 0, 3, 1024, 0, 1, 1, 1025, 0, 1, 2, 3072, 0, 1, 32633
    tags = [(34264, "d", 16, matrix, True), (34735, "H", 16, keys, True)]
    tifffile.imwrite(
        folder / "map.tif", random.integers(0, 256, (160, 120), np.uint8), extratags=tags
    )
    project = LabelProject.open(folder)
    ids = project.ensure_classes(shapes)
    objects = tuple(LabelObject(n, n, Mask.from_array(shapes[name])) for name, n in ids.items())
    crowd = LabelObject(9, ids["ring"], Mask.from_array((x > 100) & (abs(y - 40) < 20)), crowd=True)
    objects += (crowd,)
    for name in project.photos():
        own = () if name == "empty.png" else objects
        project.update(name, partial(replace, objects=own, done=True, void=void))
    return project


def our_objects(
    project: LabelProject, kind: str, style: str
) -> dict[str, tuple[Shape, list[Found]]]:
    photos, flat = {}, kind in ("voc", "png")
    for name in project.photos():
        if (labels := project.read(name)) and not reason_to_leave_out(labels, ExportOptions(kind)):
            above, objects = Mask(labels.shape), []
            for item in reversed(paint_order(labels.accepted)):
                mask = item.mask - above if flat else item.mask
                mask = Mask.from_box(mask.box, mask.shape) if style == "boxes" else mask
                if mask and not (item.crowd and kind in ("voc", "yolo", "png")):
                    objects.append((project.classes[item.class_id].name, mask))
                above |= item.mask
            photos[Path(name).stem] = labels.shape, objects
    return photos


def scores(project: LabelProject, out: Path, kind: str, style: str, reader: Reader) -> list[float]:
    """For each of our objects, the IoU of the reader's nearest one of that class."""
    ours, result = our_objects(project, kind, style), []
    for stem, shape, found in reader(out):
        own_shape, objects = ours.pop(stem)
        if shape != own_shape or len(found) != len(objects):
            sys.exit(f"{out.name}, {stem}: the size or the number of objects differs")
        for name, mask in objects:
            rivals = (other for other_name, other in found if other_name == name)
            result.append(max((iou(mask, m) for m in rivals), default=0))
    if ours:
        sys.exit(f"{out.name}: the reader missed {', '.join(ours)}")
    return result


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?")
    parser.add_argument("--only", nargs="+", metavar="PACKAGE", help="only these packages' readers")
    arguments, failed = parser.parse_args(), False
    folder = arguments.folder
    with tempfile.TemporaryDirectory() as scratch:
        project = LabelProject.open(folder) if folder else made_up_project(Path(scratch, "photos"))
        by_gdal: Reader = partial(with_gdal, project.folder)
        checks = [*CHECKS, ("pyogrio", "geojson", "map", by_gdal, 1.0)]
        for package, kind, style, reader, floor in checks:
            if arguments.only and package not in arguments.only:
                continue
            out = Path(scratch, f"{package}-{kind}-{style}")
            export_project(project, out, ExportOptions(kind, style, val_share=0.3, test_share=0.2))
            found = scores(project, out, kind, style, reader)
            failed |= (short := bool(np.mean(found) < floor))
            print(
                f"{package} {version(package)} reads {kind} {style or 'masks'}: "
                f"{found.count(1)} of {len(found)} identical, "
                f"mean IoU {np.mean(found):.4f}{' FAILED' if short else ''}"
            )
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
