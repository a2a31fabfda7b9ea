"""Recording the features of each candidate in an episode, with its IoU with the true objects."""

import pickle
from pathlib import Path
from typing import NamedTuple

import numpy as np

from divseg_engine.core.files.atomic import atomic_file
from divseg_engine.fewshot.candidate_features import FeatureValues, candidate_features
from divseg_engine.fewshot.search import search_areas, search_candidates
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.imaging.masks.overlap import containment, iou, meeting_pairs
from divseg_engine.segment.segmenter import heatmap_of
from evaluation import draft_episodes
from evaluation.draft_episodes import DraftEpisode


class SearchRecord(NamedTuple):
    """The candidates of one search."""

    family: str
    features: list[FeatureValues]
    # Each candidate's highest IoU with a true object.
    ious: np.ndarray
    # The share of each candidate that true objects cover.
    shares: np.ndarray


def load_or_record(work: Path, episode: DraftEpisode, model: str) -> list[SearchRecord]:
    """Return an episode's records. They are stored in `work`, so that a stopped run resumes."""
    path = work / f"{episode.name}.record"
    if not path.exists():
        records = _record(episode, model)
        with atomic_file(path) as file:
            pickle.dump(records, file)
        print(f"Recorded the episode {episode.name}.", flush=True)
    return pickle.loads(path.read_bytes())


def _record(episode: DraftEpisode, model: str) -> list[SearchRecord]:
    examples, records = episode.examples(model), []
    for query in episode.queries:
        heatmap = heatmap_of(draft_episodes.segmenter_for(query.path, model), examples)
        assert heatmap is not None
        shape, (area,) = heatmap.photo.shape, search_areas([heatmap])
        if found := search_candidates(heatmap, area, Mask(shape), None):
            masks = [one.grid_mask.resized(shape) for one in found]
            objects, ious = query.objects + query.small_objects, np.zeros(len(masks))
            for own, other in meeting_pairs(masks, objects):
                ious[own] = max(ious[own], iou(masks[own], objects[other]))
            covered = Mask.union(objects + query.crowds, shape)
            shares = np.array([containment(mask, covered) for mask in masks])
            features = [candidate_features(one) for one in found]
            records.append(SearchRecord(episode.family, features, ious, shares))
    return records
