"""Two models that answer as `basic` does, but need files, use the cache, and can be held up."""

import threading

import numpy as np

from divseg_engine.core.tasks import check_cancelled
from divseg_engine.models import cache
from divseg_engine.models.basic.model import Basic
from divseg_engine.models.weights import FILE_NAME


class StandIn(Basic):
    def __init__(self, name, *needs):
        self.name, self.needs = name, needs
        self.may_end = threading.Event()
        self.may_end.set()
        self.error = None
        # The photos that it has begun to compute, and that it was asked about.
        self.begun, self.asked = [], []
        self.steps = 0

    def prepare(self, photo, files, cancel):
        def compute():
            self.begun.append(photo.photo.copy())
            while not self.may_end.wait(0.002):
                check_cancelled(cancel)
                self.steps += 1
            if self.error:
                raise self.error
            return [np.zeros(3)]

        return cache.get_or_compute(self.name, photo.photo, compute)[0]

    def predict(self, photo, features, prompt, cancel):
        self.asked.append((photo.photo, prompt))
        return super().predict(photo, None, prompt, cancel)


def install(weights, content, folder=None):
    folder = folder or weights.download_folder
    folder.mkdir(parents=True, exist_ok=True)
    (folder / FILE_NAME).write_bytes(content)
    return folder
