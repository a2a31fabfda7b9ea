"""Stores each photo's simulated sessions in its own file, so that recording can resume."""

import pickle
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from divseg_engine.core.files.atomic import write_atomic
from divseg_engine.imaging.views import Pyramid
from divseg_engine.models.download import download
from divseg_engine.models.full.candidates import PhotoFeatures
from divseg_engine.models.full.model import Full
from training.data.scenes import Scene
from training.full.photos import PhotoKind
from training.full.sessions import Request, requests


class Record(NamedTuple):
    source: PhotoKind
    photo: np.ndarray
    requests: list[Request]


def features_of(photo: np.ndarray) -> PhotoFeatures:
    files = {weights: weights.checked(download(weights)) for weights in Full.needs}
    return Full().prepare(Pyramid(photo), files, None)


def record(path: Path, source: PhotoKind, scene: Scene, seed: list[int]) -> None:
    if not path.exists():
        candidate_set = requests(
            source, scene, features_of(scene.photo), np.random.default_rng(seed)
        )
        write_atomic(
            path, zlib.compress(pickle.dumps(Record(source, scene.photo, candidate_set)), 1)
        )


def records(folder: Path) -> Iterator[Record]:
    for path in sorted(folder.glob("*.record")):
        yield pickle.loads(zlib.decompress(path.read_bytes()))
