"""What is usual for each class: its appearance, its size, and how well its outlines fit."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from divseg_engine.jobs.checking.measuring import Measurement


@dataclass(frozen=True)
class StatisticsParameters:
    """The values were chosen on `labels/coco` and the specialist sets, with planted mistakes."""

    # A class is described by at most this many objects, which bounds the memory.
    max_objects: int = 300
    # The L2 penalty of the ridge classifier, for embeddings of unit length.
    ridge: float = 0.5
    # A class's usual response starts at 0.5, with the weight of this many objects.
    prior_objects: int = 5
    # Responses count up to this multiple of their class's usual one.
    max_response: float = 1.2
    # A class with fewer objects is compared with the misfits of all classes together.
    min_objects: int = 10
    # The usual misfit is at most this, so that a folder of only poor outlines has findings too.
    max_usual_misfit: float = 0.25
    # A photo's shared misfit starts at 0, with the weight of this many objects. It is at most the
    # second number, so that a photo whose masks are all shifted has findings too.
    photo_prior_objects: int = 3
    max_photo_misfit: float = 0.3
    # The least and the greatest standard deviation that is assumed for misfits.
    misfit_spread: tuple[float, float] = (0.08, 0.15)
    # The same for the distance to an object's neighbours, and for the logarithm of its area.
    distance_spread: tuple[float, float] = (0.02, 1.0)
    size_spread: tuple[float, float] = (0.3, 3.0)
    # An object's appearance is compared with this many nearest neighbours in its class.
    neighbours: int = 3


_PARAMS = StatisticsParameters()
_MAD_TO_STD = 1.4826


class _ObjectRow(NamedTuple):
    embedding: np.ndarray
    misfit: float
    log_area: float


class _Usual(NamedTuple):
    median: float
    spread: float

    @classmethod
    def of(cls, values: list[float], limits: tuple[float, float]) -> "_Usual":
        median = float(np.median(values))
        spread = _MAD_TO_STD * np.median(np.abs(np.subtract(values, median)))
        return cls(median, float(np.clip(spread, *limits)))

    def z_score(self, value: float) -> float:
        return (value - self.median) / self.spread


class ObjectSample:
    """A random sample of each class's objects. It does not depend on their order."""

    def __init__(self) -> None:
        self.by_class: defaultdict[int, dict[str, _ObjectRow]] = defaultdict(dict)

    def add(self, measured: Measurement) -> None:
        rows = self.by_class[measured.item.class_id]
        log_area = math.log(measured.item.mask.area)
        rows[measured.key] = _ObjectRow(measured.embedding, measured.misfit, log_area)
        if len(rows) > _PARAMS.max_objects:
            del rows[max(rows)]  # The keys are hashes.


class DatasetStatistics:
    """Scores an object against the other objects of a sample, which must not be empty."""

    def __init__(self, sample: ObjectSample) -> None:
        self._keys = {class_id: set(rows) for class_id, rows in sample.by_class.items()}
        rows = {n: [x[key] for key in sorted(x)] for n, x in sorted(sample.by_class.items())}
        self._embeddings = {n: np.array([row.embedding for row in x]) for n, x in rows.items()}
        self._misfits, self._sizes, self._distances = {}, {}, {}
        all_misfits = [row.misfit for own in rows.values() for row in own]
        for class_id, own in rows.items():
            misfits = [x.misfit for x in own] if len(own) >= _PARAMS.min_objects else all_misfits
            median, spread = _Usual.of(misfits, _PARAMS.misfit_spread)
            self._misfits[class_id] = _Usual(min(median, _PARAMS.max_usual_misfit), spread)
            self._sizes[class_id] = _Usual.of([x.log_area for x in own], _PARAMS.size_spread)
            distances = [self._distance(class_id, x.embedding, is_member=True) for x in own]
            self._distances[class_id] = _Usual.of(distances, _PARAMS.distance_spread)
        self._fit_classifier()

    def knows(self, class_id: int) -> bool:
        return class_id in self._keys

    def photo_misfit(self, objects: Sequence[Measurement]) -> float:
        """Return the excess misfit that a photo's objects share, as in a blurred photo."""
        excess = [each.misfit - self._misfits[each.item.class_id].median for each in objects]
        if (others := len(excess) - 1) < 1:
            return 0.0
        shared = np.median(excess) * others / (others + _PARAMS.photo_prior_objects)
        return float(np.clip(shared, 0, _PARAMS.max_photo_misfit))

    def misfit_z_score(self, measured: Measurement, photo_misfit: float) -> float:
        """Return by how many standard deviations the outline fits worse than is usual."""
        return self._misfits[measured.item.class_id].z_score(measured.misfit - photo_misfit)

    def outlier_z_score(self, measured: Measurement) -> float:
        """Return by how many standard deviations the appearance or the size is unusual."""
        class_id = measured.item.class_id
        distance = self._distance(class_id, measured.embedding, self._is_member(measured))
        size = self._sizes[class_id].z_score(math.log(measured.item.mask.area))
        return max(self._distances[class_id].z_score(distance), abs(size))

    def rival_class(self, measured: Measurement) -> tuple[int, float]:
        """Return the other class that fits best, and half its response less that of the own class.

        With only one class, that margin is minus infinity.
        """
        class_ids = list(self._embeddings)
        own = class_ids.index(measured.item.class_id)
        responses = self._responses(measured.embedding[None], own, self._is_member(measured))[0]
        responses = (responses / self._usual_responses).clip(0, _PARAMS.max_response)
        own_response, responses[own] = responses[own], -np.inf
        return class_ids[responses.argmax()], float(responses.max() / 2 - own_response)

    def _is_member(self, measured: Measurement) -> bool:
        return measured.key in self._keys[measured.item.class_id]

    def _distance(self, class_id: int, embedding: np.ndarray, is_member: bool) -> float:
        """Return the mean cosine distance to the nearest other objects of the class."""
        nearest = np.sort(1 - self._embeddings[class_id] @ embedding)[is_member:]
        return float(nearest[: _PARAMS.neighbours].mean()) if len(nearest) else 0.0

    def _fit_classifier(self) -> None:
        """Fit a one-hot ridge regression, whose leave-one-out outputs have a closed form."""
        groups = list(self._embeddings.values())
        self._centre = np.sum([group.sum(0) for group in groups], 0) / sum(map(len, groups))
        gram = sum(inputs.T @ inputs for inputs in map(self._inputs, groups))
        self._inverse = np.linalg.inv(gram + _PARAMS.ridge * np.eye(len(self._centre) + 1))
        self._weights = self._inverse @ np.transpose([self._inputs(x).sum(0) for x in groups])
        # A class that the embeddings cannot tell from others has low responses throughout.
        totals = [self._responses(x, n, True)[:, n].clip(0).sum() for n, x in enumerate(groups)]
        counts = np.array(list(map(len, groups))) + _PARAMS.prior_objects
        self._usual_responses = (np.array(totals) + _PARAMS.prior_objects / 2) / counts

    def _inputs(self, embeddings: np.ndarray) -> np.ndarray:
        centred = embeddings - self._centre
        centred /= np.maximum(np.linalg.norm(centred, axis=1, keepdims=True), 1e-6)
        return np.column_stack([centred, np.full(len(centred), 0.3)])

    def _responses(self, embeddings: np.ndarray, own: int, are_members: bool) -> np.ndarray:
        """Return (N, classes) outputs. For members, they are those of a fit without that member."""
        inputs = self._inputs(embeddings)
        responses = inputs @ self._weights
        if are_members:
            leverages = (inputs @ self._inverse * inputs).sum(1)
            responses[:, own] -= leverages
            responses /= 1 - leverages[:, None]
        return responses
