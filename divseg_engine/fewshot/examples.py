"""`Examples`: accepted objects of one class, for later proposals to learn from."""

import hashlib
import threading
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

import cv2
import numpy as np
from numpy.typing import ArrayLike

from divseg_engine.core.errors import InputError
from divseg_engine.core.regions import fit_shape
from divseg_engine.core.tasks import CancelToken
from divseg_engine.fewshot.annotations import ClassAnnotations
from divseg_engine.fewshot.budget import site_quotas
from divseg_engine.fewshot.class_model import ClassModel, fit_class_model
from divseg_engine.fewshot.prepared_photo import PreparedPhoto
from divseg_engine.fewshot.training_samples import TrainingSamples, extract_samples
from divseg_engine.imaging.arrays import checked_mask, checked_photo
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.imaging.views import resize


@dataclass(frozen=True)
class ExampleParameters:
    """The photos are kept, because any model may be asked. These limits keep their memory level."""

    # A larger photo is shrunk to this many pixels.
    max_pixels: int = 4_000_000
    # The latest photos are kept as they are, up to this many bytes, so that the feature cache
    # knows them. Older ones are kept as JPEG files of this quality.
    exact_bytes: int = 24_000_000
    jpeg_quality: int = 92


_PARAMS = ExampleParameters()
_MAX_JPEG_SIDE = 65_500


@dataclass(eq=False)
class _ExamplePhoto:
    # The (H, W, 3) pixels, or the bytes of a JPEG file.
    data: np.ndarray
    annotations: ClassAnnotations
    # The keys are the names of segmentation models.
    samples: dict[str, TrainingSamples] = field(default_factory=dict)

    @property
    def pixels(self) -> np.ndarray:
        pixels = self.data if self.data.ndim == 3 else cv2.imdecode(self.data, cv2.IMREAD_COLOR_RGB)
        return np.asarray(pixels)

    def compress(self) -> None:
        if self.data.ndim == 3 and max(self.data.shape) <= _MAX_JPEG_SIDE:
            options = cv2.IMWRITE_JPEG_QUALITY, _PARAMS.jpeg_quality
            self.data = cv2.imencode(".jpg", self.data[..., ::-1], options)[1].ravel()


class Examples:
    """Accepted objects of one class. Threads may share it, and it can be pickled.

    Hand it to `Segmenter.propose` as `like`, or to `Segmenter.find`. It learns when it is first
    used after a change, with that segmenter's model. Up to 200 photos with objects share a fixed
    number of samples, so memory and time stay level. Of more photos, 200 are drawn at random.
    `len` gives the number of objects that were added.
    """

    def __init__(self) -> None:
        # By a digest of their pixels and masks, the oldest first.
        self._photos: dict[str, _ExamplePhoto] = {}
        self._class_models: dict[str, ClassModel | None] = {}
        self._count = 0
        self._lock = threading.Lock()

    def add(self, photo: ArrayLike, masks: Iterable[ArrayLike]) -> None:
        """Learn from a photo in which all objects of the class are outlined.

        Parameters
        ----------
        photo : uint8 array of shape (H, W, 3)
        masks : iterable of (H, W) bool arrays
            One for each object. The rest of the photo is background. There may be none.

        Raises
        ------
        InputError
            If an argument cannot be used. Nothing is added then.
        """
        pixels = checked_photo(photo)
        shape = pixels.shape[0], pixels.shape[1]
        if not isinstance(masks, Iterable) or getattr(masks, "ndim", 3) == 2:
            raise InputError("masks must be a list of (H, W) arrays, one for each object")
        objects = [Mask.from_array(checked_mask("a mask", mask, shape)) for mask in masks]
        if shape[0] * shape[1] > _PARAMS.max_pixels:
            shape = fit_shape(shape, _PARAMS.max_pixels)
            pixels, objects = resize(pixels, shape), [mask.resized(shape) for mask in objects]
        annotations = ClassAnnotations(tuple(filter(None, objects)), is_complete=True)
        pixels = pixels.copy()
        key = hashlib.sha256(pixels.data).hexdigest() + annotations.digest
        with self._lock:
            self._photos.setdefault(key, _ExamplePhoto(pixels, annotations))
            quotas, room = _quotas(self._photos), _PARAMS.exact_bytes
            self._photos = {name: one for name, one in self._photos.items() if name in quotas}
            for name, one in reversed(self._photos.items()):
                one.samples = {model: x.thinned(quotas[name]) for model, x in one.samples.items()}
                if (room := room - one.data.nbytes) < 0:
                    one.compress()
            self._class_models = {}
            self._count += len(annotations.objects)

    def __len__(self) -> int:
        return self._count

    def __repr__(self) -> str:
        return f"<Examples: {len(self)} objects>"

    def __getstate__(self) -> dict[str, Any]:
        with self._lock:
            return {name: value for name, value in vars(self).items() if name != "_lock"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.Lock())


def _quotas(photos: dict[str, _ExamplePhoto]) -> dict[str, int]:
    positive = {name for name, photo in photos.items() if photo.annotations.objects}
    return site_quotas(positive, (), photos.keys() - positive)


def examples_from_model(model_name: str, class_model: ClassModel, count: int) -> Examples:
    """Wrap a fitted class model. The result has no photos, so it serves only the named model."""
    examples = Examples()
    examples._class_models, examples._count = {model_name: class_model}, count
    return examples


def class_model_of(
    examples: Examples,
    model_name: str,
    prepare: Callable[[np.ndarray], PreparedPhoto],
    cancel: CancelToken | None,
) -> ClassModel | None:
    """Return the class model for a segmentation model, or None if the examples have no object.

    It is fitted on first use. `prepare` runs the segmentation model on each new photo.
    """
    with examples._lock:
        if model_name not in examples._class_models:
            samples = []
            for name, quota in _quotas(examples._photos).items() if examples._count else ():
                photo = examples._photos[name]
                if model_name not in photo.samples:
                    whole = extract_samples(prepare(photo.pixels), photo.annotations, cancel)
                    photo.samples[model_name] = whole.thinned(quota)
                samples.append(photo.samples[model_name])
            examples._class_models[model_name] = fit_class_model(samples, cancel)
        return examples._class_models[model_name]
