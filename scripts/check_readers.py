"""Load our exports in Datumaro, supervision and labelme, and compare their masks with ours.

In a throw-away environment with Python 3.12 or later:

    pip install . datumaro supervision labelme
    python scripts/check_readers.py [FOLDER]

FOLDER is a labelled folder whose photos' stems differ. Without it, awkward shapes are made up.
"""

import argparse
import sys
import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from importlib.metadata import version
from io import BytesIO
from pathlib import Path

import datumaro
import numpy as np
import supervision
from labelme._label_file import read_image_file, read_label_file
from labelme._utils._mask import shapes_to_label
from loguru import logger
from PIL import ExifTags, Image
from pycocotools import mask as coco_masks

from divseg_engine.core.regions import Shape
from divseg_engine.formats.catalogue import ExportOptions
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
            is_void = name == "voc_segmentation" and part.group == VOID
            if names[part.label].name != "background" and not is_void:
                groups[names[part.label].name, part.group] |= mask
        yield item.id, shape, [(key[0], mask) for key, mask in groups.items()]


def with_supervision(name: str, out: Path) -> Iterator[tuple[str, Shape, list[Found]]]:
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
    project = LabelProject.open(folder)
    ids = project.ensure_classes(shapes)
    objects = tuple(LabelObject(n, n, Mask.from_array(shapes[name])) for name, n in ids.items())
    crowd = LabelObject(9, ids["ring"], Mask.from_array((x > 100) & (abs(y - 40) < 20)), crowd=True)
    objects += (crowd,)
    for name in project.photos():
        own = () if name == "empty.png" else objects
        project.update(name, partial(replace, objects=own, done=True, void=void))
    return project


def our_objects(project: LabelProject, kind: str) -> dict[str, tuple[Shape, list[Found]]]:
    photos, flat = {}, kind == "voc"
    for name in project.photos():
        if (labels := project.read(name)) and not reason_to_leave_out(labels, ExportOptions(kind)):
            above, objects = Mask(labels.shape), []
            for item in reversed(paint_order(labels.accepted)):
                mask = item.mask - above if flat else item.mask
                if mask and not (item.crowd and kind in ("voc", "yolo")):
                    objects.append((project.classes[item.class_id].name, mask))
                above |= item.mask
            photos[Path(name).stem] = labels.shape, objects
    return photos


def scores(project: LabelProject, out: Path, kind: str, reader: Reader) -> list[float]:
    """For each of our objects, the IoU of the reader's nearest one of that class."""
    ours, result = our_objects(project, kind), []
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
    folder, failed = parser.parse_args().folder, False
    logger.disable("labelme")
    with tempfile.TemporaryDirectory() as scratch:
        project = LabelProject.open(folder) if folder else made_up_project(Path(scratch, "photos"))
        for package, kind, style, reader, floor in CHECKS:
            out = Path(scratch, f"{package}-{kind}-{style}")
            export_project(project, out, ExportOptions(kind, style, val_share=0.3))
            found = scores(project, out, kind, reader)
            failed |= (short := bool(np.mean(found) < floor))
            print(
                f"{package} {version(package)} reads {kind} {style or 'masks'}: "
                f"{found.count(1)} of {len(found)} identical, "
                f"mean IoU {np.mean(found):.4f}{' FAILED' if short else ''}"
            )
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
