"""Fits one model's weights, and writes them in `assets/models/weighing`.

It also scores each set's drafts with weights that were fitted without that set.
"""

import json
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.learning.sets import SETS
from benchmarks.learning.trials import THRESHOLDS
from benchmarks.timing import data_parser, print_table
from divseg_engine.learning.choosing import chosen
from divseg_engine.learning.facts import sigmoid
from divseg_engine.learning.weighing import CONSTANT, REJECTED, Weights, weights_path
from divseg_engine.masks.mask import Mask
from divseg_engine.models import registry
from training.learning.fitting import fit_meant, fit_worth, sums
from training.learning.records import Record, episodes, recorded

# A search has no first choice, and these facts are the same for all of a prompt's candidates.
_NOT_OF_WORTH, _NOT_OF_MEANT = {REJECTED, "first skill"}, {REJECTED, "few", "boxed"}


def f1_scores(record: Record, weights: Weights) -> list[float]:
    """Of the candidates as they are before the cut, on the photos that hold an object."""
    hits, total = np.zeros(len(THRESHOLDS)), 0
    for facts, masks, ious in (search for search in record.searches if search.ious.shape[1]):
        chances = sigmoid(sums(facts, weights)).tolist()
        kept = chosen(masks, chances, Mask(masks[0].shape)) if masks else []
        hits += [(ious[kept] > threshold).any(0).sum() for threshold in THRESHOLDS]
        total += len(kept) + ious.shape[1]
    return (2 * hits / total).tolist()


def print_blind_scores(records: Sequence[Record], names: Sequence[str]) -> None:
    rows = {}
    for name in SETS:
        own = next(record for record in records if record.family == name)
        rows[name] = f1_scores(own, fit_worth([x for x in records if x.family != name], names))
    rows["Mean"] = np.mean(list(rows.values()), axis=0).tolist()
    lines = ([name, *(f"{value:.3f}" for value in row)] for name, row in rows.items())
    print_table("F1, with weights from the other sets", ["Set", *THRESHOLDS], lines)


def main() -> None:
    parser = data_parser(__doc__)
    parser.add_argument("--model", choices=[x.name for x in registry.MODELS], default="full")
    parser.add_argument("--work", type=Path, default=Path("build/training/learning"))
    parser.add_argument("--every", type=int, default=1, help="of the photos asked, to save time")
    given = parser.parse_args()
    given.work.mkdir(parents=True, exist_ok=True)
    records = []
    for family, episode in episodes(given.data):
        fewer = replace(episode, asked=episode.asked[:: given.every])
        records.append(recorded(given.work, family, fewer, given.model))
        print(episode.name, flush=True)
    facts = list(records[0].clicks[0].facts[0])
    of_worth = [*(name for name in facts if name not in _NOT_OF_WORTH), CONSTANT]
    weights = {
        "worth": fit_worth(records, of_worth),
        "meant": fit_meant(records, [name for name in facts if name not in _NOT_OF_MEANT]),
    }
    weights_path(given.model).write_text(json.dumps(weights, indent=1) + "\n", "ascii")
    print_blind_scores(records, of_worth)


if __name__ == "__main__":
    main()
