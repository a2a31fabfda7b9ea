import numpy as np
import pytest

from divseg_engine import Hamming, Linear, Power, Segmenter, solve_diverse
from divseg_engine.core.regions import crop
from divseg_engine.segment.segmenter import stroke_problem
from tests.oracles import ORACLE_BACKEND
from tests.segment.scenes import ACROSS_BALL, BALL, SHAPE, assert_nested, clutter, photo_of, stroke


@pytest.fixture(scope="module")
def segmenter():
    return Segmenter(clutter(SHAPE, 1), "basic")


@pytest.mark.parametrize(
    ("name", "measure"),
    [
        ("hamming", Hamming),
        ("linear", Linear),
        ("power", lambda lam, weights: Power(lam, 1.5, weights)),
    ],
)
# For a model's masks, an even number of γ is shifted so that one of them is zero.
@pytest.mark.parametrize(("m", "probability"), [(5, None), (4, 0.3 + 0.4 * BALL)], ids=["5", "4"])
def test_the_proposals_are_the_joint_optimum_of_the_energy(
    segmenter, name, measure, m, probability
):
    proposals = segmenter.propose(ACROSS_BALL, m, probability=probability, measure=name, lam=0.5)
    problem = stroke_problem(segmenter, ACROSS_BALL, probability)
    weighted = measure(0.5, problem.weights)
    oracle = solve_diverse(problem.energy, m, weighted, "joint", backend=ORACLE_BACKEND)
    expected = np.zeros((m, *SHAPE), bool)
    region = problem.prediction.view.region
    for mask, labeling in zip(expected, oracle.labelings, strict=True):
        crop(mask, region)[:] = labeling
    assert np.array_equal(list(proposals.masks), expected)


def test_the_chosen_lambda_makes_the_proposals_differ_visibly(segmenter):
    areas = segmenter.propose(ACROSS_BALL).areas
    assert len(set(areas)) == 5
    assert areas[-1] > 1.04 * areas[0]


def test_the_proposals_differ_even_on_a_crisp_object():
    areas = Segmenter(photo_of(BALL), "basic").propose(ACROSS_BALL).areas
    assert areas[0] < areas[-1]


def test_the_chosen_lambda_can_be_given_back_and_scaled(segmenter):
    chosen = segmenter.propose(ACROSS_BALL)
    assert segmenter.propose(ACROSS_BALL, lam=chosen.lam).areas == chosen.areas
    wider = segmenter.propose(ACROSS_BALL, spread=2)
    assert wider.lam == pytest.approx(2 * chosen.lam)
    assert wider.areas[0] < chosen.areas[0] < chosen.areas[-1] < wider.areas[-1]


def test_without_diversity_every_proposal_is_the_default(segmenter):
    single = segmenter.propose(ACROSS_BALL, 1)
    assert segmenter.propose(ACROSS_BALL, lam=0).areas == single.areas * 5
    five = segmenter.propose(ACROSS_BALL)
    assert five.areas[five.default] == single.areas[0]


def test_the_linear_measure_gives_at_most_three_masks(segmenter):
    assert len(set(segmenter.propose(ACROSS_BALL, 9, measure="linear").areas)) == 3


@pytest.mark.parametrize(
    "choices",
    [
        {"m": 1},
        {"m": 2},
        {},
        {"m": 16},
        {"lam": 0},
        {"m": 6, "measure": "linear"},
        {"m": 16, "measure": "power", "power": 8},
    ],
    ids=str,
)
def test_the_ladder_has_63_nested_masks_with_the_proposals_among_them(segmenter, choices):
    proposals = segmenter.propose(ACROSS_BALL, **choices)
    ladder = proposals.ladder()
    assert len(ladder.masks) == 63
    assert len(set(ladder.areas)) > 20
    assert_nested(ladder.masks)
    for mask, ladder_index in zip(proposals.masks, proposals.rungs, strict=True):
        assert np.array_equal(ladder.masks[ladder_index], mask)


def test_the_superpixel_energy_has_about_3000_nodes():
    segmenter = Segmenter(clutter((375, 500), 2), "superpixel")
    problem = stroke_problem(segmenter, stroke((200, 150), (260, 200), shape=(375, 500)))
    (nodes,) = problem.energy.shape
    assert 2500 < nodes < 3500
    assert problem.nodes.shape == (375, 500)
    assert np.array_equal(np.unique(problem.nodes), np.arange(nodes))
