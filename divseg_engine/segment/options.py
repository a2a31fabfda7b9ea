"""The choices that a `Segmenter` offers. Light enough for `--help` to import."""

from dataclasses import dataclass

MEASURES = ("hamming", "power", "linear")
METHODS = ("bisect", "parallel")
MAX_PROPOSALS = 16
DEFAULT_PROPOSALS = 5
DEFAULT_POWER = 1.5
MAX_POWER = 8.0
MAX_LAMBDA = 1000.0
MAX_SPREAD = 100.0
LADDER_LEVELS = 63


@dataclass(frozen=True)
class Diversity:
    """`Segmenter.propose`'s arguments of these names."""

    m: int = DEFAULT_PROPOSALS
    measure: str = MEASURES[0]
    power: float = DEFAULT_POWER
    # Without it, λ is `spread` times one that suits the energy.
    lam: float | None = None
    spread: float = 1.0
    method: str = METHODS[0]
