"""Ultralytics' detection and segmentation files: raw, end to end, or with embedded NMS."""

import ast
from pathlib import Path
from typing import Any

import numpy as np

from divseg_engine.core.errors import InputError
from divseg_engine.core.report import over_limit, short_repr
from divseg_engine.models.boxes import corners
from divseg_engine.models.own_network.exported import ExportedDetector, RawDetections
from divseg_engine.models.runtime import OnnxNetwork

_DEFAULT_SIZE = 640, 640
_RAW_MAX_IOU = 0.7  # the default of Ultralytics' own non-maximum suppression
_MAX_METADATA_CHARACTERS = 10**6
# Without names, a longer axis cannot be told from the anchors of another layout.
_MAX_UNNAMED_CLASSES = 1000


class UltralyticsDetector(ExportedDetector):
    expected = (
        "Ultralytics' output0 [1, 4 + classes, anchors] or [1, detections, 6], "
        "and for masks output1 [1, 32, height, width] with 32 more values in output0"
    )
    min_score = 0.25  # the default of Ultralytics' own `predict`

    def __init__(self, path: Path, network: OnnxNetwork) -> None:
        metadata = network.metadata
        super().__init__(path, network, _literal(path, metadata, "imgsz") or _DEFAULT_SIZE)
        if (task := metadata.get("task", "detect")) not in ("detect", "segment"):
            raise self.error(f"expected the task detect or segment, not {short_repr(task)}")
        # Ultralytics' RT-DETR takes a stretched photo, and gives centres and sizes as fractions.
        self.is_letterboxed = metadata.get("head") != "RTDETRDecoder"
        names, arguments = (_literal(path, metadata, key) for key in ("names", "args"))
        self.names = {} if names is None else self.checked_names(names)
        has_nms = isinstance(arguments, dict) and arguments.get("nms") is True
        # A raw table has a column per anchor, with a score for each class. A final one has a row
        # per detection, with its score and its class.
        self._is_raw = False
        outputs = self.blank_outputs()
        table, prototypes = self._parts(outputs)
        if not (has_nms or metadata.get("end2end") == "True"):
            classes = len(table) - 4 - len(prototypes)
            is_final = table.shape[1] == 6 + len(prototypes)
            if not (self.names or is_final) and 0 < classes <= _MAX_UNNAMED_CLASSES:
                self.names = self.numbered_names(classes)
            self._is_raw = classes == len(self.names) > 0
        if self._is_raw:
            self.max_iou = _RAW_MAX_IOU
        self.decode(outputs)
        if not self.names:
            raise self.error("expected the class names in its metadata, under `names`")

    def decode(self, outputs: dict[str, np.ndarray]) -> RawDetections:
        table, prototypes = self._parts(outputs)
        rows = table.T if self._is_raw else table
        width = 4 + (len(self.names) if self._is_raw else 2)
        if rows.shape[1] != width + len(prototypes):
            raise self.unexpected(outputs)
        boxes, fields, coefficients = rows[:, :4], rows[:, 4:width], rows[:, width:]
        scores, classes = (fields.max(1), fields.argmax(1)) if self._is_raw else fields.T
        # Other layouts of the same shape have logits or an objectness in these places.
        if ((scores < 0) | (scores > 1.01) | (classes % 1 > 0)).any():
            raise self.unexpected(outputs)
        if self._is_raw or not self.is_letterboxed:
            boxes = corners(boxes)
        if self.is_letterboxed:
            boxes = boxes / np.tile(self.size[::-1], 2)

        def mask_logits(row: int) -> np.ndarray:
            return np.tensordot(coefficients[row], prototypes, 1)

        return RawDetections(boxes, scores, classes, mask_logits if len(prototypes) else None)

    def _parts(self, outputs: dict[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """Return the table of candidates and the mask prototypes, of which there may be none."""
        table, prototypes = outputs["output0"], outputs.get("output1", np.empty((0, 1, 1)))
        if (table.ndim, prototypes.ndim) != (2, 3) or 0 in prototypes.shape[1:]:
            raise self.unexpected(outputs)
        return table, prototypes


def _literal(path: Path, metadata: dict[str, str], key: str) -> Any:
    """Parse a value that is written in Python's notation. Only literals pass, and nothing runs."""
    if (text := metadata.get(key)) is None:
        return None
    if len(text) > _MAX_METADATA_CHARACTERS:
        excess = over_limit(len(text), _MAX_METADATA_CHARACTERS, "characters")
        raise InputError(f"{path}: its metadata `{key}` has {excess}")
    try:
        return ast.literal_eval(text)
    except (ValueError, TypeError, SyntaxError, MemoryError, RecursionError) as error:
        cause = f"expected plain values in its metadata `{key}`, not {short_repr(text)}"
        raise InputError(f"{path}: {cause}") from error
