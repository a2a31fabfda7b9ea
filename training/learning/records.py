"""Each candidate that the engine puts forward in an episode, with how right it is."""

import pickle
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.choice.protocol import openings
from benchmarks.learning.sets import (
    EVERYDAY,
    LABELLED,
    SETS,
    Episode,
    Sample,
    everyday_samples,
    garment_samples,
    load_samples,
    overlaps,
)
from divseg_engine import Examples, Segmenter
from divseg_engine.files.atomic import atomic_file
from divseg_engine.images.views import View
from divseg_engine.learning.candidates import Candidate, compare
from divseg_engine.learning.examples import learned
from divseg_engine.learning.heat import Heat
from divseg_engine.learning.kind import fit
from divseg_engine.learning.lesson import study
from divseg_engine.learning.liking import options
from divseg_engine.learning.marking import Marking
from divseg_engine.learning.search import candidates
from divseg_engine.masks.mask import Mask
from divseg_engine.models.prompt import Prompt
from divseg_engine.regions import crop, region_shape
from divseg_engine.segment.segmenter import heat_of, scene_of

_CLICKS_A_PHOTO, _CANDIDATES_AN_OBJECT = 2, 18
_GARMENT_PHOTOS, _EVERYDAY_PHOTOS, _BARE_PHOTOS = 6, 7, 2
_COCO_PHOTOS = 32


class Search(NamedTuple):
    facts: list[dict[str, float]]
    masks: list[Mask]
    ious: np.ndarray  # (candidates, objects)


class Click(NamedTuple):
    facts: list[dict[str, float]]
    agreement: np.ndarray
    ious: np.ndarray  # of each candidate with the object that is meant


class Record(NamedTuple):
    # Episodes of one family share photos, so they are left out together.
    family: str
    name: str
    searches: list[Search]
    clicks: list[Click]


def episodes(data: Path) -> Iterator[tuple[str, Episode]]:
    sets = {name: load_samples(data, name) for name in SETS}
    for name, samples in sets.items():
        for index, labelled in enumerate((slice(LABELLED), slice(3, None, 4))):
            episode = Episode.split(f"{name}-{index}", samples, labelled)
            # Photos of other sets hold no such object. The benchmark takes their first two.
            for other in (sets[other][-1 - index] for other in SETS if other != name):
                episode.asked.append(Sample.of("", other.case.photo, 0 * other.numbers))
            yield name, episode
        for index in range(0, len(samples), 6):
            yield (
                name,
                Episode(f"{name}-one-{index}", [samples[index]], samples[index : index + 3], False),
            )
    for kind, samples in garment_samples(data).items():
        if len(samples) > LABELLED:
            yield (
                "parts",
                Episode.split(kind, samples[: LABELLED + _GARMENT_PHOTOS], slice(LABELLED)),
            )
    for kind in EVERYDAY:
        samples = everyday_samples(data, kind)[:_COCO_PHOTOS]
        holding = [x for x in samples if x.numbers.any()][: LABELLED + _EVERYDAY_PHOTOS]
        bare = [x for x in samples if not x.numbers.any()][:_BARE_PHOTOS]
        yield "coco", Episode.split(kind, holding + bare, slice(LABELLED))


def recorded(work: Path, family: str, episode: Episode, model: str) -> Record:
    """It is kept in `work`, so that a stopped run goes on."""
    path = work / f"{model}-{episode.name}.record"
    if not path.exists():
        record, examples = Record(family, episode.name, [], []), _examples(episode, model)
        for sample in episode.asked:
            heat = heat_of(Segmenter(sample.case.photo, model), examples)
            assert heat is not None
            most = _CANDIDATES_AN_OBJECT * (3 + len(sample.masks))
            found = list(islice(candidates(heat, Mask(heat.scene.shape), None), most))
            ious = overlaps([_pixels(one) for one in found], sample.numbers)
            record.searches.append(Search([x.facts for x in found], [x.cells for x in found], ious))
            record.clicks.extend(_clicks(heat, sample))
        with atomic_file(path) as file:
            pickle.dump(record, file)
    return pickle.loads(path.read_bytes())


def _examples(episode: Episode, model: str) -> Examples:
    if episode.is_done:
        return episode.examples()
    (case,) = (sample.case for sample in episode.labelled)
    marking = Marking((Mask.from_array(case.truth),))
    kind = fit([study(scene_of(Segmenter(case.photo, model)), marking)])
    assert kind is not None
    return learned(model, kind, 1)


def _clicks(heat: Heat, sample: Sample) -> Iterator[Click]:
    scene, asked = heat.scene, sample.case.truth
    others = [mask for mask in sample.masks if not (mask & asked).any()]
    for truth in [asked, *others][:_CLICKS_A_PHOTO] if asked.any() else ():
        case = sample.case_of(truth)
        prompt = Prompt(scene.shape, openings(case)["click"].scribbles)
        _, mask_candidates = scene.model.predict_with_candidates(
            scene.pyramid, scene.features, prompt, None
        )
        found = options(heat, prompt, mask_candidates)
        ious = np.array([case.iou(_pixels(one)) for one in found])
        agreement = compare(found)
        yield Click([one.facts for one in found], agreement, ious)


def _pixels(candidate: Candidate) -> np.ndarray:
    region, pixels = candidate.view.region, np.zeros(candidate.heat.scene.shape, bool)
    crop(pixels, region)[:] = candidate.logit(View(region, region_shape(region))) > 0
    return pixels
