"""The tuned numbers of the max-flow kernel. They change its speed, and never its cut.

The comments say what each number trades off. `benchmarks.solver.speed` measures a change.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class WarmStartParameters:
    # Sweeps per pixel of the distance over which a typical edge outweighs a typical excess.
    sweeps_per_pixel: int = 38
    # Each round of bisection reuses the warm start, so it pays for this many more.
    more_per_round: int = 6
    # This bounds the time of the warm start. The exact search finishes the flow.
    max_sweeps: int = 400
    # This many sweeps follow each other down the grid, while its rows are in the cache.
    sweeps_per_wave: int = 6
    # The total damping over all sweeps. With less, excess travels further but oscillates.
    damping: float = 3.0
    # The last sweeps are damped this many times harder, so that the oscillation ends.
    final_damping: float = 10.0
    # The number of pixels from which the typical edge and excess are estimated.
    samples: int = 509
    # A thread builds no strip of fewer pixels, because waking it would take longer.
    min_strip_pixels: int = 8_000


@dataclass(frozen=True)
class SearchParameters:
    # A thread searches no strip of fewer nodes, because waking it would take longer.
    min_strip_nodes: int = 4_000
    # Strips differ in their work, so several per thread even out the load.
    strips_per_thread: int = 4
    # From this many arcs on, a path is too costly to walk for the excess of one root alone.
    long_path: int = 8


@dataclass(frozen=True)
class SchedulerParameters:
    # A thread that finds no task tries this often, for under a millisecond, before it sleeps.
    spins: int = 2048
    # It takes another thread's task only after this many tries, so that caches stay warm.
    spins_before_stealing: int = 64
    # It looks this many tasks per thread beyond the first that waits.
    lookahead: int = 10
    # Its sleeps grow from the first length to the second, in seconds.
    shortest_sleep: float = 2e-5
    longest_sleep: float = 2e-4


WARM_START = WarmStartParameters()
SEARCH = SearchParameters()
SCHEDULER = SchedulerParameters()
