"""Tasks that wait for each other, which threads share out within one call of a kernel.

Waking a thread from Python takes as long as a small task does. So each thread enters the kernel
once, and claims one task after another there. One thread alone can do them all, in order.

A task has an affinity to the thread whose cache holds its data. Another thread takes it only if
that one is busy.
"""

import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from divseg_engine.core.compiled import step
from divseg_engine.core.tasks import ThreadTeam, cancel_flag, check_cancelled
from divseg_engine.maxflow.intrinsics import advance_shared, pause, read_shared
from divseg_engine.maxflow.tuning import SCHEDULER

# `claim` returns these in place of a task.
FINISHED, BLOCKED = -1, -2
# Kernels can read only plain constants.
_SPINS, _SPINS_BEFORE_STEALING = SCHEDULER.spins, SCHEDULER.spins_before_stealing
_LOOKAHEAD = SCHEDULER.lookahead
_WAITING, _CLAIMED, _DONE = range(3)
_COLUMNS = 8
# An affinity is a fraction of this, so that a table suits any number of threads.
AFFINITY_RANGE = 1 << 16
ANYWHERE = -1


class KernelTask(NamedTuple):
    """Work that may start once the earlier tasks from `first_needed` up to `end_needed` are done.

    What the fields after `affinity` mean is up to the kernel.
    """

    first_needed: int
    end_needed: int
    affinity: int
    kind: int
    variant: int
    first: int
    middle: int
    end: int


class Schedule(NamedTuple):
    tasks: np.ndarray
    states: np.ndarray
    claimed: np.ndarray  # It holds the index of the first task that waits.
    stop: np.ndarray
    size: int
    threads: int = 1
    thread: int = 0


def task_table(tasks: Sequence[KernelTask]) -> np.ndarray:
    return np.array(tasks, np.int64).reshape(-1, _COLUMNS)


# It makes one thread's kernel, which returns the last result of `claim`.
Worker = Callable[[], Callable[[Schedule], int]]


def run_tasks(tasks: np.ndarray, worker: Worker, team: ThreadTeam) -> None:
    """Run a `task_table` on the team's threads."""
    counters = np.zeros(len(tasks), np.int64), np.zeros(1, np.int64)
    schedule = Schedule(tasks.ravel(), *counters, cancel_flag(team.cancel), len(tasks))
    run_on_threads(schedule, worker, team)
    check_cancelled(team.cancel)


def run_on_threads(schedule: Schedule, worker: Worker, team: ThreadTeam) -> None:
    threads = min(team.threads, schedule.size)

    def work(thread: int) -> None:
        kernel, seconds = worker(), SCHEDULER.shortest_sleep
        while kernel(schedule._replace(threads=threads, thread=thread)) == BLOCKED:
            time.sleep(seconds)
            seconds = min(1.25 * seconds, SCHEDULER.longest_sleep)

    team.run([partial(work, thread) for thread in range(threads)])


def affinity_of(part: int, parts: int) -> int:
    return (2 * part + 1) * AFFINITY_RANGE // (2 * parts)


@step
def claim(schedule: Schedule) -> int:
    """Return the index of a task that this thread may now run, or FINISHED or BLOCKED."""
    for spin in range(_SPINS):
        first = read_shared(schedule.claimed, 0)
        while first < schedule.size and read_shared(schedule.states, first) != _WAITING:
            advance_shared(schedule.claimed, 0, first)
            first = read_shared(schedule.claimed, 0)
        if first >= schedule.size or schedule.stop[0]:
            return FINISHED
        for index in range(first, min(first + _LOOKAHEAD * schedule.threads, schedule.size)):
            task = task_at(schedule, index)
            is_own = task.affinity * schedule.threads // AFFINITY_RANGE == schedule.thread
            ready = is_own or task.affinity == ANYWHERE or spin >= _SPINS_BEFORE_STEALING
            ready = ready and read_shared(schedule.states, index) == _WAITING
            for needed in range(task.first_needed, task.end_needed):
                ready = ready and read_shared(schedule.states, needed) == _DONE
            # A task that was cancelled counts as done, but has left nothing to build on.
            if ready and not schedule.stop[0] and advance_shared(schedule.states, index, _WAITING):
                return index
        pause()
    return BLOCKED


@step
def task_at(schedule: Schedule, index: int) -> KernelTask:
    t, at = schedule.tasks, _COLUMNS * index
    return KernelTask(
        t[at], t[at + 1], t[at + 2], t[at + 3], t[at + 4], t[at + 5], t[at + 6], t[at + 7]
    )


@step
def finish_and_claim(schedule: Schedule, index: int) -> int:
    advance_shared(schedule.states, index, _CLAIMED)
    return claim(schedule)
