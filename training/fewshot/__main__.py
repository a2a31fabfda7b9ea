"""Fit the scoring weights for one model, and write them to `assets/models/candidate_scoring`.

This also scores each set's drafts with weights that were fitted without that set.
"""

import argparse
import json
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from divseg_engine.fewshot.grids import sigmoid
from divseg_engine.fewshot.scoring import BIAS, REJECTED_SIMILARITY, FeatureWeights, weights_path
from divseg_engine.fewshot.suppression import non_max_suppression
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.models import registry
from evaluation.episodes import SETS, THRESHOLDS
from training.fewshot.fitting import fit_detection_weights, fit_prompt_weights, weighted_sums
from training.fewshot.records import EpisodeRecord, episodes, load_or_record

# A search has no top mask, and no episode has a rejected draft.
_NOT_FOR_DETECTION = {REJECTED_SIMILARITY, "top_mask_advantage"}
# These are the same for all of a prompt's candidates.
_NOT_FOR_PROMPTS = {REJECTED_SIMILARITY, "few_examples", "from_box"}


def f1_scores(record: EpisodeRecord, weights: FeatureWeights) -> list[float]:
    """Return the F1 of the kept candidates before the graph cut, on the photos with an object."""
    hits, total = np.zeros(len(THRESHOLDS)), 0
    for features, masks, ious in (search for search in record.searches if search.ious.shape[1]):
        scores = sigmoid(weighted_sums(features, weights)).tolist()
        kept = non_max_suppression(masks, scores, Mask(masks[0].shape)) if masks else []
        hits += [(ious[kept] > threshold).any(0).sum() for threshold in THRESHOLDS]
        total += len(kept) + ious.shape[1]
    return (2 * hits / total).tolist()


def print_held_out_scores(records: Sequence[EpisodeRecord], names: Sequence[str]) -> None:
    rows = {}
    for name in SETS:
        own = next(record for record in records if record.family == name)
        rows[name] = f1_scores(
            own, fit_detection_weights([x for x in records if x.family != name], names)
        )
    rows["Mean"] = np.mean(list(rows.values()), axis=0).tolist()
    lines = ([name, *(f"{value:.3f}" for value in row)] for name, row in rows.items())
    print(f"F1 at the IoUs {THRESHOLDS}, with weights from the other sets")
    for line in lines:
        print(*line)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder of public data")
    parser.add_argument("--model", choices=[x.name for x in registry.MODELS], default="full")
    parser.add_argument("--work", type=Path, default=Path("build/training/fewshot"))
    parser.add_argument("--every", type=int, default=1, help="use every Nth query, to save time")
    arguments = parser.parse_args()
    arguments.work.mkdir(parents=True, exist_ok=True)
    records = []
    for family, episode in episodes(arguments.data):
        fewer = replace(episode, queries=episode.queries[:: arguments.every])
        records.append(load_or_record(arguments.work, family, fewer, arguments.model))
        print(episode.name, flush=True)
    features = list(records[0].clicks[0].features[0])
    for_detection = [*(name for name in features if name not in _NOT_FOR_DETECTION), BIAS]
    weights = {
        "detection": fit_detection_weights(records, for_detection),
        "prompt": fit_prompt_weights(
            records, [name for name in features if name not in _NOT_FOR_PROMPTS]
        ),
    }
    weights_path(arguments.model).write_text(json.dumps(weights, indent=1) + "\n", "ascii")
    print_held_out_scores(records, for_detection)


if __name__ == "__main__":
    main()
