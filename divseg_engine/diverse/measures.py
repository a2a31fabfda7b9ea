"""Diversity measures, and the closed-form γ of Kirillov et al. (2016), Theorem 2."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from divseg_engine.diverse.checks import (
    Shape,
    real_array,
    real_number,
    refuse_any,
    require_shape,
    rounding_noise,
    whole_number,
)
from divseg_engine.errors import InputError

MAX_LABELINGS = 65_535


class Measure(ABC):
    """The reward `lam * weight * D(k)` for a node at which k of the M labelings are 0."""

    def __init__(self, lam: float, weights: ArrayLike | None = None) -> None:
        self.lam = real_number("lam", lam, least=0)
        self.weights = None
        if weights is not None:
            self.weights = real_array("the measure's weights", weights)
            refuse_any(self.weights < 0, "the measure's weights", "is negative")

    def gammas(self, m: int) -> np.ndarray:
        """What each of `m` labelings adds to the cost of label 1: (m,), or (m, *nodes)."""
        steps = _steps(self, whole_number("m", m, MAX_LABELINGS))[0]
        if self.weights is not None:
            steps = steps * self.weights[..., None]
        return np.moveaxis(steps, -1, 0)

    @abstractmethod
    def _table(self, m: int) -> np.ndarray:
        """D(0) to D(m), along the last axis."""


class Hamming(Measure):
    """The Hamming distances of all pairs of labelings: D(k) = k (M - k).

    Parameters
    ----------
    lam : float
        λ, the reward for one node on which one pair differs, in the energy's units.
    weights : array of the energy's shape, optional
        A factor of 0 or more for each node.
    """

    def _table(self, m: int) -> np.ndarray:
        zeros = np.arange(m + 1)
        return zeros * (m - zeros)


class Power(Measure):
    """D(k) = -|2k - M|^p, for p of 1 or more. `lam` and `weights` are as in `Hamming`."""

    def __init__(self, lam: float, p: float, weights: ArrayLike | None = None) -> None:
        super().__init__(lam, weights)
        self.p = real_number("p", p, least=1)

    def _table(self, m: int) -> np.ndarray:
        return -(np.abs(2.0 * np.arange(m + 1) - m) ** self.p)


class Linear(Power):
    """D(k) = -|2k - M|, which gives at most three distinct labelings."""

    def __init__(self, lam: float, weights: ArrayLike | None = None) -> None:
        super().__init__(lam, 1, weights)


class Tabulated(Measure):
    """Any measure, by its values. Only `method="joint"` solves one that is not concave.

    Parameters
    ----------
    table : (M+1,), or the energy's shape + (M+1,)
        D(0) to D(M), for all nodes or for each.
    lam, weights
        As in `Hamming`.
    """

    def __init__(self, table: ArrayLike, lam: float = 1, weights: ArrayLike | None = None) -> None:
        super().__init__(lam, weights)
        self.table = real_array("table", table)

    def _table(self, m: int) -> np.ndarray:
        if self.table.shape[-1:] != (m + 1,):
            message = f"table has shape {self.table.shape}, and m = {m} needs {m + 1} values in it"
            raise InputError(message)
        return self.table


@dataclass(frozen=True)
class Gammas:
    """A measure's γ for one energy, held so that weights cost no memory for each labeling."""

    steps: np.ndarray  # (M, 1), or (M, nodes)
    weights: np.ndarray | None
    concave: bool

    @property
    def shared(self) -> bool:
        return self.weights is None and self.steps.shape[1] == 1

    def largest(self) -> float:
        weight = 1 if self.weights is None else self.weights.max()
        return float(max(self.steps.max(), -self.steps.min())) * float(weight)

    def changes(self) -> list[int]:
        """The labelings whose γ differs from that of the one before."""
        return [0, *(1 + np.flatnonzero((self.steps[1:] != self.steps[:-1]).any(axis=1))).tolist()]


def gammas_for(measure: Measure, m: int, shape: Shape) -> Gammas:
    if not isinstance(measure, Measure):
        raise InputError(f"measure must be Hamming, Linear, Power or Tabulated, not {measure!r}")
    steps, concave = _steps(measure, m)
    if steps.ndim > 1:
        require_shape("table", measure._table(m), (m + 1,), (*shape, m + 1))
    weights = measure.weights
    if weights is not None:
        require_shape("the measure's weights", weights, shape)
        weights = weights.ravel()
    return Gammas(np.ascontiguousarray(steps.reshape(-1, m).T), weights, concave)


def reward(measure: Measure, m: int, zeros: np.ndarray) -> float:
    """λ times the diversity of `m` labelings, of which `zeros` are 0 at each node."""
    table = np.broadcast_to(measure._table(m), (*zeros.shape, m + 1))
    values = np.take_along_axis(table, zeros[..., None], axis=-1)[..., 0].astype(np.float64)
    if measure.weights is not None:
        values *= measure.weights
    return measure.lam * float(values.sum())


def _steps(measure: Measure, m: int) -> tuple[np.ndarray, bool]:
    """λ (D(k) - D(k - 1)), and whether that never rises."""
    with np.errstate(over="ignore", invalid="ignore"):
        table = measure._table(m)
        slopes = np.diff(table.astype(np.float64))
        concave = bool((np.diff(slopes) <= rounding_noise(table)).all())
        # Rounding may make a straight stretch of the table rise a little, and break nestedness.
        steps = measure.lam * (np.minimum.accumulate(slopes, axis=-1) if concave else slopes)
    if not np.isfinite(steps).all():
        raise InputError(f"the measure's values for m = {m} are too large for a float")
    return steps, concave
