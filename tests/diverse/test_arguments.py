import numpy as np
import pytest

from divseg_engine import Energy, Hamming, InputError, Linear, Power, Tabulated, solve_diverse

UNARY = [[0, 1], [1, 0], [0, 0]]
PAIR = Energy.from_edges(UNARY, [[0, 1]], [1])
PIXELS, RIGHT, DOWN = np.zeros((2, 3, 2)), np.ones((2, 2)), np.ones((1, 3))

BAD = {
    r"unary\[1, 0\] is NaN": lambda: Energy.from_edges([[0, 1], [np.nan, 0]], [], []),
    r"unary\[0, 1\] is infinite": lambda: Energy.from_edges([[0, -np.inf]], [], []),
    r"unary\[0\] forbids both": lambda: Energy.from_edges([[np.inf, np.inf]], [], []),
    r"unary has shape \(3,\)": lambda: Energy.from_edges([0, 1, 2], [], []),
    r"unary has shape \(0, 2\)": lambda: Energy.from_edges(np.zeros((0, 2)), [], []),
    "unary is not a rectangular": lambda: Energy.from_edges([[0, 1], [2]], [], []),
    "unary must hold real": lambda: Energy.from_edges([[0, 1j]], [], []),
    r"edges\[0, 1\] is not a node": lambda: Energy.from_edges(UNARY, [[0, 3]], [1]),
    r"edges\[0, 0\] is not a node": lambda: Energy.from_edges(UNARY, [[-1, 2]], [1]),
    r"edges\[0, 0\] is not a whole": lambda: Energy.from_edges(UNARY, [[0.5, 2]], [1]),
    r"edges has shape \(1, 3\)": lambda: Energy.from_edges(UNARY, [[0, 1, 2]], [1]),
    r"weights has shape \(2,\).*\(1,\)": lambda: Energy.from_edges(UNARY, [[0, 1]], [1, 1]),
    r"weights\[0\] is negative.*submodular": lambda: Energy.from_edges(UNARY, [[0, 1]], [-1]),
    r"weights\[0\] is infinite": lambda: Energy.from_edges(UNARY, [[0, 1]], [np.inf]),
    r"weights\[0\] is not submodular": lambda: Energy.from_edges(UNARY, [[0, 1]], [np.eye(2)]),
    r"right has shape \(1, 3\).*\(2, 2\)": lambda: Energy.from_grid(PIXELS, DOWN, RIGHT),
    r"down\[0, 0\] is NaN": lambda: Energy.from_grid(PIXELS, RIGHT, DOWN * np.nan),
    "down_left has shape": lambda: Energy.from_grid(PIXELS, RIGHT, DOWN, down_left=RIGHT),
    "ones has shape": lambda: PAIR.with_constraints(ones=[0, 1]),
    r"ones\[2\] is neither": lambda: PAIR.with_constraints(ones=[0, 1, 2]),
    r"zeros\[1\] is already fixed": lambda: PAIR.with_constraints(ones=[0, 1, 0], zeros=[0, 1, 1]),
    r"cliques\[1\]\[0\] is not a node": lambda: PAIR.with_pn_potts([[0, 1], [7]], 1),
    r"cliques\[0\] lists a node twice": lambda: PAIR.with_pn_potts([[0, 0]], 1),
    r"cliques\[0\] has shape \(\)": lambda: PAIR.with_pn_potts([0, 1], 1),
    r"costs\[0\] is negative": lambda: PAIR.with_pn_potts([[0, 1]], [-1]),
    "truncation is less": lambda: PAIR.with_pn_potts([[0, 1]], 1, truncation=0),
    r"costs\[0\]\[1\].*not concave": lambda: PAIR.with_count_costs([[0, 1]], [[0, 1, 4]]),
    r"costs\[0\] has shape": lambda: PAIR.with_count_costs([[0, 1]], [[0, 1]]),
    "0 tables for 1 cliques": lambda: PAIR.with_count_costs([[0, 1]], []),
    "lam must be 0 or more": lambda: Hamming(-1),
    "lam must be a finite": lambda: Linear(np.nan),
    "p must be 1 or more": lambda: Power(1, 0.5),
    r"weights\[1\] is negative": lambda: Hamming(1, [1, -1]),
    "measure's weights has shape": lambda: solve_diverse(PAIR, 2, Hamming(1, [1, 1])),
    "needs 3 values": lambda: solve_diverse(PAIR, 2, Tabulated([0, 1])),
    r"table has shape \(2, 3\)": lambda: solve_diverse(PAIR, 2, Tabulated(np.zeros((2, 3)))),
    "too large for a float": lambda: solve_diverse(PAIR, 9, Power(1, 500)),
    "m must be.*not 0": lambda: solve_diverse(PAIR, 0, Hamming(1)),
    "m must be.*not 2.5": lambda: solve_diverse(PAIR, 2.5, Hamming(1)),
    "threads must be": lambda: solve_diverse(PAIR, 2, Hamming(1), threads=0),
    "measure must be": lambda: solve_diverse(PAIR, 2, 0.4),
    "energy must be": lambda: solve_diverse(UNARY, 2, Hamming(1)),
    "method must be": lambda: solve_diverse(PAIR, 2, Hamming(1), "fast"),
    "backend must be": lambda: solve_diverse(PAIR, 2, Hamming(1), backend="other"),
    "only Hamming": lambda: solve_diverse(PAIR, 2, Linear(1), "divmbest"),
}


@pytest.mark.parametrize("message", BAD)
def test_the_error_names_the_term(message):
    with pytest.raises(InputError, match=message):
        BAD[message]()


@pytest.mark.parametrize("method", ["auto", "sequential", "parallel", "bisect"])
def test_parametric_methods_name_the_one_that_takes_any_measure(method):
    with pytest.raises(InputError, match=r"not concave.*joint"):
        solve_diverse(PAIR, 2, Tabulated([0, -1, 0]), method)


def test_an_energy_is_not_changed_by_its_arrays_or_by_solving():
    unary, weights = np.array(UNARY, float), np.array([0.5])
    energy = Energy.from_edges(unary, [[0, 1]], weights)
    first = solve_diverse(energy, 3, Hamming(0.2))
    unary[:], weights[:] = 9, 9
    energy.with_constraints(zeros=[1, 1, 1]).with_pn_potts([[0, 1]], 5)
    again = solve_diverse(energy, 3, Hamming(0.2))
    assert again.levels.tolist() == first.levels.tolist() == [3, 0, 1]
    assert energy.evaluate([0, 1, 1]) == 0.5
    assert energy.with_constraints(ones=[1, 0, 0]).evaluate([0, 1, 1]) == np.inf
