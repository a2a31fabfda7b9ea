"""Logistic regressions on the records. Every family of episodes has the same say."""

from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np

from divseg_engine.learning.facts import sigmoid
from divseg_engine.learning.weighing import CONSTANT, Weights
from training.learning.records import Record

_RIGHT = 0.4, 0.85  # IoUs between which a draft goes from worthless to good
_WORTH_RIDGE, _MEANT_RIDGE = 5e-3, 1e-2
_STEPS, _RATE = 500, 0.1
_SHARPNESS = 12.0  # log odds for each unit of IoU, by which a click's better answer is to be liked


def table(facts: Sequence[dict[str, float]], names: Sequence[str]) -> np.ndarray:
    rows = [[1.0 if name == CONSTANT else one[name] for name in names] for one in facts]
    return np.reshape(rows, (len(facts), len(names)))


def sums(facts: Sequence[dict[str, float]], weights: Weights) -> np.ndarray:
    return table(facts, list(weights)) @ list(weights.values())


def fit_worth(records: Sequence[Record], names: Sequence[str]) -> Weights:
    searches = [(r.family, search) for r in records for search in r.searches if search.facts]
    # A crowded photo counts for more than an empty one, but not for all of its candidates.
    totals: Counter[str] = Counter()
    for family, search in searches:
        totals[family] += round(len(search.facts) ** 0.5)
    says = np.concatenate([[len(s.facts) ** -0.5 / totals[f]] * len(s.facts) for f, s in searches])
    ious = np.concatenate([search.ious.max(1, initial=0) for _, search in searches])
    aims = np.interp(ious, _RIGHT, (0, 1))
    rows = table([facts for _, search in searches for facts in search.facts], names)
    return _descend(names, rows, lambda z: says / says.sum() * (sigmoid(z) - aims), _WORTH_RIDGE)


def fit_meant(records: Sequence[Record], names: Sequence[str]) -> Weights:
    clicks = [(record.family, click) for record in records for click in record.clicks]
    totals, sizes = Counter(family for family, _ in clicks), [len(c.ious) for _, c in clicks]
    says = np.repeat([1 / totals[family] / len(totals) for family, _ in clicks], sizes)
    owners = np.repeat(np.arange(len(clicks)), sizes)

    def shares(logits: np.ndarray) -> np.ndarray:
        odds = np.exp(logits - logits.max())
        return odds / np.bincount(owners, odds)[owners]

    aims = shares(_SHARPNESS * np.concatenate([click.ious for _, click in clicks]))
    rows = table([facts for _, click in clicks for facts in click.facts], names)
    return _descend(names, rows, lambda z: says * (shares(z) - aims), _MEANT_RIDGE)


def _descend(
    names: Sequence[str], rows: np.ndarray, slopes: Callable[[np.ndarray], np.ndarray], ridge: float
) -> Weights:
    """Accelerated descent on standardised facts. `slopes` are the loss's, by each row's sum."""
    is_constant = np.equal(names, CONSTANT)
    centre = rows.mean(0) * ~is_constant
    spread = np.where(is_constant, 1, rows.std(0) + 0.05)
    rows, weights, speed = (rows - centre) / spread, np.zeros(len(names)), np.zeros(len(names))
    for _ in range(_STEPS):
        ahead = weights + 0.9 * speed
        speed = 0.9 * speed - _RATE * (slopes(rows @ ahead) @ rows + ridge * ahead * ~is_constant)
        weights += speed
    weights /= spread
    weights[is_constant] -= weights @ centre
    return dict(zip(names, weights.round(2).tolist(), strict=True))
