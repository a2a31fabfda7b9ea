"""`Examples`: accepted objects of one class, for later proposals to learn from."""

import threading
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from divseg_engine.core.errors import InputError
from divseg_engine.core.regions import fit_shape
from divseg_engine.core.tasks import CancelToken
from divseg_engine.fewshot.annotations import ClassAnnotations
from divseg_engine.fewshot.class_model import ClassModel, fit_class_model
from divseg_engine.fewshot.prepared_photo import PreparedPhoto
from divseg_engine.fewshot.training_samples import TrainingSamples, extract_samples
from divseg_engine.imaging.arrays import checked_mask, checked_photo
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.imaging.views import resize


@dataclass(frozen=True)
class ExampleParameters:
    """Limits that keep time and memory level, however many photos are added."""

    # A class is trained on at most this many photos, of which this many may have no object.
    max_photos: int = 10
    max_photos_without_objects: int = 2
    # A larger photo is shrunk to this many pixels before it is kept.
    max_pixels: int = 4_000_000


EXAMPLE_PARAMS = ExampleParameters()


@dataclass(eq=False)
class _ExamplePhoto:
    pixels: np.ndarray
    annotations: ClassAnnotations
    # The keys are the names of segmentation models.
    samples: dict[str, TrainingSamples] = field(default_factory=dict)


class Examples:
    """Accepted objects of one class. Threads may share it, and it can be pickled.

    Hand it to `Segmenter.propose` as `like`, or to `Segmenter.find`. It learns when it is first
    used after a change, with that segmenter's model. The latest ten photos count, so memory and
    time stay level however many are added. `len` gives the number of objects that were added.
    """

    def __init__(self) -> None:
        self._photos: list[_ExamplePhoto] = []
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
        if shape[0] * shape[1] > EXAMPLE_PARAMS.max_pixels:
            shape = fit_shape(shape, EXAMPLE_PARAMS.max_pixels)
            pixels, objects = resize(pixels, shape), [mask.resized(shape) for mask in objects]
        annotations = ClassAnnotations(tuple(filter(None, objects)), is_complete=True)
        with self._lock:
            photos = [*self._photos, _ExamplePhoto(pixels.copy(), annotations)]
            kept = latest_training_photos([bool(one.annotations.objects) for one in photos])
            self._photos = [photos[index] for index in kept]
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


def latest_training_photos(have_objects: list[bool]) -> list[int]:
    """Return the indices of the photos to train on. Both lists go from oldest to newest."""
    empty = [index for index, has in enumerate(have_objects) if not has]
    empty = empty[-EXAMPLE_PARAMS.max_photos_without_objects :]
    room = EXAMPLE_PARAMS.max_photos - len(empty)
    return sorted(empty + [index for index, has in enumerate(have_objects) if has][-room:])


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
            photos = examples._photos if examples._count else []
            for photo in photos:
                if model_name not in photo.samples:
                    prepared = prepare(photo.pixels)
                    photo.samples[model_name] = extract_samples(prepared, photo.annotations, cancel)
            samples = [photo.samples[model_name] for photo in photos]
            examples._class_models[model_name] = fit_class_model(samples, cancel)
        return examples._class_models[model_name]
