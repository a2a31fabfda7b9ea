"""Episodes for scoring drafts: a few photos teach a class, and it is then sought in the others."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from PIL import Image

from divseg_engine import Examples, Segmenter, load_image
from divseg_engine.fewshot.annotations import ClassAnnotations
from divseg_engine.fewshot.budget import site_quotas
from divseg_engine.fewshot.class_model import fit_class_model
from divseg_engine.fewshot.examples import examples_from_model
from divseg_engine.fewshot.training_samples import extract_samples
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.jobs.next_photos import photos_to_label
from divseg_engine.project.project import LabelProject
from divseg_engine.segment.segmenter import prepared_photo_of
from evaluation.episodes import LABELLED, SETS
from evaluation.everyday import EverydayPhoto, everyday_classes

FOLDERS = "bags", "stained-nuclei"
FOLDER_SIZES = 3, 10, 30  # So many photos of a folder teach, the first by name.
FOLDER_QUERIES = 12  # The last so many are searched.
EVERYDAY = "everyday"


@dataclass(frozen=True, eq=False)
class DraftEpisode:
    # The dataset. Its episodes share photos, so they are left out of a fit together.
    family: str
    name: str
    labelled: list[EverydayPhoto]
    queries: list[EverydayPhoto]
    # If this is false, the labelled photos may hold further objects.
    is_complete: bool = True

    def examples(self, model: str) -> Examples:
        """Fit the class as a project with these labels would."""
        photos = {photo.path.name: photo for photo in self.labelled}
        positive = {name for name, photo in photos.items() if photo.objects}
        samples = []
        for name, quota in site_quotas(positive, (), photos.keys() - positive).items():
            photo = photos[name]
            objects = photo.objects + photo.small_objects
            annotations = ClassAnnotations(objects, (), self.is_complete, photo.crowds)
            prepared = prepared_photo_of(segmenter_for(photo.path, model))
            samples.append(extract_samples(prepared, annotations).thinned(quota))
        class_model = fit_class_model(samples)
        assert class_model is not None
        return examples_from_model(model, class_model, sum(len(x.objects) for x in self.labelled))


def segmenter_for(path: Path, model: str) -> Segmenter:
    return Segmenter(load_image(path), model)


def instance_photos(data: Path, name: str) -> list[EverydayPhoto]:
    """Return the photos of a set that has instance maps, in the order of their names."""
    folder, photos = data / ("folders" if name in FOLDERS else "domains") / name, []
    for path in sorted((folder / "images").iterdir()):
        with Image.open(folder / "instances" / f"{path.stem}.png") as image:
            numbers = np.array(image)
        objects = tuple(Mask.from_array(numbers == n) for n in np.unique(numbers) if n)
        photos.append(EverydayPhoto(path, objects, (), (), min_area=0))
    return photos


def specialist_episodes(data: Path, model: str) -> Iterator[DraftEpisode]:
    """Yield an episode for each set, in which the three photos that `divseg next` names teach."""
    for name in SETS:
        photos = instance_photos(data, name)
        named = photos_to_label(LabelProject.open(photos[0].path.parent), model, LABELLED)
        labelled = [photo for photo in photos if photo.path.name in named]
        yield DraftEpisode(name, name, labelled, [x for x in photos if x not in labelled])


def folder_episodes(data: Path) -> Iterator[DraftEpisode]:
    for name in FOLDERS:
        photos = instance_photos(data, name)
        for size in FOLDER_SIZES:
            yield DraftEpisode(name, f"{name}-{size}", photos[:size], photos[-FOLDER_QUERIES:])


def everyday_episodes(data: Path) -> Iterator[DraftEpisode]:
    for each in everyday_classes(data):
        yield DraftEpisode(EVERYDAY, f"{EVERYDAY}-{each.name}", each.labelled, each.queries)
