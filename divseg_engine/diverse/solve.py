"""The entry point of the diverse solvers."""

from concurrent.futures import Executor

import numpy as np

from divseg_engine.core.errors import InputError
from divseg_engine.core.tasks import CancelToken, ThreadTeam, check_cancelled, core_count
from divseg_engine.diverse.checks import whole_number
from divseg_engine.diverse.divmbest import divmbest
from divseg_engine.diverse.energy import Energy
from divseg_engine.diverse.gamma import Gammas
from divseg_engine.diverse.joint import joint
from divseg_engine.diverse.measures import MAX_LABELINGS, Hamming, Measure, gammas_for
from divseg_engine.diverse.parametric import bisect, parallel, sequential
from divseg_engine.diverse.problem import IntegerProblem
from divseg_engine.diverse.solution import Solution
from divseg_engine.maxflow.kernel_network import KernelNetwork
from divseg_engine.maxflow.network import Backend

EXACT_METHODS = {
    "auto": bisect,
    "sequential": sequential,
    "parallel": parallel,
    "bisect": bisect,
    "joint": joint,
}
METHODS = (*EXACT_METHODS, "divmbest")


def solve_diverse(
    energy: Energy,
    m: int,
    measure: Measure,
    method: str = "auto",
    *,
    executor: Executor | None = None,
    threads: int | None = None,
    cancel: CancelToken | None = None,
    backend: str = "divseg",
) -> Solution:
    """Find `m` labelings that jointly minimise their energies less λ times their diversity.

    This is the joint M-best-diverse problem of Kirillov et al. (2016). Every method but
    "divmbest" solves it exactly, and returns the same nested, highest labelings.

    Parameters
    ----------
    energy : Energy
    m : int
        The number of labelings.
    measure : Hamming, Linear, Power or Tabulated
    method : str
        "auto" takes the fastest: "bisect". "sequential" and "parallel" are the paper's.
        "joint" cuts one large graph, and alone takes measures that are not concave.
        "divmbest" is the greedy baseline, for `Hamming` only.
    executor : concurrent.futures.Executor, optional
        A pool of threads to help the calling one. By default the engine uses its own.
    threads : int, optional
        How many threads may work, and so how many groups "parallel" makes. By default one
        for each core.
    cancel : CancelToken, optional
    backend : "divseg" or "pymaxflow"
        The max-flow code. PyMaxflow holds the GIL, and is there as a check.

    Returns
    -------
    Solution
        With `labelings`, `levels` and `objective`.

    Raises
    ------
    InputError
        If an argument cannot be used.
    Cancelled
        If `cancel` was cancelled.
    """
    require_energy(energy)
    m = whole_number("m", m, MAX_LABELINGS)
    if method not in METHODS:
        raise InputError(f"method must be one of {', '.join(METHODS)}, not {method!r}")
    gammas = gammas_for(measure, m, energy.shape)
    if method == "divmbest" and not isinstance(measure, Hamming):
        raise InputError(f'method="divmbest" takes only Hamming, not {type(measure).__name__}')
    if not gammas.concave and method != "joint":
        raise InputError('the measure is not concave, so only method="joint" can solve it')

    problem = IntegerProblem(
        energy, gammas, _backend(backend), checked_team(executor, threads, cancel)
    )
    if method == "divmbest" and isinstance(measure, Hamming):
        return Solution(energy, m, measure, divmbest(problem, measure))
    return Solution(energy, m, measure, EXACT_METHODS[method](problem), problem.team.threads)


def solve_gammas(energy: Energy, gammas: Gammas, method: str, team: ThreadTeam) -> np.ndarray:
    """Return the level map for falling γ that are already known, in the energy's shape."""
    problem = IntegerProblem(energy, gammas, KernelNetwork, team)
    return EXACT_METHODS[method](problem).reshape(energy.shape)


def require_energy(energy: Energy) -> None:
    if not isinstance(energy, Energy):
        raise InputError(f"energy must be an Energy, not {type(energy).__name__}")


def checked_team(
    executor: Executor | None, threads: int | None, cancel: CancelToken | None
) -> ThreadTeam:
    check_cancelled(cancel)
    count = core_count() if threads is None else whole_number("threads", threads, MAX_LABELINGS)
    return ThreadTeam(executor, count, cancel)


def warm_up() -> None:
    """Compile the kernels for grids, or load them from disk, so that no later solve waits."""
    unary = np.arange(8).reshape(2, 2, 2) % 3
    energy = Energy.from_grid(unary, [[3], [3]], [[3, 3]])
    for m in 1, 2, 3:
        solve_diverse(energy, m, Hamming(1))


def _backend(name: str) -> Backend:
    if name == "divseg":
        return KernelNetwork
    if name == "pymaxflow":
        try:
            from divseg_engine.maxflow.pymaxflow_network import PyMaxflowNetwork
        except ImportError as error:
            raise InputError("PyMaxflow is not installed: use the backend 'divseg'") from error

        return PyMaxflowNetwork
    raise InputError(f"backend must be 'divseg' or 'pymaxflow', not {name!r}")
