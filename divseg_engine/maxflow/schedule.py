"""Tasks that wait for each other, which threads share out within one call of a kernel.

Waking a thread from Python takes as long as a small task does. So each thread enters the kernel
once, and claims one task after another there. One thread alone can do them all, in order.

A task has a home: the thread whose cache holds its data. Others take it only if that one is busy.
"""

import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from divseg_engine.compiled import step
from divseg_engine.maxflow.intrinsics import advance_shared, pause, read_shared
from divseg_engine.tasks import Crew, cancel_flag, check_cancelled

# In place of a task.
FINISHED, BLOCKED = -1, -2
# A fraction of a millisecond. After that a waiting thread gives up its core.
_SPINS = 2048
# Long enough for an idle thread to claim a task of its own.
_PATIENCE = 64
_LOOKAHEAD = 10  # tasks for each thread
_WAITING, _CLAIMED, _DONE = range(3)
_FIRST_NAP, _LONGEST_NAP = 2e-5, 2e-4  # seconds
_COLUMNS = 8
# A home is a share of this, so that a table suits any number of threads.
HOMES = 1 << 16
ANYWHERE = -1


class Task(NamedTuple):
    """Work that may start once the earlier tasks from `first_needed` up to `end_needed` are done.

    What the fields after `home` mean is up to the kernel.
    """

    first_needed: int
    end_needed: int
    home: int
    kind: int
    turn: int
    first: int
    middle: int
    end: int


class Schedule(NamedTuple):
    tasks: np.ndarray
    states: np.ndarray
    claimed: np.ndarray  # one counter, of the tasks before the first that waits
    stop: np.ndarray
    size: int
    threads: int = 1
    thread: int = 0


def task_table(tasks: Sequence[Task]) -> np.ndarray:
    return np.array(tasks, np.int64).reshape(-1, _COLUMNS)


# Gives a thread its kernel, which returns what `claim` last did.
Worker = Callable[[], Callable[[Schedule], int]]


def work_through(tasks: np.ndarray, worker: Worker, crew: Crew) -> None:
    """Do a `task_table`."""
    counters = np.zeros(len(tasks), np.int64), np.zeros(1, np.int64)
    schedule = Schedule(tasks.ravel(), *counters, cancel_flag(crew.cancel), len(tasks))
    share_out(schedule, worker, crew)
    check_cancelled(crew.cancel)


def share_out(schedule: Schedule, worker: Worker, crew: Crew) -> None:
    threads = min(crew.threads, schedule.size)

    def work(thread: int) -> None:
        kernel, nap = worker(), _FIRST_NAP
        while kernel(schedule._replace(threads=threads, thread=thread)) == BLOCKED:
            time.sleep(nap)
            nap = min(1.25 * nap, _LONGEST_NAP)

    crew.run([partial(work, thread) for thread in range(threads)])


def home_of(part: int, parts: int) -> int:
    return (2 * part + 1) * HOMES // (2 * parts)


@step
def claim(schedule: Schedule) -> int:
    """The index of a task of an unchecked schedule, which is now this thread's to do."""
    for spin in range(_SPINS):
        first = read_shared(schedule.claimed, 0)
        while first < schedule.size and read_shared(schedule.states, first) != _WAITING:
            advance_shared(schedule.claimed, 0, first)
            first = read_shared(schedule.claimed, 0)
        if first >= schedule.size or schedule.stop[0]:
            return FINISHED
        for index in range(first, min(first + _LOOKAHEAD * schedule.threads, schedule.size)):
            task = task_at(schedule, index)
            is_own = task.home * schedule.threads // HOMES == schedule.thread
            ready = is_own or task.home == ANYWHERE or spin >= _PATIENCE
            ready = ready and read_shared(schedule.states, index) == _WAITING
            for needed in range(task.first_needed, task.end_needed):
                ready = ready and read_shared(schedule.states, needed) == _DONE
            # A task that was cancelled counts as done, but has left nothing to build on.
            if ready and not schedule.stop[0] and advance_shared(schedule.states, index, _WAITING):
                return index
        pause()
    return BLOCKED


@step
def task_at(schedule: Schedule, index: int) -> Task:
    t, at = schedule.tasks, _COLUMNS * index
    return Task(t[at], t[at + 1], t[at + 2], t[at + 3], t[at + 4], t[at + 5], t[at + 6], t[at + 7])


@step
def finish_and_claim(schedule: Schedule, index: int) -> int:
    advance_shared(schedule.states, index, _CLAIMED)
    return claim(schedule)
