"""Small clips in real project folders, and a tracker that reads the objects off their colours."""

from dataclasses import replace

import numpy as np
from PIL import Image

from divseg_engine.core.regions import whole
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.imaging.views import View
from divseg_engine.models.interfaces import Tracker, TrackPrediction
from divseg_engine.models.prediction import Prediction
from divseg_engine.project.labels.photo_labels import LabelObject
from divseg_engine.project.project import LabelProject
from tests.measures import iou

SHAPE = (40, 96)
INKS = np.array([(90, 90, 90), (250, 20, 20), (20, 250, 20), (20, 20, 250)], np.uint8)


class SyntheticClip:
    """`maps` number each frame's objects."""

    def __init__(self, folder, maps, frames=None, names=None):
        self.maps = maps
        self.names = names or [f"{index:03}.png" for index in range(len(maps))]
        for name, frame in zip(self.names, frames or [INKS[each] for each in maps], strict=True):
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            Image.fromarray(frame).save(folder / name, compress_level=1)
        self.project = LabelProject.open(folder)

    def accept(self, index, number=1, kind="thing", mask=None, track=None):
        """Outline an object, as a script or an import would."""
        class_id = self.project.ensure_classes([kind])[kind]
        mask = Mask.from_array(self.maps[index] == number if mask is None else mask)

        def change(labels):
            labels = labels.without({x.id for x in labels.objects if track and x.track == track})
            return labels.with_all([LabelObject(labels.next_id, class_id, mask, track=track)])

        self.change(index, change)

    def change(self, index, change):
        self.project.update(self.names[index], change)

    def stamp(self, index, key):
        self.change(index, lambda labels: replace(labels, job_notes=labels.job_notes | {key: "1"}))

    def objects(self, index):
        labels = self.project.read(self.names[index])
        return list(labels.objects) if labels else []

    def tracks(self):
        """Each frame's track numbers."""
        return [sorted(x.track or 0 for x in self.objects(p)) for p in range(len(self.names))]

    def iou(self, index, track, number=None):
        truth = self.maps[index] == (number or track)
        masks = [x.mask.to_array() for x in self.objects(index) if x.track == track]
        mask = np.any(masks, axis=0) if masks else np.zeros_like(truth)
        return iou(mask, truth) if (mask | truth).any() else 1.0

    def files(self):
        folder = self.project.labels_folder
        return {path: path.read_bytes() for path in folder.rglob("*.png.json")}


def boxes(count, numbers=(1,), hidden=(), shape=SHAPE):
    """Squares that slide along, each in its own row. `hidden` has (index, number) pairs."""
    maps = [np.zeros(shape, np.uint8) for _ in range(count)]
    for index, each in enumerate(maps):
        for number in numbers:
            if (index, number) not in hidden:
                each[12 * number - 10 : 12 * number, 4 + 2 * index : 16 + 2 * index] = number
    return maps


class InkTracker(Tracker):
    """Takes an object to be all the pixels of its colour, so that the tests know every answer."""

    name = "ink"

    def __init__(self):
        self._inks = {}

    def predict(self, frame, sought, cancel):
        self._photo = frame.photo.photo
        found = {track: self.pixels(track, frame) for track in sought}
        view, spread = View(whole(frame.shape), frame.shape), np.ones(frame.shape, np.float32)
        return {
            track: TrackPrediction(Prediction(view, np.float32(16) * pixels - 8, spread), 0.9)
            for track, pixels in found.items()
            if pixels.any()
        }

    def pixels(self, track, frame):
        return (np.abs(self._photo - self._inks[track]) < 60).all(axis=2)

    def update(self, masks, accepted, cancel):
        for track, mask in masks.items():
            assert mask.area
            if track in accepted:
                self._inks[track] = np.median(self._photo[mask.to_array()], axis=0)
            assert track in self._inks

    def forget(self, track):
        self._inks.pop(track, None)
