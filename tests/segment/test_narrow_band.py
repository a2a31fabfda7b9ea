import numpy as np
import pytest

from divseg_engine import Energy, Hamming, solve_diverse
from divseg_engine.maxflow.graphs import Grid
from divseg_engine.segment.narrow_band import Band, relax_band


@pytest.mark.parametrize("seed", range(3))
def test_the_fit_comes_near_the_exact_cuts_of_its_energy(seed):
    rng, (height, width) = np.random.default_rng(seed), (6, 500)
    logit = (np.linspace(-6, 6, height)[:, None] + rng.normal(0, 3, (height, width))).astype("f")
    weights = rng.uniform(0.5, 2, logit.shape).astype("f")
    potts = tuple(rng.uniform(0, 3, s).astype("f") for s in ((height, width - 1), (5, width)))
    measure, unary = Hamming(1, weights), np.dstack([logit, 0 * logit])
    exact = solve_diverse(Energy.from_grid(unary, *potts), 3, measure).levels

    graph, gammas = Grid(logit.shape, logit.ravel(), potts).as_edge_list(), np.float32([2, 0, -2])
    ends = graph.tails.astype(np.uint32), graph.heads.astype(np.uint32)
    values = (logit / weights).ravel()
    band = Band(np.arange(logit.size), values.copy(), 1 / weights.ravel(), *ends, graph.forward)
    levels = np.empty(logit.shape, np.uint8)
    relax_band(band, graph.forward, gammas, 0, height, levels)
    unfitted = (values[:, None] < gammas).sum(1).reshape(logit.shape)
    assert (levels != exact).sum() < 0.1 * (unfitted != exact).sum()
