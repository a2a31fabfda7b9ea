"""The closed-form γ of Kirillov et al. (2016), Theorem 2.

For a concave diversity measure, the M jointly best diverse labelings of an energy E come from M
independent cuts. Labeling m is the highest minimiser of

    E(y) + sum over nodes v of γ_v^m y_v

γ falls as m rises, so the labelings are nested. `parametric.py` has the methods that make the
cuts. In the window they run on the QThreads of `divseg_gui/core/executor.py`.
"""

from dataclasses import dataclass

import numpy as np


def hamming_gammas(lam: float, count: int) -> np.ndarray:
    """Return γ^m = λ (M − 2m + 1) for m = 1, ..., M, where M is `count`."""
    m = np.arange(1, count + 1)
    return lam * (count - 2.0 * m + 1)


def tabulated_gammas(lam: float, table: np.ndarray) -> np.ndarray:
    """Return γ^m = λ (D(m) − D(m − 1)) for any measure. The last axis holds D(0) to D(M)."""
    return lam * np.diff(table.astype(np.float64))


@dataclass(frozen=True)
class Gammas:
    """The γ of M labelings. At node v, labeling m has `values[m] * weights[v]`."""

    values: np.ndarray  # (M, 1), or (M, nodes)
    weights: np.ndarray | None  # (nodes,)
    # Whether γ never rises from one labeling to the next.
    concave: bool = True

    @property
    def is_uniform(self) -> bool:
        """Whether all nodes have the same γ."""
        return self.weights is None and self.values.shape[1] == 1

    def largest(self) -> float:
        """Return a bound on the absolute γ of any labeling at any node."""
        weight = 1 if self.weights is None else self.weights.max()
        return float(max(self.values.max(), -self.values.min())) * float(weight)

    def changes(self) -> list[int]:
        """Return the first labeling, and each one whose γ differs from that of the one before."""
        differs = (self.values[1:] != self.values[:-1]).any(axis=1)
        return [0, *(1 + np.flatnonzero(differs)).tolist()]
