"""The choices that a `Segmenter` offers. This module is quick to import, for `--help`."""

from dataclasses import dataclass

MEASURES = ("hamming", "power", "linear")
METHODS = ("bisect", "parallel")
MAX_PROPOSALS = 16
DEFAULT_PROPOSALS = 5
DEFAULT_POWER = 1.5
MAX_POWER = 8.0
MAX_LAMBDA = 1000.0
MAX_SPREAD = 100.0
LADDER_LEVELS = 63  # the number of masks that `Proposals.ladder` returns


@dataclass(frozen=True)
class Diversity:
    """The arguments of `Segmenter.propose` that say how many masks to find, and how."""

    m: int = DEFAULT_PROPOSALS
    measure: str = MEASURES[0]
    power: float = DEFAULT_POWER
    # If this is None, λ is `spread` times the value that `choose_lambda` finds.
    lam: float | None = None
    spread: float = 1.0
    method: str = METHODS[0]
