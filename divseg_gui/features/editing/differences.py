"""How each proposal differs from the pick. It is computed before the mouse reaches a card."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from PySide6.QtCore import QObject, QTimer

from divseg_engine.imaging.masks.mask import Mask
from divseg_gui.core.workers import TaskSlot, Workers

_DELAY_MS = 60  # Dragging the slider starts no work until it pauses for this long.


class ProposalDifference(NamedTuple):
    added: Mask
    removed: Mask
    kept: Mask


def difference(mask: Mask, pick: Mask) -> ProposalDifference:
    """Return `mask - pick`, `pick - mask` and `mask & pick`, from one merge of their run edges."""
    merged = np.sort(np.concatenate([mask.edges << 2 | 1, pick.edges << 2 | 2]), kind="stable")
    places, within = merged >> 2, np.bitwise_xor.accumulate(merged.astype(np.uint8) & 3)
    is_last = np.diff(places, append=-1) != 0
    places, within = places[is_last], within[is_last]
    edges = (places[np.diff(within == state, prepend=False)] for state in (1, 2, 3))
    return ProposalDifference(*(Mask(mask.shape, each) for each in edges))


class DifferenceCache(QObject):
    def __init__(self, workers: Workers, parent: QObject) -> None:
        super().__init__(parent)
        self._task = TaskSlot(workers)
        self._pairs: list[tuple[Mask, Mask]] = []
        self._cache: dict[tuple[Mask, Mask], ProposalDifference] = {}
        self._delay = QTimer(self, singleShot=True, interval=_DELAY_MS)
        self._delay.timeout.connect(self._precompute)

    def expect(self, masks: Sequence[Mask], pick: Mask) -> None:
        if (pairs := [(mask, pick) for mask in masks]) != self._pairs:
            self._pairs, self._cache = pairs, {}
            self._task.drop()
            self._delay.start()

    def between(self, mask: Mask, pick: Mask) -> ProposalDifference:
        return self._cache.get((mask, pick)) or difference(mask, pick)

    def _precompute(self) -> None:
        if pairs := self._pairs:
            self._task.start(lambda _: _compute_all(pairs), self._cache.update)


def _compute_all(pairs: list[tuple[Mask, Mask]]) -> dict[tuple[Mask, Mask], ProposalDifference]:
    known = {pair: difference(*pair) for pair in pairs}
    for parts in known.values():
        for part in parts:
            _ = part.box  # The mask caches its box.
    return known
