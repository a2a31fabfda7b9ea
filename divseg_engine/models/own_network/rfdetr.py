"""RF-DETR's detection and segmentation files."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from divseg_engine.core.errors import InputError
from divseg_engine.core.report import short_repr
from divseg_engine.models.boxes import corners
from divseg_engine.models.coco_classes import COCO_CLASSES, COCO_SLOTS
from divseg_engine.models.own_network.exported import ExportedDetector, RawDetections
from divseg_engine.models.runtime import OnnxNetwork

_METADATA_KEY = "rfdetr_inference"
_MEANS, _STDS = [0.485, 0.456, 0.406], [0.229, 0.224, 0.225]


class RfDetrDetector(ExportedDetector):
    expected = (
        "RF-DETR's dets [1, queries, 4] and labels [1, queries, classes], "
        "and for masks also masks [1, queries, height, width]"
    )
    min_score = 0.5  # the default of RF-DETR's own `predict`

    def __init__(self, path: Path, network: OnnxNetwork) -> None:
        metadata = _metadata(path, network)
        shape = metadata.get("input_shape")
        super().__init__(path, network, shape[2:] if isinstance(shape, list) else None)
        if (task := metadata.get("task", "detect")) not in ("detect", "segment"):
            raise self.error(f"expected the task detect or segment, not {short_repr(task)}")
        self.mean = self._per_channel(metadata.get("means", _MEANS[: self.channels]))
        self.std = self._per_channel(metadata.get("stds", _STDS[: self.channels]))
        if (self.std <= 0).any():
            raise self.error(f"expected `stds` above 0 in its metadata, not {self.std.tolist()}")
        outputs = self.blank_outputs()
        self.decode(outputs)
        slots = outputs["labels"].shape[1]
        if names := metadata.get("class_id_to_name") or metadata.get("class_names"):
            self.names = self.checked_names(names)
        else:
            # Older files have no names. The last slot may be a class, and otherwise never fires.
            self.names = COCO_CLASSES if slots == COCO_SLOTS else self.numbered_names(slots)
        if max(self.names) >= slots:
            raise self.error(
                f"its metadata names class {max(self.names)}, but it has {slots} slots"
            )

    def decode(self, outputs: dict[str, np.ndarray]) -> RawDetections:
        boxes, logits, masks = outputs["dets"], outputs["labels"], outputs.get("masks")
        if logits.ndim != 2 or not logits.size or boxes.shape != (len(logits), 4):
            raise self.unexpected(outputs)
        if masks is not None and (masks.ndim != 3 or len(masks) != len(logits) or not masks.size):
            raise self.unexpected(outputs)
        # Each class has its own sigmoid, so every pair of a query and a class is a candidate.
        queries, classes = np.indices(logits.shape).reshape(2, -1)
        scores = (1 + np.tanh(logits.ravel() / 2)) / 2
        mask_logits = None if masks is None else lambda row: masks[queries[row]]
        return RawDetections(corners(boxes)[queries], scores, classes, mask_logits)

    def _per_channel(self, values: Any) -> np.ndarray:
        is_list = isinstance(values, list) and len(values) == self.channels
        if not (is_list and all(isinstance(x, int | float) and abs(x) < 1e6 for x in values)):
            raise self.error(
                f"expected a number per channel in its metadata, not {short_repr(values)}"
            )
        return np.array(values, np.float32)


def _metadata(path: Path, network: OnnxNetwork) -> dict[str, Any]:
    try:
        metadata = json.loads(network.metadata.get(_METADATA_KEY, "{}"))
    except (ValueError, RecursionError):
        metadata = None
    if not isinstance(metadata, dict):
        raise InputError(f"{path}: expected a JSON object in its metadata `{_METADATA_KEY}`")
    return metadata
