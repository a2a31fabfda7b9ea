"""The solver's speed against other packages, against DivMBest, and on one thread.

Every time runs from the cost arrays to the labelings, so it includes building the graph.
"""

from collections import Counter
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.solver import rivals
from benchmarks.solver.rivals import GridCosts
from benchmarks.timing import data_parser, machine, print_table, side_by_side
from divseg_engine import Energy, Hamming, solve_diverse, solve_path
from divseg_engine.core.tasks import run_all

GRID_SETTINGS = ((2, 200), (6, 40), (10, 22), (63, 3))
SUPERPIXEL_SETTINGS = ((2, 0.2), (6, 0.04), (10, 0.025))
# Our solves are short, so they get more turns for the same cost.
SHORT_REPEATS = 9


def load_grids(data: Path) -> list[GridCosts]:
    files = map(np.load, sorted((data / "energies").glob("grid-*.npz")))
    return [GridCosts(*(file[name] for name in GridCosts._fields)) for file in files]


def ours(
    costs: GridCosts, m: int, lam: float, method: str = "auto", threads: int | None = None
) -> np.ndarray:
    energy = Energy.from_grid(*costs)
    return solve_diverse(energy, m, Hamming(lam), method, threads=threads).labelings


def against_pymaxflow(data: Path, repeats: int) -> None:
    """PyMaxflow gets the best of four ways for each grid: γ up or down, trees kept or not."""
    rows = []
    for m, lam in GRID_SETTINGS:
        pairs = []
        for costs in load_grids(data):
            expected, gammas = ours(costs, m, lam), Hamming(lam).gammas(m).astype(int)
            ways = {
                (order, keep): partial(_checked_pymaxflow, costs, gammas, order, keep, expected)
                for order in (1, -1)
                for keep in (False, True)
            }
            trial = side_by_side(ways, 1)
            fastest = ways[min(trial, key=trial.__getitem__)]
            times = side_by_side({0: partial(ours, costs, m, lam), 1: fastest}, repeats)
            pairs.append((times[0], times[1]))
        own, other = np.transpose(pairs)
        ratios = _ratio(other.sum(), own.sum()), _ratio((other / own).min(), 1)
        rows.append([f"{m} ({lam})", _ms(own.mean()), _ms(other.mean()), *ratios])
    header = "M (λ)", "divseg, ms", "PyMaxflow, ms", "Ratio", "Lowest ratio of a grid"
    print_table("Against PyMaxflow with its flow kept", header, rows)


def against_thin_packages(data: Path, repeats: int) -> None:
    rows = []
    for m, lam in GRID_SETTINGS[:3]:
        totals: Counter[str] = Counter()
        for costs in load_grids(data):
            flows: dict[str, list[float]] = {}
            gammas = Hamming(lam).gammas(m).astype(int)
            results: dict[str, np.ndarray] = {}
            work: dict[str, Callable[[], object]] = {"divseg": partial(ours, costs, m, lam)}
            for solver in rivals.thinmaxflow, rivals.thinhpf:
                work[solver.__name__] = partial(_record, solver, costs, gammas, results, flows)
            totals.update(side_by_side(work, repeats))
            totals.update({f"{name} flow": np.median(times) for name, times in flows.items()})
            for labelings in results.values():
                _require_equal_costs(costs, gammas, labelings, ours(costs, m, lam))
        names = "thinmaxflow", "thinmaxflow flow", "thinhpf", "thinhpf flow"
        rows.append([f"{m} ({lam})", *(_ratio(totals[name], totals["divseg"]) for name in names)])
    header = "M (λ)", "thinmaxflow", "its max-flow calls alone", "thinhpf", "its calls alone"
    print_table("Time over that of divseg", header, rows)


def among_methods(data: Path, repeats: int) -> None:
    methods = "auto", "sequential", "parallel", "divmbest"
    grids, rows = load_grids(data), []
    for m, lam in GRID_SETTINGS[:3]:
        totals: Counter[str] = Counter()
        for costs in grids:
            work = {method: partial(ours, costs, m, lam, method) for method in methods}
            totals.update(side_by_side(work, SHORT_REPEATS))
        rows.append(_method_row(f"grids, {m} ({lam})", totals, len(grids)))

    file = np.load(data / "energies" / "superpixels-2007_000170.npz")
    arrays = file["unary"], file["edges"], file["weights"]

    def on_superpixels(m: int, lam: float, method: str) -> np.ndarray:
        energy = Energy.from_edges(*arrays)
        return solve_diverse(energy, m, Hamming(lam), method).labelings

    for m, share in SUPERPIXEL_SETTINGS:
        solves = {method: partial(on_superpixels, m, share, method) for method in methods}
        times = side_by_side(solves, 10 * SHORT_REPEATS)
        rows.append(_method_row(f"superpixels, {m} ({share})", times, 1))
    header = "Energies, M (λ)", "auto, ms", *methods[1:]
    print_table("Time over that of auto", header, rows)


def whole_path(data: Path, repeats: int) -> None:
    rows = []
    for costs in load_grids(data):
        energy = Energy.from_grid(*costs)
        count, (m, lam) = len(solve_path(energy).breakpoints), GRID_SETTINGS[-1]
        work = partial(solve_path, energy), partial(solve_diverse, energy, m, Hamming(lam))
        path, gammas = side_by_side(dict(enumerate(work)), repeats).values()
        rows.append([energy.shape, count, _ms(path), _ratio(path, gammas)])
    print_table("The full path", ("Grid", "Breakpoints", "ms", "Time over M = 63"), rows)


def two_threads(data: Path, repeats: int) -> None:
    """Two unrelated solves at once show what the machine's second core is worth just now."""
    grids, rows = load_grids(data), []
    for m, lam in GRID_SETTINGS:
        totals: Counter[str] = Counter()
        for costs in grids:
            one, two = (partial(ours, costs, m, lam, threads=count) for count in (1, 2))
            work: dict[str, Callable[[], object]] = {"one": one, "two": two}
            work["both"] = partial(run_all, [one, one], threads=2)
            totals.update(side_by_side(work, 2 * repeats + 1))
        times = (_ms(totals[name] / len(grids)) for name in ("one", "two"))
        gains = _ratio(totals["one"], totals["two"]), _ratio(2 * totals["one"], totals["both"])
        rows.append([f"{m} ({lam})", *times, *gains])
    header = "M (λ)", "One, ms", "Two, ms", "Gain", "Gain of two unrelated solves"
    print_table("Threads", header, rows)


def _checked_pymaxflow(
    costs: GridCosts, gammas: np.ndarray, order: int, keep_trees: bool, expected: np.ndarray
) -> None:
    labelings = rivals.pymaxflow(costs, gammas[::order], keep_trees)[::order]
    if not np.array_equal(labelings, expected):
        raise SystemExit("PyMaxflow's labelings differ from ours")


def _record(
    solver: Callable[[GridCosts, np.ndarray], rivals.Cuts],
    costs: GridCosts,
    gammas: np.ndarray,
    results: dict[str, np.ndarray],
    flows: dict[str, list[float]],
) -> None:
    results[solver.__name__], flow_seconds = solver(costs, gammas)
    flows.setdefault(solver.__name__, []).append(flow_seconds)


def _require_equal_costs(costs: GridCosts, gammas: np.ndarray, *results: np.ndarray) -> None:
    """Solvers may break ties in different ways, but must reach the same minimum."""
    energy = Energy.from_grid(*costs)
    for gamma, *labelings in zip(gammas, *results, strict=True):
        if len({energy.evaluate(each) + gamma * each.sum() for each in labelings}) > 1:
            raise SystemExit(f"the solvers' minima differ at γ = {gamma}")


def _method_row(name: str, totals: dict, count: int) -> list[str]:
    auto, *others = totals.values()
    return [name, _ms(auto / count), *(_ratio(other, auto) for other in others)]


def _ms(seconds: float) -> str:
    return f"{seconds * 1000:.{1 if seconds < 0.01 else 0}f}"


def _ratio(slower: float, faster: float) -> str:
    return f"{slower / faster:.{2 if slower < 3 * faster else 1}f}x"


PARTS = {
    "pymaxflow": against_pymaxflow,
    "thin": against_thin_packages,
    "methods": among_methods,
    "threads": two_threads,
    "path": whole_path,
}


def main() -> None:
    parser = data_parser(__doc__)
    parser.add_argument("--only", choices=PARTS, help="run one part")
    parser.add_argument("--repeats", type=int, default=3, help="turns for the slow solvers")
    arguments = parser.parse_args()
    print(machine())
    for method in "auto", "divmbest":  # Compile before timing.
        ours(load_grids(arguments.data)[0], 3, 1, method)
    for name, part in PARTS.items():
        if arguments.only in (None, name):
            part(arguments.data, arguments.repeats)


if __name__ == "__main__":
    main()
