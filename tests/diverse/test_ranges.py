"""Very large and very small costs, and every dtype."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from divseg_engine import Energy, Hamming, InputError, solve_diverse, solve_path
from tests.diverse.cases import EXACT, Case, as_table, brute_force

CHAIN = [[0, 1], [1, 2]]


def grid_arrays(rng):
    return rng.integers(0, 9, (5, 6, 2)), rng.integers(0, 4, (5, 5)), rng.integers(0, 4, (4, 6))


def levels(energy, m, lam):
    found = [solve_diverse(energy, m, Hamming(lam), method).levels.tolist() for method in EXACT]
    assert all(each == found[0] for each in found)
    return found[0]


@given(st.integers(0, 2**32), st.sampled_from([-900, -60, -20, 30, 70, 900]))
def test_the_unit_of_cost_changes_nothing(seed, exponent):
    arrays = grid_arrays(np.random.default_rng(seed))
    unit = 2.0**exponent
    scaled = Energy.from_grid(*(array * unit for array in arrays))
    expected = levels(Energy.from_grid(*arrays), 5, 0.75)
    assert levels(scaled, 5, 0.75 * unit) == expected
    assert solve_path(scaled).diverse(5, Hamming(0.75 * unit)).levels.tolist() == expected


@given(st.integers(0, 2**32), st.sampled_from([1e-200, 1e-9, 1, 1e12, 1e200]))
def test_real_costs_reach_the_brute_force_optimum(seed, unit):
    rng = np.random.default_rng(seed)
    unary, edges = rng.normal(0, unit, (4, 2)), rng.integers(0, 4, (6, 2))
    weights = unit * 10 ** rng.uniform(-6, 3, 6)
    energy = Energy.from_edges(unary, edges, weights)
    case = Case(energy, unary, [(*e, as_table(w)) for e, w in zip(edges, weights, strict=True)])
    objective, _ = brute_force(case, 3, np.tile([0, 2, 2, 0], (4, 1)) * 0.3 * unit)
    for method in EXACT:
        found = solve_diverse(energy, 3, Hamming(0.3 * unit), method).objective
        assert found == pytest.approx(objective, rel=1e-9, abs=0)


@pytest.mark.parametrize("dtype", ["u1", "i1", ">i2", "u4", "u8", "i8", "f2", "f4", "g"])
def test_any_real_dtype_and_memory_order(dtype):
    arrays = grid_arrays(np.random.default_rng(0))
    converted = Energy.from_grid(*(np.asfortranarray(array.astype(dtype)) for array in arrays))
    result = solve_diverse(converted, 4, Hamming(1))
    expected = solve_diverse(Energy.from_grid(*arrays), 4, Hamming(1))
    np.testing.assert_array_equal(result.levels, expected.levels)
    assert result.objective == expected.objective


def test_the_ends_of_a_small_dtype_do_not_wrap():
    unary = np.array([[127, -128], [-128, 127], [-128, 127]], np.int8)
    energy = Energy.from_edges(unary, np.array(CHAIN, np.uint8), np.array([127, 127], np.int8))
    result = solve_diverse(energy, 1, Hamming(0))
    assert (result.levels.tolist(), result.objective) == ([0, 1, 1], -257)


def test_a_difference_of_one_between_huge_integers_counts():
    unary = np.array([[2**62, 2**62 + 1], [2**62 + 1, 2**62]])
    assert levels(Energy.from_edges(unary, [], []), 1, 0) == [1, 0]
    big = 10**14
    unary = [[big + 1, 0], [0, big], [0, 2]]
    assert levels(Energy.from_edges(unary, CHAIN, [4 * big, 4 * big]), 1, 0) == [1, 1, 1]


@pytest.mark.parametrize("huge", [1e9, 1e18, 1e300, np.inf])
def test_a_huge_unary_acts_as_a_constraint_and_spares_the_small_costs(huge):
    energy = Energy.from_edges([[huge, 0], [0, 3e-7], [0, huge]], CHAIN, [5e-7, 1e-7])
    assert levels(energy, 3, 1e-7) == [0, 1, 3]


def test_a_huge_edge_ties_its_ends_and_spares_the_small_costs():
    energy = Energy.from_edges([[0.32, 0], [0, 0.2], [0, 0.3]], CHAIN, [1e30, 0.1])
    assert levels(energy, 3, 0.02) == [1, 1, 3]


@pytest.mark.parametrize("lam", [0, 1, 1e9])
def test_constraints_hold_whatever_lambda_is(lam):
    energy = Energy.from_edges([[0, 1e9], [0, 0], [1e9, 0]], CHAIN, [1e6, 1e6])
    energy = energy.with_constraints(ones=[1, 0, 0]).with_constraints(zeros=[0, 0, 1])
    for method in [*EXACT, "divmbest"]:
        labelings = solve_diverse(energy, 6, Hamming(lam), method).labelings
        assert labelings[:, 0].all()
        assert not labelings[:, 2].any()


def test_the_smallest_cost_breaks_a_tie():
    energy = Energy.from_edges([[0, 1e-40], [0, 0], [5.5, 0]], [[1, 2]], [1.5])
    assert levels(energy, 1, 0) == [1, 0, 0]


def test_a_range_that_cannot_be_held_is_refused():
    energy = Energy.from_edges([[0.3, 0], [0, 0.2], [0, 0.3]], CHAIN, [0.1, 0.1])
    with pytest.raises(InputError, match="range of costs"):
        solve_diverse(energy, 3, Hamming(1e25))
    whole = Energy.from_edges([[2**61, 0], [0, 1], [0, 2**61]], CHAIN, [2**60 + 1, 2**60])
    with pytest.raises(InputError, match="exactly"):
        solve_diverse(whole, 3, Hamming(1))
    with pytest.raises(InputError, match="too large"):
        solve_diverse(Energy.from_edges([[1e308, 0]] * 3, CHAIN, [1e308] * 2), 3, Hamming(1))
