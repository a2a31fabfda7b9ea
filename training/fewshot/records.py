"""Recording the features of each candidate in an episode, with its IoUs with the true objects."""

import pickle
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from divseg_engine import Examples, Segmenter
from divseg_engine.core.files.atomic import atomic_file
from divseg_engine.core.regions import crop, region_shape
from divseg_engine.fewshot.annotations import ClassAnnotations
from divseg_engine.fewshot.candidates import ClassCandidate, add_agreement_features
from divseg_engine.fewshot.class_model import fit_class_model
from divseg_engine.fewshot.examples import examples_from_model
from divseg_engine.fewshot.exemplar_prompt import prompt_candidates
from divseg_engine.fewshot.heatmap import ClassHeatmap
from divseg_engine.fewshot.scoring import FeatureValues
from divseg_engine.fewshot.search import search_candidates
from divseg_engine.fewshot.training_samples import extract_samples
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.imaging.views import View
from divseg_engine.models.prompt import Prompt
from divseg_engine.segment.segmenter import heatmap_of, prepared_photo_of
from evaluation.clicks import openings
from evaluation.episodes import (
    COCO_CLASSES,
    LABELLED,
    SETS,
    Episode,
    InstancePhoto,
    coco_samples,
    garment_samples,
    instance_ious,
    load_samples,
)


@dataclass(frozen=True)
class RecordingLimits:
    """How much is recorded. With these limits, a fit takes about ten minutes."""

    clicks_per_photo: int = 2
    # A search stops after this many candidates per object, with this many objects added.
    candidates_per_object: int = 18
    extra_objects: int = 3
    # The query photos for each class of garment.
    garment_queries: int = 6
    # Of the first `coco_photos`, each class gets these queries with and without an object.
    coco_photos: int = 32
    coco_queries: int = 7
    empty_queries: int = 2


_LIMITS = RecordingLimits()


class SearchRecord(NamedTuple):
    features: list[FeatureValues]
    masks: list[Mask]
    ious: np.ndarray  # (candidates, objects)


class ClickRecord(NamedTuple):
    features: list[FeatureValues]
    ious: np.ndarray  # (candidates,): the IoU of each with the clicked object


class EpisodeRecord(NamedTuple):
    # Episodes of one family share photos, so they are held out together.
    family: str
    name: str
    searches: list[SearchRecord]
    clicks: list[ClickRecord]


def episodes(data: Path) -> Iterator[tuple[str, Episode]]:
    """Yield each training episode with its family, which is the dataset that it comes from."""
    sets = {name: load_samples(data, name) for name in SETS}
    for name, samples in sets.items():
        for index, labelled in enumerate((slice(LABELLED), slice(3, None, 4))):
            episode = Episode.split(f"{name}-{index}", samples, labelled)
            # Photos of other sets hold no such object. The benchmark takes their first two.
            for other in (sets[other][-1 - index] for other in SETS if other != name):
                episode.queries.append(InstancePhoto.of("", other.case.photo, 0 * other.instances))
            yield name, episode
        # As in Find more, these episodes have one labelled object in an incomplete photo.
        for index in range(0, len(samples), 6):
            yield (
                name,
                Episode(f"{name}-one-{index}", [samples[index]], samples[index : index + 3], False),
            )
    for class_name, samples in garment_samples(data).items():
        if len(samples) > LABELLED:
            yield (
                "parts",
                Episode.split(
                    class_name, samples[: LABELLED + _LIMITS.garment_queries], slice(LABELLED)
                ),
            )
    for class_name in COCO_CLASSES:
        samples = coco_samples(data, class_name)[: _LIMITS.coco_photos]
        with_objects = [x for x in samples if x.instances.any()][: LABELLED + _LIMITS.coco_queries]
        empty = [x for x in samples if not x.instances.any()][: _LIMITS.empty_queries]
        yield "coco", Episode.split(class_name, with_objects + empty, slice(LABELLED))


def load_or_record(work: Path, family: str, episode: Episode, model: str) -> EpisodeRecord:
    """Return an episode's record. It is stored in `work`, so that a stopped run resumes."""
    path = work / f"{model}-{episode.name}.record"
    if not path.exists():
        record, examples = EpisodeRecord(family, episode.name, [], []), _examples(episode, model)
        for sample in episode.queries:
            heatmap = heatmap_of(Segmenter(sample.case.photo, model), examples)
            assert heatmap is not None
            limit = _LIMITS.candidates_per_object * (_LIMITS.extra_objects + len(sample.masks))
            found = list(islice(search_candidates(heatmap, Mask(heatmap.photo.shape), None), limit))
            ious = instance_ious([_pixels(one) for one in found], sample.instances)
            record.searches.append(
                SearchRecord([x.features for x in found], [x.grid_mask for x in found], ious)
            )
            record.clicks.extend(_clicks(heatmap, sample))
        with atomic_file(path) as file:
            pickle.dump(record, file)
    return pickle.loads(path.read_bytes())


def _examples(episode: Episode, model: str) -> Examples:
    if episode.is_complete:
        return episode.examples()
    (case,) = (sample.case for sample in episode.labelled)
    annotations = ClassAnnotations((Mask.from_array(case.truth),))
    class_model = fit_class_model(
        [extract_samples(prepared_photo_of(Segmenter(case.photo, model)), annotations)]
    )
    assert class_model is not None
    return examples_from_model(model, class_model, 1)


def _clicks(heatmap: ClassHeatmap, sample: InstancePhoto) -> Iterator[ClickRecord]:
    photo, target = heatmap.photo, sample.case.truth
    others = [mask for mask in sample.masks if not (mask & target).any()]
    for truth in [target, *others][: _LIMITS.clicks_per_photo] if target.any() else ():
        case = sample.case_of(truth)
        prompt = Prompt.of(photo.shape, openings(case)["click"].scribbles)
        _, mask_candidates = photo.model.predict_with_candidates(
            photo.pyramid, photo.features, prompt, None
        )
        found = prompt_candidates(heatmap, prompt, mask_candidates)
        ious = np.array([case.iou(_pixels(one)) for one in found])
        add_agreement_features(found)
        yield ClickRecord([one.features for one in found], ious)


def _pixels(candidate: ClassCandidate) -> np.ndarray:
    """Return the candidate's (H, W) mask at the photo's own resolution."""
    region, pixels = candidate.view.region, np.zeros(candidate.heatmap.photo.shape, bool)
    crop(pixels, region)[:] = candidate.logit(View(region, region_shape(region))) > 0
    return pixels
