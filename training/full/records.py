"""Stores each photo's simulated sessions in its own file, so that recording can resume."""

import pickle
import zlib
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from divseg_engine.core.files.atomic import write_atomic
from divseg_engine.imaging.views import Pyramid
from divseg_engine.models.dinov2.patches import PatchFeatures
from divseg_engine.models.download import download
from divseg_engine.models.full.model import Full
from training.full.photos import TrainingPhoto
from training.full.sessions import Request, requests


class Record(NamedTuple):
    photo: np.ndarray
    group: str
    patches: PatchFeatures
    first_requests: list[Request]
    corrections: list[Request]


def record_of(photo: TrainingPhoto, rng: np.random.Generator) -> Record:
    files = {weights: weights.checked(download(weights)) for weights in Full.needs}
    pyramid = Pyramid(photo.scene.photo)
    features = Full().prepare(pyramid, files, None)
    made = list(requests(photo, pyramid, features, rng))
    first = [request for request in made if request.prompt.previous is None]
    corrections = [request for request in made if request.prompt.previous is not None]
    patches = replace(features.patches, tokens=None)
    return Record(pyramid.photo, photo.group, patches, first, corrections)


def store(path: Path, value: object) -> None:
    write_atomic(path, zlib.compress(pickle.dumps(value), 1))


def load(path: Path) -> Any:
    return pickle.loads(zlib.decompress(path.read_bytes()))
