"""The tuned numbers of the max-flow kernel. They change its speed, and never its cut.

The comments say what each number trades off. `benchmarks.solver.speed` measures a change.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class WarmStartParameters:
    # The sweeps if a typical edge outweighs a typical excess over a distance of one pixel.
    sweeps: int = 44
    # Each round of bisection reuses the warm start, so it pays for this many more.
    more_per_round: int = 21
    # They grow with this power of that distance, since some pixels need a longer one than most.
    distance_power: float = 0.7
    # This bounds the time of the warm start. The exact search finishes the flow.
    max_sweeps: int = 600
    # This many sweeps follow each other down the grid, while its rows are in the cache.
    sweeps_per_wave: int = 6
    # The total damping over all sweeps. With less, excess travels further but oscillates.
    damping: float = 5.0
    # The last sweeps are damped this many times harder, so that the oscillation ends.
    final_damping: float = 10.0
    # The 16 bits reach at most this many times a typical node's edges and excess. Larger costs are
    # clipped, so that a few of them cannot take the resolution from all others.
    headroom: float = 4.0
    # They also reach at most this many times the largest excess, since stronger edges hardly fill.
    excess_headroom: float = 64.0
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
