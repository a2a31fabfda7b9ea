import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from divseg_engine import Cancelled, CancelToken
from divseg_engine.core.tasks import ThreadTeam
from divseg_engine.maxflow import bisection, kernel_network, memory, tuning
from divseg_engine.maxflow.costs import CostScale, ScaledGammas
from divseg_engine.maxflow.graphs import GRID_STEPS, Graph, Grid, edge_ends
from divseg_engine.maxflow.kernel_network import KernelNetwork
from tests.oracles import needs_pymaxflow

generators = st.integers(0, 2**32).map(np.random.default_rng)
AS_GIVEN = ScaledGammas.zeros(CostScale(1.0, 2.0**60))


def random_grid(rng, height, width, unit=1):
    steps = GRID_STEPS[: rng.choice([2, 4])]
    planes = [rng.integers(0, 40 * unit, (height - y, width - abs(x))) for y, x in steps]
    excess = rng.integers(-9 * unit, 9 * unit + 1, height * width)
    return Grid((height, width), excess, tuple(planes))


def oracle(graph):
    import maxflow

    solver = maxflow.Graph[int]()
    nodes = solver.add_nodes(len(graph.excess))
    apart = graph.tails != graph.heads
    solver.add_edges(*(part[apart] for part in (graph.tails, graph.heads, *graph.capacities)))
    solver.add_grid_tedges(nodes, graph.excess.clip(0), (-graph.excess).clip(0))
    solver.maxflow()
    return ~solver.get_grid_segments(nodes)


def cut(network, threads=1):
    return network.levels(0, 1, ThreadTeam(threads=threads)) == 0


@needs_pymaxflow
@given(generators, st.integers(1, 300))
def test_a_directed_graph_is_cut_as_pymaxflow_cuts_it(rng, n):
    ends, capacities = rng.integers(0, n, (2, 3 * n)), rng.integers(-3, 6, (2, 3 * n)).clip(0)
    graph = Graph(rng.integers(-6, 7, n), *ends, *capacities)
    np.testing.assert_array_equal(cut(KernelNetwork(graph, AS_GIVEN, ThreadTeam())), oracle(graph))


@needs_pymaxflow
@given(generators, st.integers(1, 70), st.integers(1, 70), st.sampled_from([1, 2**20, 2**47]))
def test_a_grid_is_cut_rightly_again_after_each_change(rng, height, width, unit):
    grid = random_grid(rng, height, width, unit)
    network = KernelNetwork(grid, AS_GIVEN, ThreadTeam())
    for _ in range(3):
        np.testing.assert_array_equal(cut(network), oracle(grid.as_edge_list()))
        costs = rng.integers(-3 * unit, 3 * unit + 1, height * width)
        network.add_costs(costs)
        grid.excess[:] -= costs


@needs_pymaxflow
@given(generators, st.integers(2, 16), st.booleans(), st.booleans())
def test_strips_that_are_searched_apart_join_to_the_same_levels(rng, threads, listed, bisecting):
    grid = random_grid(rng, *rng.integers((40, 1), (200, 25)).tolist())
    graph, gammas = grid.as_edge_list(), np.array([3.0, 1, 0, -1, -2])
    gammas = AS_GIVEN._replace(values=gammas, own=len(grid.excess))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(tuning, "SEARCH", tuning.SearchParameters(min_strip_nodes=1))
        network = KernelNetwork(graph if listed else grid, gammas, ThreadTeam())
        levels = network.levels(0, 5, ThreadTeam(threads=threads), bisecting=bisecting)
    for gamma_index, gamma in enumerate(gammas.values.astype(int)):
        shifted = graph.with_values(graph.excess - gamma, graph.capacities)
        np.testing.assert_array_equal(levels <= gamma_index, oracle(shifted))


@pytest.mark.parametrize("direction", range(4))
@pytest.mark.parametrize("shape", [(64, 31), (65, 32), (63, 33)])
def test_smoothing_moves_flow_along_every_edge_of_each_direction(direction, shape):
    rng = np.random.default_rng(direction)
    planes = [np.zeros((shape[0] - y, shape[1] - abs(x))) for y, x in GRID_STEPS]
    planes[direction][:] = rng.integers(2**28, 2**29, planes[direction].shape)
    grid = Grid(shape, rng.integers(-(2**20), 2**20, shape[0] * shape[1]), tuple(planes))
    excess = KernelNetwork(grid, AS_GIVEN, ThreadTeam()).flow.excess.reshape(shape)
    tails, heads = edge_ends(direction)
    assert np.abs(excess[tails] - excess[heads]).max() < 2**20 / 10


def test_the_warm_start_evens_the_excess_and_is_the_same_on_any_number_of_threads():
    grid = random_grid(np.random.default_rng(5), 401, 255, 2**20)
    results = [
        KernelNetwork(grid, AS_GIVEN, ThreadTeam(threads=n)).flow.excess for n in (1, 2, 5, 16)
    ]
    assert results[0].sum() == grid.excess.sum()
    assert results[0].std() < grid.excess.std() / 10
    for result in results[1:]:
        np.testing.assert_array_equal(result, results[0])


def test_the_kernel_itself_stops_when_cancelled(monkeypatch):
    grid, cancel = random_grid(np.random.default_rng(6), 30, 30), CancelToken()
    network, narrow = KernelNetwork(grid, AS_GIVEN, ThreadTeam()), kernel_network.narrow
    before = network.flow.excess.copy()
    monkeypatch.setattr(kernel_network, "narrow", lambda *given: cancel.cancel() or narrow(*given))
    with pytest.raises(Cancelled):
        network.levels(0, 1, ThreadTeam(cancel=cancel))
    np.testing.assert_array_equal(network.flow.excess, before)


def test_the_search_releases_the_gil():
    assert bisection.narrow.targetoptions["nogil"]


def test_scratch_memory_is_used_again_only_once_every_view_of_it_is_gone():
    memory.forget()
    view = memory.scratch(10**5, np.int64).reshape(10, -1)[3:]
    other, end = memory.scratch(10**5, np.int64), view[-1, -1:].ctypes.data
    assert not np.shares_memory(view, other)
    del view
    assert memory.scratch(10**5, np.float64)[-1:].ctypes.data == end


def test_only_so_much_scratch_memory_is_kept():
    memory.forget()
    tracemalloc.start()
    arrays = [memory.scratch(10**7, np.uint8) for _ in range(20)]
    del arrays
    kept = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert 10**7 < kept < 6 * 10**7


def test_a_few_huge_edges_leave_the_warm_start_its_resolution():
    grid = random_grid(np.random.default_rng(7), 201, 155, 2**20)
    grid.capacities[0][::9, ::9] = 2**50
    excess = KernelNetwork(grid, AS_GIVEN, ThreadTeam()).flow.excess
    assert excess.std() < grid.excess.std() / 10
