"""What an export can be for, and the format that each trainer or tool takes as it is."""

from typing import NamedTuple

from PySide6.QtCore import QLocale


class Purpose(NamedTuple):
    # It is stored in the settings, and ends the name of the suggested folder.
    name: str
    title: str
    format: str
    style: str
    # What the person gets, and how to use it.
    about: str
    # False if the files go into one folder, with no subsets for training and validation.
    is_split: bool = True


def purpose_groups() -> list[list[Purpose]]:
    """Return the purposes, in the groups in which they are listed."""
    # A spreadsheet splits and reads a CSV file by the system's number format.
    table_style = "semicolon" if QLocale().decimalPoint() == "," else "comma"
    # fmt: off
    return [
        [
            Purpose("measurements", "Measuring: a table of counts and sizes", "csv", table_style,
                    "measurements.csv has a row per object, and summary.csv the counts per photo."),
            Purpose("cutout", "Cut-outs on a transparent background", "cutout", "cropped",
                    "One PNG per object, in a folder for its class.", is_split=False),
        ],
        [
            Purpose("coco", "Training Detectron2 or MMDetection", "coco", "polygons",
                    "COCO instances, with polygons. Most other trainers read them too."),
            Purpose("yolo", "Training YOLO to segment", "yolo", "polygons",
                    "YOLO polygons. Give data.yaml to Ultralytics."),
            Purpose("yolo-boxes", "Training YOLO to detect boxes", "yolo", "boxes",
                    "YOLO boxes. Give data.yaml to Ultralytics."),
            Purpose("rf-detr", "Training RF-DETR", "coco", "roboflow",
                    "COCO instances. Give the folder to RF-DETR as dataset_dir."),
            Purpose("cellpose", "Training Cellpose", "png", "tiff",
                    "Label TIFFs. Give the folder, or train in it, to Cellpose as --dir."),
            Purpose("stardist", "Training StarDist", "png", "stardist",
                    "16-bit label TIFFs in masks, and their photos in images."),
            Purpose("masks", "Training mmsegmentation or a U-Net", "png", "grey",
                    "One PNG mask per photo, with a value for each class."),
            Purpose("panoptic", "Training a panoptic model", "coco", "panoptic",
                    "COCO panoptic: every pixel is a region, a countable object or void."),
            Purpose("voc", "Training with torchvision", "voc", "torchvision",
                    "Pascal VOC. Give the folder to VOCSegmentation as its root."),
            Purpose("davis", "Training a video model", "png", "davis",
                    "Masks with a value for each track, laid out as DAVIS."),
        ],
        [
            Purpose("roboflow", "Uploading to Roboflow", "coco", "roboflow",
                    "COCO instances. Upload the whole folder, and the split is kept."),
            Purpose("cvat", "Opening in CVAT", "voc", "cvat",
                    "Zip the folder's contents, and import them as PASCAL VOC 1.1."),
            Purpose("labelme", "Opening in labelme", "labelme", "masks",
                    "One JSON file beside each photo. X-AnyLabeling uses the same files.",
                    is_split=False),
            Purpose("fiji", "Opening in Fiji or napari", "png", "tiff",
                    "A 16-bit label TIFF for each photo, or a label volume for each stack.",
                    is_split=False),
            Purpose("qupath", "Opening in QuPath", "geojson", "pixels",
                    "One GeoJSON file per photo. Open the photo, and drop its file on it."),
            Purpose("gis", "Opening in QGIS or another GIS", "geojson", "map",
                    "One GeoJSON file per photo, in the map coordinates of a GeoTIFF."),
        ],
    ]
    # fmt: on
