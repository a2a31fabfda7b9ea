"""COCO in the layout that Roboflow uploads and RF-DETR trains from."""

import re

from divseg_engine.formats.coco.writer import CocoWriter
from divseg_engine.formats.writing import Dataset, OutputFolder
from divseg_engine.project.labels.photo_labels import TEST, TRAIN, VAL

_FOLDERS = {TRAIN: "train", VAL: "valid", TEST: "test"}
# The uploader takes the subset from the first of valid, train and test that a path holds anywhere.
_MISLEADING = {TRAIN: "(val)(id)", TEST: "(val|tr)((?<=val)id|(?<=tr)ain)"}


class RoboflowWriter(CocoWriter):
    needs_validation = True

    def __init__(self, dataset: Dataset, folder: OutputFolder) -> None:
        super().__init__(dataset, folder)
        self.copier.eight_bit = True  # RF-DETR would clip deeper values at 255.

    def usable_stem(self, stem: str, subset: str) -> str:
        pattern = _MISLEADING.get(subset)
        return re.sub(pattern, r"\1-\2", stem, flags=re.IGNORECASE) if pattern else stem

    def photo_folder(self, subset: str) -> str:
        return f"{_FOLDERS[subset]}/"

    def annotation_file(self, subset: str) -> str:
        return f"{_FOLDERS[subset]}/_annotations.coco.json"
