"""Stores each photo's simulated sessions in its own file, so that recording can resume."""

import pickle
import zlib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from divseg_engine.core.files.atomic import write_atomic
from divseg_engine.imaging.views import Pyramid
from divseg_engine.models.dinov2.patches import PatchFeatures
from divseg_engine.models.download import download
from divseg_engine.models.full.model import Full
from training.full.photos import TrainingPhoto
from training.full.sessions import Request, SessionParameters, requests


class Record(NamedTuple):
    photo: np.ndarray
    is_real: bool
    patches: PatchFeatures
    requests: list[Request]


def record(path: Path, user: SessionParameters, photo: TrainingPhoto, seed: list[int]) -> None:
    if path.exists():
        return
    files = {weights: weights.checked(download(weights)) for weights in Full.needs}
    pyramid = Pyramid(photo.scene.photo)
    features = Full().prepare(pyramid, files, None)
    made = list(requests(user, photo, pyramid, features, np.random.default_rng(seed)))
    stored = Record(pyramid.photo, photo.is_real, replace(features.patches, tokens=None), made)
    write_atomic(path, zlib.compress(pickle.dumps(stored), 1))


def records(folder: Path) -> Iterator[Record]:
    for path in sorted(folder.glob("*.record")):
        yield pickle.loads(zlib.decompress(path.read_bytes()))
