"""What the exported detectors share: the input's layout, and placing results on the photo."""

import threading
from abc import abstractmethod
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import cv2
import numpy as np
import onnxruntime

from divseg_engine.core.errors import InputError
from divseg_engine.core.files.fingerprint import fingerprint
from divseg_engine.core.regions import Region, Shape, region_shape
from divseg_engine.core.report import over_limit, short_repr
from divseg_engine.core.tasks import CancelToken, check_cancelled
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.models.boxes import duplicate_groups
from divseg_engine.models.interfaces import Detection, Detector
from divseg_engine.models.runtime import OnnxNetwork

MAX_CLASSES = 10_000
MAX_INPUT_PIXELS = 32 * 10**6  # of a whole batch
MAX_RUN_SECONDS = 300  # A graph may loop forever.

_INPUT_TYPES = {"tensor(float)": np.float32, "tensor(float16)": np.float16}
_PADDING = 114  # the grey around a letterboxed photo


@dataclass(frozen=True, eq=False)
class RawDetections:
    """A network's N candidates for one photo. Boxes and masks refer to the network's input."""

    boxes: np.ndarray  # (N, 4) corners, as fractions
    scores: np.ndarray
    classes: np.ndarray
    # Returns a candidate's mask logits, on a grid that spans the input.
    mask_logits: Callable[[int], np.ndarray] | None = None


class ExportedDetector(Detector):
    """A detector in an ONNX file. A subclass reads the metadata, and decodes the outputs."""

    # The outputs that such a file has, in words for the user.
    expected: ClassVar[str]
    # Whether the photo keeps its proportions in the input. Otherwise it is stretched.
    is_letterboxed = False
    # Boxes of one class with a higher IoU are one object. Most networks need no such suppression.
    max_iou = 1.0
    # The input's normalisation, for values from 0 to 1.
    mean: np.ndarray | float = 0.0
    std: np.ndarray | float = 1.0

    def __init__(self, path: Path, network: OnnxNetwork, default_size: Any = None) -> None:
        """`default_size` is the metadata's (height, width), for an input without a fixed size."""
        self.path, self._network, self.stamp = path, network, fingerprint(path)
        inputs = list(network.input_types.values())
        if len(inputs) != 1 or inputs[0][0] not in _INPUT_TYPES or len(inputs[0][1]) != 4:
            raise self.error(f"expected one float input [batch, 3, height, width], not {inputs}")
        kind, declared = inputs[0]
        is_pair = isinstance(default_size, list | tuple) and len(default_size) == 2
        defaults = 1, 3, *(default_size if is_pair else (None, None))
        shape = [x if isinstance(x, int) else y for x, y in zip(declared, defaults, strict=True)]
        if not all(isinstance(x, int) and x > 0 for x in shape) or shape[1] not in (1, 3):
            raise self.error(
                f"expected an input [batch, 3, height, width] with a known size, not {declared}"
            )
        self._type, self._batch, self.channels = _INPUT_TYPES[kind], shape[0], shape[1]
        self.size: Shape = shape[2], shape[3]
        if (pixels := self._batch * shape[2] * shape[3]) > MAX_INPUT_PIXELS:
            excess = over_limit(pixels, MAX_INPUT_PIXELS, "megapixels", 10**6)
            raise self.error(f"its input has {excess}")

    @abstractmethod
    def decode(self, outputs: dict[str, np.ndarray]) -> RawDetections:
        """Read one photo's outputs, which have no batch axis, or raise `unexpected(outputs)`."""

    def detect(
        self,
        photo: np.ndarray,
        min_score: float,
        names: Collection[str] | None = None,
        cancel: CancelToken | None = None,
    ) -> list[Detection]:
        shape = photo.shape[0], photo.shape[1]
        placed = self._placement(shape)
        raw = self.decode(self._run(photo, placed))
        # The photo's corner and extent, as fractions of the input.
        origin = np.divide(placed[:2], self.size[::-1])
        extent = np.divide(region_shape(placed), self.size)[::-1]
        boxes = (raw.boxes - np.tile(origin, 2)) / np.tile(extent, 2)
        scores = np.where(np.isin(raw.classes, self.numbers_of(names)), raw.scores, 0)
        scores = scores.clip(0, 1)  # Half precision can round a score up.
        groups = duplicate_groups(
            boxes, scores, raw.classes, shape, min_score=min_score, max_iou=self.max_iou
        )
        detections = []
        for box, (row, *_) in groups:
            check_cancelled(cancel)
            logits = raw.mask_logits and raw.mask_logits(row)
            mask = None if logits is None else _mask_in(box, logits, origin, extent, shape)
            name = self.names[int(raw.classes[row])]
            detections.append(Detection(name, float(scores[row]), box, mask))
        return detections

    def blank_outputs(self) -> dict[str, np.ndarray]:
        """Return the outputs for an empty photo, which show the file's layout."""
        return self._run(np.zeros((1, 1, 3), np.uint8), (0, 0, 1, 1))

    def checked_names(self, names: Any) -> dict[int, str]:
        """Return the classes that the metadata lists, or maps from their numbers."""
        pairs = dict(enumerate(names)) if isinstance(names, list) else names
        if not (isinstance(pairs, Mapping) and pairs) or not all(
            str(number).isdecimal() and len(str(number)) < 10 and isinstance(name, str | int)
            for number, name in pairs.items()
        ):
            raise self.error(f"expected class names by number, not {short_repr(names)}")
        if len(pairs) > MAX_CLASSES:
            raise self.error(f"it has {over_limit(len(pairs), MAX_CLASSES, 'classes')}")
        return dict(sorted((int(number), str(name)) for number, name in pairs.items()))

    def numbered_names(self, count: int) -> dict[int, str]:
        """Return names for a file whose metadata has none."""
        return self.checked_names([f"class {number}" for number in range(count)])

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.path}: {cause}")

    def unexpected(self, outputs: dict[str, np.ndarray]) -> InputError:
        found = ", ".join(f"{name} {[1, *each.shape]}" for name, each in outputs.items())
        return self.error(f"expected {self.expected}; its outputs are {found}")

    def _placement(self, shape: Shape) -> Region:
        """Return where the photo lies in the input. An odd pixel of padding goes right or below."""
        height, width = self.size
        if self.is_letterboxed:
            scale = min(height / shape[0], width / shape[1])
            height, width = (max(1, round(side * scale)) for side in shape)
        left, top = (self.size[1] - width) // 2, (self.size[0] - height) // 2
        return left, top, left + width, top + height

    def _run(self, photo: np.ndarray, placed: Region) -> dict[str, np.ndarray]:
        x0, y0, x1, y1 = placed
        pixels = np.full((*self.size, 3), _PADDING, np.uint8)
        # Both makers resize without antialiasing, so their networks expect that.
        pixels[y0:y1, x0:x1] = cv2.resize(photo, (x1 - x0, y1 - y0))
        channels = pixels if self.channels == 3 else cv2.cvtColor(pixels, cv2.COLOR_RGB2GRAY)
        values = (np.atleast_3d(channels) / np.float32(255) - self.mean) / self.std
        batch = np.repeat(values.transpose(2, 0, 1)[None].astype(self._type), self._batch, 0)
        options = onnxruntime.RunOptions()
        timer = threading.Timer(MAX_RUN_SECONDS, setattr, (options, "terminate", True))
        timer.start()
        try:
            outputs = self._network.run({self._network.inputs[0]: batch}, options)
            return {name: np.asarray(each[0], np.float32) for name, each in outputs.items()}
        except Exception as error:  # onnxruntime's errors share no other base.
            cause = f"it took over {MAX_RUN_SECONDS} seconds" if options.terminate else error
            raise self.error(f"the network failed to run: {cause}") from error
        finally:
            timer.cancel()


def _mask_in(
    box: Region, logits: np.ndarray, origin: np.ndarray, extent: np.ndarray, shape: Shape
) -> Mask:
    """Return the pixels of the box at which the bilinearly upsampled logits are above 0."""
    cells = np.array(logits.shape[::-1])
    scale = extent * cells / shape[::-1]
    shift = origin * cells + (np.array(box[:2]) + 0.5) * scale - 0.5
    upsampled = cv2.warpAffine(
        np.ascontiguousarray(logits, np.float32),
        np.c_[np.diag(scale), shift],
        region_shape(box)[::-1],
        flags=cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP,
        borderMode=cv2.BORDER_REPLICATE,
    )
    return Mask.from_crop(upsampled > 0, box[0], box[1], shape)
