"""The peer: SAM 2.1 tiny as transformers runs it."""

from functools import cache
from pathlib import Path
from typing import Any

import cv2
import numpy as np
import torch
import transformers
from torch.nn import functional

from benchmarks.quality.proposals.protocol import Offer
from divseg_engine.imaging.arrays import BACKGROUND, OBJECT
from divseg_engine.models.download import download
from divseg_engine.models.sam.encoder import embedding_of
from divseg_engine.models.sam.weights import SAM
from evaluation.clicks import Gesture

_SIDE = 1024  # pixels of its input
_MEAN, _DEVIATION = (0.485, 0.456, 0.406), (0.229, 0.224, 0.225)
_STROKE_POINTS = {OBJECT: 4, BACKGROUND: 2}


class SamPeer:
    """Its features are kept in `store`, since they take seconds. With none, it takes ours."""

    def __init__(self, photo: np.ndarray, store: Path | None) -> None:
        self._shape = photo.shape[:2]
        levels = _our_features(photo) if store is None else _own_features(photo, store)
        self._features = [level.float() for level in levels]
        self._last_logits: Any = None

    def ask(self, gesture: Gesture, whole_gallery: bool) -> Offer:
        """After one click its first is the top-scored of three, and otherwise its single mask."""
        points = list(gesture.clicks) or _stroke_points(gesture.scribbles)
        scale = _SIDE / torch.tensor(self._shape[::-1])
        inputs: dict[str, Any] = {"image_embeddings": self._features}
        if points:
            inputs["input_points"] = (torch.tensor([p[:2] for p in points]) * scale)[None, None]
            inputs["input_labels"] = torch.tensor([[[int(p[2] == OBJECT) for p in points]]])
        if gesture.box is not None:
            inputs["input_boxes"] = (torch.tensor(gesture.box) * scale.repeat(2))[None, None]
        if gesture.previous is not None:
            inputs["input_masks"] = self._last_logits[None, None]
        is_one_click = len(points) == 1
        with torch.inference_mode():
            output = _network()(**inputs, multimask_output=is_one_click)
            logits, first = output.pred_masks[0, 0], int(output.iou_scores.argmax())
            if whole_gallery:
                others = _network()(**inputs, multimask_output=not is_one_click).pred_masks[0, 0]
                logits = torch.cat([logits, others])
            self._last_logits = logits[first]
            masks = functional.interpolate(logits[None], self._shape, mode="bilinear")[0] > 0
        return Offer(list(masks.numpy()), first)


@cache
def _network() -> Any:
    return transformers.Sam2Model.from_pretrained(SAM.repository).eval()


def _own_features(photo: np.ndarray, store: Path) -> list[Any]:
    if not store.exists():
        store.parent.mkdir(parents=True, exist_ok=True)
        torch.save([level.half() for level in _encoded(photo)], store.with_suffix(".part"))
        store.with_suffix(".part").replace(store)
    return torch.load(store)


def _our_features(photo: np.ndarray) -> list[Any]:
    """The same encoder in onnxruntime, which the tests hold to that of transformers."""
    ours = embedding_of(photo, SAM.checked(download(SAM)), None)
    levels = ours.fine, ours.middle, ours.coarse
    return [torch.tensor(level).permute(2, 0, 1)[None].contiguous() for level in levels]


def _encoded(photo: np.ndarray) -> list[Any]:
    """The steps of the model's image processor, which itself needs torchvision."""
    pixels = torch.from_numpy(photo).permute(2, 0, 1)[None] / 255
    pixels = functional.interpolate(pixels, (_SIDE, _SIDE), mode="bilinear", antialias=True)
    mean, deviation = (torch.tensor(values)[:, None, None] for values in (_MEAN, _DEVIATION))
    with torch.inference_mode():
        return _network().get_image_embeddings((pixels - mean) / deviation)


def _stroke_points(scribbles: np.ndarray | None) -> list[tuple[int, int, int]]:
    """Pixels of each stroke, evenly spread along its longer side."""
    points: list[tuple[int, int, int]] = []
    if scribbles is None:
        return points
    for code, count in _STROKE_POINTS.items():
        strokes, numbers = cv2.connectedComponents((scribbles == code).view(np.uint8))
        for number in range(1, strokes):
            pixels = np.argwhere(numbers == number)[:, ::-1]
            pixels = pixels[np.argsort(pixels[:, np.ptp(pixels, axis=0).argmax()], kind="stable")]
            places = ((np.arange(count) + 0.5) / count * len(pixels)).astype(int)
            points += [(int(x), int(y), code) for x, y in pixels[np.unique(places)]]
    return points
