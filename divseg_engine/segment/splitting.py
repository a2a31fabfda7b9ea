"""Dividing a mask among clicks, with borders that follow the photo."""

from collections.abc import Sequence

from divseg_engine.core.tasks import CancelToken
from divseg_engine.imaging.masks.cleanup import components_touching
from divseg_engine.imaging.masks.dividing import completed
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.segment.segmenter import Segmenter


def parts_by_clicks(
    segmenter: Segmenter,
    mask: Mask,
    clicks: Sequence[tuple[float, float]],
    cancel: CancelToken | None = None,
) -> list[Mask]:
    """Return one part for each (x, y) click. The clicks lie on different pixels of the mask.

    A separate piece that has no click goes to the nearest part.
    """
    seeds = {
        value: Mask.from_box((int(x), int(y), int(x) + 1, int(y) + 1), mask.shape)
        for value, (x, y) in enumerate(clicks, 1)
    }
    clicked = components_touching(mask, Mask.union(seeds.values(), mask.shape))
    parts = segmenter.partition(seeds, within=clicked, alike=True, cancel=cancel).runs
    return completed(mask, [parts[value] for value in seeds])
