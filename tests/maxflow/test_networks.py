import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from divseg_engine import Cancelled, CancelToken
from divseg_engine.maxflow import search
from divseg_engine.maxflow.graphs import GRID_STEPS, Graph, Grid
from divseg_engine.maxflow.kernel_network import KernelNetwork
from divseg_engine.maxflow.network import all_nodes
from divseg_engine.tasks import Crew
from tests.oracles import needs_pymaxflow

generators = st.integers(0, 2**32).map(np.random.default_rng)


def random_grid(rng, height, width, unit=1):
    steps = GRID_STEPS[: rng.choice([2, 4])]
    planes = [rng.integers(0, 40 * unit, (height - y, width - abs(x))) for y, x in steps]
    surplus = rng.integers(-9 * unit, 9 * unit + 1, height * width)
    return Grid((height, width), surplus, tuple(planes))


def oracle(graph):
    import maxflow

    solver = maxflow.Graph[int]()
    nodes = solver.add_nodes(len(graph.surplus))
    apart = graph.tails != graph.heads
    solver.add_edges(*(part[apart] for part in (graph.tails, graph.heads, *graph.capacities)))
    solver.add_grid_tedges(nodes, graph.surplus.clip(0), (-graph.surplus).clip(0))
    solver.maxflow()
    return ~solver.get_grid_segments(nodes)


@needs_pymaxflow
@given(generators, st.integers(1, 300))
def test_a_directed_graph_is_cut_as_pymaxflow_cuts_it(rng, n):
    ends, capacities = rng.integers(0, n, (2, 3 * n)), rng.integers(-3, 6, (2, 3 * n)).clip(0)
    graph = Graph(rng.integers(-6, 7, n), *ends, *capacities)
    network = KernelNetwork(graph, Crew())
    network.prepare()
    np.testing.assert_array_equal(network.cut(all_nodes(network)), oracle(graph))


@needs_pymaxflow
@given(generators, st.integers(1, 70), st.integers(1, 70), st.sampled_from([1, 2**20, 2**48]))
def test_a_grid_is_cut_rightly_again_after_each_change(rng, height, width, unit):
    grid = random_grid(rng, height, width, unit)
    network = KernelNetwork(grid, Crew())
    nodes = all_nodes(network)
    for prepared in (True, False, True):
        if prepared:
            network.prepare()
        np.testing.assert_array_equal(network.cut(nodes), oracle(grid.listed()))
        costs = rng.integers(-3 * unit, 3 * unit + 1, len(nodes))
        network.charge(nodes, costs)
        grid.surplus[:] -= costs


def test_smoothing_evens_the_surplus_and_is_the_same_on_any_number_of_threads():
    grid = random_grid(np.random.default_rng(5), 401, 255, 2**20)
    results = []
    for threads in (1, 2, 5):
        network = KernelNetwork(grid, Crew(threads=threads))
        network.prepare()
        results.append(network.surplus)
    assert results[0].sum() == grid.surplus.sum()
    assert results[0].std() < grid.surplus.std() / 10
    np.testing.assert_array_equal(results[1], results[0])
    np.testing.assert_array_equal(results[2], results[0])


def test_the_kernel_itself_stops_when_cancelled():
    grid, cancel = random_grid(np.random.default_rng(6), 30, 30), CancelToken()
    network = KernelNetwork(grid, Crew(cancel=cancel))
    cancel.cancel()
    with pytest.raises(Cancelled):
        network.cut(all_nodes(network))
    np.testing.assert_array_equal(network.surplus, grid.surplus)


def test_the_search_releases_the_gil():
    assert search.find_cut.targetoptions["nogil"]
