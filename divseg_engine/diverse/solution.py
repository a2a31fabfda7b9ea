"""The result of a diverse solve."""

from functools import cached_property, partial

import numpy as np

from divseg_engine.core.tasks import run_all
from divseg_engine.diverse.energy import Energy
from divseg_engine.diverse.measures import Measure, reward

_BYTES_PER_TASK = 1 << 21


class Solution:
    """M labelings of an energy.

    Attributes
    ----------
    levels : unsigned array of the energy's shape, or None
        The level map: at each node, how many labelings are 0. Labeling k, counted from 0, is
        `levels <= k`. It is None for "divmbest", whose labelings need not be nested.
    """

    def __init__(
        self,
        energy: Energy,
        m: int,
        measure: Measure,
        found: np.ndarray,
        threads: int | None = None,
    ) -> None:
        self._threads = threads
        self._energy, self._m, self._measure = energy, m, measure
        self.levels: np.ndarray | None = None
        if found.dtype == bool:
            self.labelings = found.reshape(m, *energy.shape)
        else:
            self.levels = found.reshape(energy.shape)

    @cached_property
    def labelings(self) -> np.ndarray:
        """The labelings are bool, (M, n) or (M, H, W), smallest first, and made on first use."""
        assert self.levels is not None
        labelings = np.empty((self._m, *self.levels.shape), bool)
        indices = np.arange(self._m, dtype=self.levels.dtype)
        count = min(self._m, labelings.size // _BYTES_PER_TASK + 1)
        shares = (np.s_[part::count] for part in range(count))
        tasks = [
            partial(np.greater_equal.outer, indices[some], self.levels, out=labelings[some])
            for some in shares
        ]
        run_all(tasks, threads=self._threads)
        return labelings

    @cached_property
    def objective(self) -> float:
        """This is the labelings' energies less λ times their diversity, from the costs as given."""
        if self.levels is None:
            zeros = self._m - self.labelings.sum(axis=0)
            energies = sum(map(self._energy.evaluate, self.labelings))
        else:
            zeros = self.levels
            energies = sum(self._energy.evaluate(zeros <= index) for index in range(self._m))
        return energies - reward(self._measure, self._m, zeros)

    def __repr__(self) -> str:
        return f"<Solution of {self._m} labelings of shape {self._energy.shape}>"
