"""Fit the scoring weights, and write them to `assets/models/candidate-scoring.json`.

For each dataset it also writes weights that were fitted without it, which the benchmark reads.
"""

import argparse
import json
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain
from multiprocessing import Pool
from pathlib import Path

import numpy as np

from divseg_engine.core.tasks import core_count
from divseg_engine.fewshot.candidate_features import DIRECTION_FEATURES, FeatureValues
from divseg_engine.fewshot.outline import fit_logistic
from divseg_engine.fewshot.scoring import BIAS, WITH_DIRECTIONS, WITHOUT_DIRECTIONS, weights_path
from divseg_engine.models import registry
from evaluation.draft_episodes import EVERYDAY
from training.fewshot.episodes import training_episodes
from training.fewshot.records import SearchRecord, load_or_record


@dataclass(frozen=True)
class FittingParameters:
    # A candidate lies on the class as the share of it that objects cover crosses the first range.
    # It outlines an object as its IoU crosses the second.
    target_shares: tuple[float, float] = (0.3, 0.7)
    target_ious: tuple[float, float] = (0.4, 0.85)
    # A search's weight is its number of candidates to this power, so crowded photos count less.
    search_power: float = 0.75
    # Every dataset has the same total weight, except that of the ten everyday classes.
    everyday_weight: float = 2
    # The L2 penalty on the weights of the standardised features, but hardly on the bias.
    ridge: float = 5e-3
    bias_scale: float = 10
    # This is added to each feature's standard deviation, since some features hardly vary.
    std_offset: float = 0.02


_PARAMS = FittingParameters()


def fit_weights(records: Sequence[SearchRecord]) -> dict[str, list[FeatureValues]]:
    """Return both pairs of regressions. The second of each sees only candidates on the class."""
    features = [row for record in records for row in record.features]
    sizes = np.array([len(record.ious) for record in records])
    families = np.repeat([record.family for record in records], sizes)
    weights = np.repeat(sizes ** (_PARAMS.search_power - 1), sizes)
    for family in np.unique(families):
        total = _PARAMS.everyday_weight if family == EVERYDAY else 1
        weights[families == family] *= total / weights[families == family].sum()
    on_class = np.interp(np.concatenate([x.shares for x in records]), _PARAMS.target_shares, (0, 1))
    outlines = np.interp(np.concatenate([x.ious for x in records]), _PARAMS.target_ious, (0, 1))
    fewer = [{key: row[key] for key in row if key not in DIRECTION_FEATURES} for row in features]
    return {
        name: [_fit(rows, on_class, weights), _fit(rows, outlines, weights * on_class)]
        for name, rows in ((WITH_DIRECTIONS, features), (WITHOUT_DIRECTIONS, fewer))
    }


def _fit(features: list[FeatureValues], targets: np.ndarray, weights: np.ndarray) -> FeatureValues:
    rows, weights = np.array([list(row.values()) for row in features]), weights / weights.sum()
    mean = weights @ rows
    std = np.sqrt(weights @ (rows - mean) ** 2) + _PARAMS.std_offset
    rows = np.column_stack([(rows - mean) / std, np.full(len(rows), _PARAMS.bias_scale)])
    fitted = fit_logistic(rows, targets, weights, _PARAMS.ridge, np.zeros(rows.shape[1]))
    slopes = fitted[:-1] / std
    values = np.append(slopes, _PARAMS.bias_scale * fitted[-1] - slopes @ mean)
    return dict(zip([*features[0], BIAS], values.round(3).tolist(), strict=True))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder of public data")
    parser.add_argument("--work", type=Path, default=Path("build/training/fewshot"))
    arguments = parser.parse_args()
    arguments.work.mkdir(parents=True, exist_ok=True)
    record = partial(load_or_record, arguments.work, model=registry.best().name)
    with Pool(core_count()) as pool:
        records = list(chain(*pool.imap(record, training_episodes(arguments.data))))
    for family in {None, *(record.family for record in records)}:
        weights = fit_weights([record for record in records if record.family != family])
        path = arguments.work / f"without-{family}.json" if family else weights_path()
        path.write_text(json.dumps(weights, indent=1) + "\n", "ascii")


if __name__ == "__main__":
    main()
