"""How well a solve is split for more cores than this machine has.

The solve is split as for that many threads, and one thread does the tasks and times each. All
other time counts as serial. The tasks are then laid out on the cores.
"""

import heapq
import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from unittest.mock import patch

import numpy as np

from benchmarks.solver.speed import GRID_SETTINGS, load_grids, ours
from benchmarks.timing import data_parser, machine, print_table
from divseg_engine.core.tasks import ThreadTeam
from divseg_engine.maxflow.schedule import KernelTask, Schedule

CORES = 2, 8, 16
REPEATS = 3
_LOOKAHEAD = 128


@dataclass
class Recording:
    """The task tables of one solve, each with its tasks' seconds."""

    tables: list[tuple[list[KernelTask], list[float]]] = field(default_factory=list)
    serial: float = 0.0

    @classmethod
    def of(cls, solve: Callable[[], object]) -> "Recording":
        recording = cls()
        with (
            patch("divseg_engine.maxflow.schedule.run_on_threads", recording._one_by_one),
            patch.object(ThreadTeam, "run", recording._side_by_side),
        ):
            start = time.thread_time()
            solve()
            recording.serial += time.thread_time() - start
        return recording

    @property
    def total(self) -> float:
        return self.serial + sum(sum(times) for _, times in self.tables)

    def on(self, cores: int) -> float:
        return self.serial + sum(_laid_out(*table, cores) for table in self.tables)

    def _one_by_one(self, schedule: Schedule, worker: Callable, team: ThreadTeam) -> None:
        kernel, start = worker(), time.thread_time()
        times = []
        for index in range(schedule.size):
            # A call that finds nothing to do tells what the call itself costs.
            idle = _cpu_seconds(partial(kernel, schedule._replace(size=index)))
            busy = _cpu_seconds(partial(kernel, schedule._replace(size=index + 1)))
            times.append(max(busy - idle, 0))
        rows = schedule.tasks.reshape(schedule.size, -1).tolist()
        self.tables.append(([KernelTask(*row) for row in rows], times))
        self.serial -= time.thread_time() - start

    def _side_by_side(self, tasks: list[Callable[[], object]]) -> list[object]:
        results: list[object] = []

        def keep(task: Callable[[], object]) -> None:
            results.append(task())

        times = [_cpu_seconds(partial(keep, task)) for task in tasks]
        self.tables.append(([KernelTask(*[0] * len(KernelTask._fields))] * len(tasks), times))
        self.serial -= sum(times)
        return results


def _cpu_seconds(work: Callable[[], object]) -> float:
    start = time.thread_time()
    work()
    return time.thread_time() - start


def _laid_out(tasks: list[KernelTask], times: list[float], cores: int) -> float:
    """When the last task ends, if each goes to the first free core once it is ready."""
    free, waiting = [0.0] * cores, list(range(len(tasks)))
    ends = [math.inf] * len(tasks)

    def ready(index: int) -> float:
        return max([free[0], *ends[tasks[index].first_needed : tasks[index].end_needed]])

    while waiting:
        index = min(waiting[:_LOOKAHEAD], key=ready)
        waiting.remove(index)
        ends[index] = ready(index) + times[index]
        heapq.heapreplace(free, ends[index])
    return max(ends)


def main() -> None:
    grids = load_grids(data_parser(__doc__).parse_args().data)
    print(machine())
    ours(grids[0], 3, 1)  # Compile before timing.
    rows = []
    for m, lam in GRID_SETTINGS:
        best = {
            threads: [
                min(
                    (
                        Recording.of(partial(ours, costs, m, lam, threads=threads))
                        for _ in range(REPEATS)
                    ),
                    key=lambda recording: recording.total,
                )
                for costs in grids
            ]
            for threads in (1, *CORES)
        }
        alone = sum(each.total for each in best[1])
        serial = sum(each.serial for each in best[1])
        # With a core for every task, only the longest chain of tasks is left.
        chain = np.sum([(each.on(10**3), each.total) for each in best[CORES[-1]]], axis=0)
        gains = (alone / sum(each.on(cores) for each in best[cores]) for cores in CORES)
        shares = f"{serial / alone:.1%}", f"{chain[0] / chain[1]:.1%}"
        rows.append([f"{m} ({lam})", *shares, *(f"{gain:.1f}x" for gain in gains)])
    header = "M (λ)", "Serial", "With the longest chain", *(f"{cores} cores" for cores in CORES)
    print_table("Shares of a solve, and its predicted speed over one thread", header, rows)


if __name__ == "__main__":
    main()
