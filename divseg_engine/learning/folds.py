"""Splitting lessons into parts, so that each part can be answered by what the others taught."""

from collections.abc import Sequence

import numpy as np

from divseg_engine.learning.lesson import Lesson

_MOST = 3


class Folds:
    """Whole photos; or, if only one shows the class, the two halves of what it shows.

    The lessons with objects come first.
    """

    def __init__(self, lessons: Sequence[Lesson]) -> None:
        shown = sum(bool(lesson.objects) for lesson in lessons)
        self.are_halves = shown == 1
        self.count = min(max(shown, 2), _MOST)
        samples = lessons[0].samples
        places = samples.places[samples.targets[:, 0] > 0]
        self._axis = int(places.std(0).argmax()) if len(places) else 0
        self._middle = float(np.median(places[:, self._axis])) if len(places) else 0.5

    def of(self, lesson: int, places: np.ndarray) -> np.ndarray:
        """The fold of each place in the lesson of this index."""
        if self.are_halves:
            return (places[:, self._axis] > self._middle).astype(int)
        return np.full(len(places), lesson % self.count)
