"""Diversity measures. `gamma.py` turns a measure into the γ of its labelings."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from divseg_engine.core.errors import InputError
from divseg_engine.diverse.checks import (
    Shape,
    real_array,
    real_number,
    refuse_any,
    require_shape,
    rounding_noise,
    whole_number,
)
from divseg_engine.diverse.gamma import Gammas, hamming_gammas, tabulated_gammas

MAX_LABELINGS = 65_535


class Measure(ABC):
    """A measure rewards a node with `lam * weight * D(k)` if k of the M labelings are 0 there."""

    def __init__(self, lam: float, weights: ArrayLike | None = None) -> None:
        self.lam = real_number("lam", lam, least=0)
        self.weights = None
        if weights is not None:
            self.weights = real_array("the measure's weights", weights)
            refuse_any(self.weights < 0, "the measure's weights", "is negative")

    def gammas(self, m: int) -> np.ndarray:
        """Return what each of `m` labelings adds to the cost of label 1, as (m,) or (m, *nodes)."""
        values = self._gammas(whole_number("m", m, MAX_LABELINGS))[0]
        if self.weights is not None:
            values = values * self.weights[..., None]
        return np.moveaxis(values, -1, 0)

    def _gammas(self, m: int) -> tuple[np.ndarray, bool]:
        """Return the unweighted γ along the last axis, and whether the measure is concave."""
        with np.errstate(over="ignore", invalid="ignore"):
            gammas, concave = self._closed_form(m)
        if not np.isfinite(gammas).all():
            raise InputError(f"the measure's values for m = {m} are too large for a float")
        return gammas, concave

    def _closed_form(self, m: int) -> tuple[np.ndarray, bool]:
        table = self._table(m)
        concave = bool((np.diff(table.astype(np.float64), 2) <= rounding_noise(table)).all())
        gammas = tabulated_gammas(self.lam, table)
        # Rounding may make γ rise a little where the table is straight, which breaks nestedness.
        return np.minimum.accumulate(gammas, axis=-1) if concave else gammas, concave

    @abstractmethod
    def _table(self, m: int) -> np.ndarray:
        """Return D(0) to D(m) along the last axis."""


class Hamming(Measure):
    """The Hamming distances of all pairs of labelings: D(k) = k (M - k).

    Parameters
    ----------
    lam : float
        λ, the reward for one node on which one pair differs, in the energy's units.
    weights : array of the energy's shape, optional
        A factor of 0 or more for each node.
    """

    def _closed_form(self, m: int) -> tuple[np.ndarray, bool]:
        return hamming_gammas(self.lam, m), True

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


def gammas_for(measure: Measure, m: int, shape: Shape) -> Gammas:
    """Return a measure's γ, after checking it against the energy's shape."""
    if not isinstance(measure, Measure):
        raise InputError(f"measure must be Hamming, Linear, Power or Tabulated, not {measure!r}")
    values, concave = measure._gammas(m)
    if values.ndim > 1:
        require_shape("table", measure._table(m), (m + 1,), (*shape, m + 1))
    weights = measure.weights
    if weights is not None:
        require_shape("the measure's weights", weights, shape)
        weights = weights.ravel()
    return Gammas(np.ascontiguousarray(values.reshape(-1, m).T), weights, concave)


def reward(measure: Measure, m: int, zeros: np.ndarray) -> float:
    """Return λ times the diversity of `m` labelings, of which `zeros` are 0 at each node."""
    table = np.broadcast_to(measure._table(m), (*zeros.shape, m + 1))
    values = np.take_along_axis(table, zeros[..., None], axis=-1)[..., 0].astype(np.float64)
    if measure.weights is not None:
        values *= measure.weights
    return measure.lam * float(values.sum())
