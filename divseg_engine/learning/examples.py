"""`Examples`: accepted objects of one class, for later proposals to learn from."""

import threading
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from divseg_engine.errors import InputError
from divseg_engine.images.arrays import checked_mask, checked_photo
from divseg_engine.images.views import resize
from divseg_engine.learning.kind import Kind, fit
from divseg_engine.learning.lesson import Lesson, study
from divseg_engine.learning.marking import Marking
from divseg_engine.masks.mask import Mask
from divseg_engine.regions import fit_shape
from divseg_engine.tasks import CancelToken

if TYPE_CHECKING:
    from divseg_engine.learning.scene import Scene

MOST_PHOTOS = 10  # that teach a class at a time
MOST_WITHOUT_OBJECTS = 2
_MOST_PIXELS = 4_000_000  # of a photo that is kept


@dataclass(eq=False)
class _Shown:
    photo: np.ndarray
    marking: Marking
    # By the model's name.
    lessons: dict[str, Lesson] = field(default_factory=dict)


class Examples:
    """Accepted objects of one class. Threads may share it, and it can be pickled.

    Hand it to `Segmenter.propose` as `like`, or to `Segmenter.find`. It learns when it is first
    used after a change, with that segmenter's model. The latest ten photos count, so memory and
    time stay level however many are added. `len` gives the number of objects that were added.
    """

    def __init__(self) -> None:
        self._shown: list[_Shown] = []
        self._kinds: dict[str, Kind | None] = {}
        self._count = 0
        self._turn = threading.Lock()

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
        if shape[0] * shape[1] > _MOST_PIXELS:
            shape = fit_shape(shape, _MOST_PIXELS)
            pixels, objects = resize(pixels, shape), [mask.resized(shape) for mask in objects]
        marking = Marking(tuple(filter(None, objects)), is_complete=True)
        with self._turn:
            shown = [*self._shown, _Shown(pixels.copy(), marking)]
            self._shown = [shown[i] for i in teaching([bool(x.marking.objects) for x in shown])]
            self._kinds = {}
            self._count += len(marking.objects)

    def __len__(self) -> int:
        return self._count

    def __repr__(self) -> str:
        return f"<Examples: {len(self)} objects>"

    def __getstate__(self) -> dict[str, Any]:
        with self._turn:
            return {name: value for name, value in vars(self).items() if name != "_turn"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _turn=threading.Lock())


def teaching(have_objects: list[bool]) -> list[int]:
    """Which of some photos, the oldest first, are learned from."""
    bare = [i for i, has in enumerate(have_objects) if not has][-MOST_WITHOUT_OBJECTS:]
    full = [i for i, has in enumerate(have_objects) if has][len(bare) - MOST_PHOTOS :]
    return sorted(bare + full)


def learned(model: str, kind: Kind, count: int) -> Examples:
    """Examples that hold no photos, and so serve this model alone."""
    examples = Examples()
    examples._kinds, examples._count = {model: kind}, count
    return examples


def kind_of(
    examples: Examples,
    model: str,
    scene_of: Callable[[np.ndarray], "Scene"],
    cancel: CancelToken | None,
) -> Kind | None:
    """What the model makes of the examples. None if they show it no object."""
    with examples._turn:
        if model not in examples._kinds:
            for shown in examples._shown if examples._count else ():
                if model not in shown.lessons:
                    shown.lessons[model] = study(scene_of(shown.photo), shown.marking, cancel)
            lessons = [x.lessons[model] for x in examples._shown if model in x.lessons]
            examples._kinds[model] = fit(lessons, cancel)
        return examples._kinds[model]
