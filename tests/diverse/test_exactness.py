import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from divseg_engine import Energy, Hamming, Linear, Power, Tabulated, solve_diverse
from tests.diverse.cases import (
    EXACT,
    brute_force,
    decorated,
    generators,
    graph_case,
    grid_case,
    highest_minimiser,
    photo_like,
    random_measure,
    small_case,
)
from tests.oracles import BACKENDS, ORACLE_BACKEND


@settings(max_examples=300)
@given(generators, st.integers(1, 4))
def test_every_exact_method_finds_the_highest_joint_optimum(rng, m):
    case = small_case(rng, 12 // m)
    measure, rewards = random_measure(rng, m, case.energy.shape)
    objective, highest = brute_force(case, m, rewards)
    for method in EXACT:
        for backend in BACKENDS:
            result = solve_diverse(case.energy, m, measure, method, backend=backend)
            assert result.labelings.shape == (m, *case.energy.shape)
            assert result.labelings.reshape(m, -1).tolist() == highest.tolist(), (method, backend)
            assert result.objective == objective


@settings(max_examples=150)
@given(generators, st.integers(2, 4))
def test_joint_solves_measures_that_are_not_concave(rng, m):
    case = small_case(rng, 12 // m)
    shape = case.energy.shape if rng.random() < 0.5 else ()
    table = rng.integers(-6, 7, (*shape, m + 1))
    rewards = np.broadcast_to(table, (*case.energy.shape, m + 1)).reshape(-1, m + 1)
    objective, highest = brute_force(case, m, rewards)
    result = solve_diverse(case.energy, m, Tabulated(table), "joint")
    assert result.objective == objective
    assert result.labelings.reshape(m, -1).tolist() == highest.tolist()


@settings(max_examples=100)
@given(generators, st.integers(1, 6))
def test_divmbest_takes_the_best_labeling_at_each_step(rng, m):
    case = small_case(rng, 9)
    weights = rng.integers(0, 4, case.energy.shape)
    result = solve_diverse(case.energy, m, Hamming(0.75, weights), "divmbest")
    found = result.labelings.reshape(m, -1)
    for index in range(m):
        gamma = 0.75 * weights.ravel() * (2 * found[:index].sum(axis=0) - index)
        assert found[index].tolist() == highest_minimiser(case, gamma).tolist()
    distances = (found[:, None] != found[None]).sum(axis=(0, 1)) / 2
    assert result.objective == case.costs(found).sum() - 0.75 * distances @ weights.ravel()
    assert result.levels is None
    assert result.objective >= solve_diverse(case.energy, m, Hamming(0.75, weights)).objective


@settings(max_examples=40)
@given(generators, st.integers(1, 12))
def test_methods_and_back_ends_agree_on_larger_graphs(rng, m):
    if rng.random() < 0.3:
        case = graph_case(rng, rng.integers(50, 400))
    else:
        case = grid_case(rng, *rng.integers(1, 40, 2), edge_top=rng.choice([2, 6, 30]))
    energy = decorated(rng, case).energy
    measure, _ = random_measure(rng, m, energy.shape)
    expected = solve_diverse(energy, m, measure, "joint", backend=ORACLE_BACKEND).levels
    for method in EXACT:
        found = solve_diverse(energy, m, measure, method, threads=int(rng.integers(1, 5)))
        np.testing.assert_array_equal(found.levels, expected, method)


@pytest.mark.parametrize("diagonals", [False, True])
def test_any_thread_count_gives_the_same_bits_on_real_costs(diagonals):
    energy = photo_like(1, 331, 203, diagonals)
    measure = Power(0.02, 1.5)
    expected = solve_diverse(energy, 7, measure, "sequential", backend=ORACLE_BACKEND).levels
    assert len(np.unique(expected)) == 8
    for method in ("parallel", "bisect"):
        for threads in (1, 2, 3, 7):
            found = solve_diverse(energy, 7, measure, method, threads=threads).levels
            np.testing.assert_array_equal(found, expected, f"{method} on {threads} threads")


def test_more_labelings_than_a_byte_counts():
    energy = photo_like(2, 20, 30)
    result = solve_diverse(energy, 300, Hamming(0.002))
    assert result.levels.max() == 300
    np.testing.assert_array_equal(result.levels, (~result.labelings).sum(axis=0))
    for method in ("sequential", "joint"):
        other = solve_diverse(energy, 300, Hamming(0.002), method)
        np.testing.assert_array_equal(other.levels, result.levels)


def test_the_closed_forms_of_gamma():
    assert Hamming(2).gammas(4).tolist() == [6, 2, -2, -6]
    assert Linear(1).gammas(5).tolist() == [2, 2, 0, -2, -2]
    assert Power(1, 2).gammas(6).tolist() == Hamming(4).gammas(6).tolist()
    assert Hamming(1, [1, 3]).gammas(2).tolist() == [[1, 3], [-1, -3]]
    assert Tabulated([[0, 2, 3], [0, 0, -1]], 2).gammas(2).tolist() == [[4, 0], [2, -2]]


def test_a_straight_table_stays_concave_despite_rounding():
    energy = photo_like(3, 12, 12)
    result = solve_diverse(energy, 9, Tabulated(0.1 * np.arange(10)))
    assert set(np.unique(result.levels)) == {0, 9}


def test_the_published_answers(shared_data):
    folder = shared_data / "energies"
    for name, answers in json.loads((folder / "answers.json").read_text()).items():
        with np.load(folder / f"{name}.npz") as arrays:
            if "edges" in arrays:
                energy = Energy.from_edges(arrays["unary"], arrays["edges"], arrays["weights"])
            else:
                energy = Energy.from_grid(arrays["unary"], arrays["right"], arrays["down"])
        for answer in answers:
            m = answer["m"]
            for method in EXACT if "superpixels" in name else ["auto", "parallel"]:
                result = solve_diverse(energy, m, Hamming(answer["lambda"]), method)
                assert result.labelings.reshape(m, -1).sum(axis=1).tolist() == answer["areas"]
                assert result.objective == pytest.approx(answer["objective"], abs=1e-5)
