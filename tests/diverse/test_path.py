import numpy as np
import pytest
from hypothesis import given, settings

from divseg_engine import Energy, Hamming, InputError, Tabulated, solve_diverse, solve_path
from tests.diverse.cases import (
    decorated,
    generators,
    grid_case,
    highest_minimiser,
    photo_like,
    random_measure,
    small_case,
)


@settings(max_examples=150)
@given(generators)
def test_the_minimiser_changes_at_each_breakpoint_and_nowhere_else(rng):
    case = small_case(rng, 8)
    path = solve_path(case.energy)
    # Costs are halves and there are 8 nodes at most, so breakpoints lie 1/112 apart or more.
    near = np.rint(path.breakpoints * 1024) / 1024
    for gamma in [*(near - 1 / 512), *(near + 1 / 512), *np.arange(-6, 6, 0.5), -1e9, 1e9]:
        assert path.labeling(gamma).ravel().tolist() == highest_minimiser(case, gamma).tolist()
    for gamma in near:
        assert path.labeling(gamma - 1 / 512).sum() > path.labeling(gamma + 1 / 512).sum()


@settings(max_examples=40)
@given(generators)
def test_reading_the_path_equals_solving(rng):
    energy = decorated(rng, grid_case(rng, *rng.integers(1, 25, 2))).energy
    path = solve_path(energy)
    for m in (1, 2, 5, 16):
        measure, _ = random_measure(rng, m, energy.shape, shared=True)
        read, solved = path.diverse(m, measure), solve_diverse(energy, m, measure)
        np.testing.assert_array_equal(read.levels, solved.levels)
        assert read.objective == solved.objective


def test_a_path_of_real_costs_on_any_number_of_threads():
    energy = photo_like(4, 110, 100)
    path = solve_path(energy, threads=3)
    assert len(path.breakpoints) > 300
    np.testing.assert_array_equal(path.thresholds, solve_path(energy, threads=1).thresholds)
    solved = solve_diverse(energy, 63, Hamming(0.01))
    np.testing.assert_array_equal(path.diverse(63, Hamming(0.01)).levels, solved.levels)


def test_thresholds_are_in_the_callers_units():
    unary = [[0, 1], [0, 4], [np.inf, 0], [0, np.inf], [3, 0]]
    path = solve_path(Energy.from_edges(unary, [[0, 1]], [10]))
    assert path.thresholds.tolist() == [-2.5, -2.5, np.inf, -np.inf, 3]
    assert path.breakpoints.tolist() == [-2.5, 3]


def test_a_path_refuses_measures_that_it_cannot_read():
    path = solve_path(Energy.from_edges([[0, 1], [1, 0]], [[0, 1]], [1]))
    with pytest.raises(InputError, match="for each node"):
        path.diverse(2, Hamming(1, [1, 2]))
    with pytest.raises(InputError, match="joint"):
        path.diverse(2, Tabulated([0, -1, 0]))
