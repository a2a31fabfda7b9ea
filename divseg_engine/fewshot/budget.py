"""How a fixed number of training sites is shared among photos, so that memory stays level."""

import hashlib
from collections.abc import Collection, Iterable
from dataclasses import dataclass

from divseg_engine.fewshot.training_samples import MAX_SITES


@dataclass(frozen=True)
class BudgetParameters:
    """A site takes 7 kB with `full`. The time to fit a class grows with its sites."""

    # The sites for the photos that show a class, and for all classes together.
    per_class: int = 4000
    all_classes: int = 20_000
    # A class gets at least this many, however many classes there are.
    min_per_class: int = 120
    # The photos without the class get this share on top, since they show its look-alikes.
    negative_share: float = 0.25
    # Reading a photo can take seconds, so it must give this many sites. That limits the photos.
    min_per_photo: int = 20
    min_per_negative_photo: int = 40


_PARAMS = BudgetParameters()


def site_quotas(
    positive: Collection[str], rejecting: Collection[str], empty: Collection[str], classes: int = 1
) -> dict[str, int]:
    """Return the photos that teach one of so many classes, each with its number of sites.

    The `positive` photos show the class. Of the others, those with a rejected draft are preferred
    to the `empty` ones. The result depends on nothing but these names.
    """
    sites = min(_PARAMS.per_class, max(_PARAMS.all_classes // classes, _PARAMS.min_per_class))
    positives = sample_of_names(positive, sites // _PARAMS.min_per_photo)
    negative_sites = round(_PARAMS.negative_share * sites)
    room = -(-negative_sites // _PARAMS.min_per_negative_photo)
    negatives = sample_of_names(rejecting, room)
    negatives += sample_of_names(empty, room - len(negatives))
    return {
        name: min(total // len(names), MAX_SITES)
        for names, total in ((positives, sites), (negatives, negative_sites))
        for name in names
    }


def sample_of_names(names: Iterable[str], limit: int) -> list[str]:
    """Return a pseudo-random sample. Adding or removing a name changes at most one of the rest."""

    def rank(name: str) -> bytes:
        return hashlib.sha256(name.encode(errors="surrogatepass")).digest()

    return sorted(sorted(names, key=rank)[:limit])
