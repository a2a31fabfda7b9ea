"""How each proposal differs from the pick, worked out before the mouse reaches its card."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from PySide6.QtCore import QObject, QTimer

from divseg_engine.imaging.masks.mask import Mask
from divseg_gui.core.workers import TaskSlot, Workers

_REST_MS = 60  # so that scrubbing the slider starts no work


class ProposalDifference(NamedTuple):
    added: Mask
    removed: Mask
    kept: Mask


def difference(mask: Mask, pick: Mask) -> ProposalDifference:
    """`mask - pick`, `pick - mask` and `mask & pick`, from one merge of their edges."""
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
        self._known: dict[tuple[Mask, Mask], ProposalDifference] = {}
        self._rest = QTimer(self, singleShot=True, interval=_REST_MS)
        self._rest.timeout.connect(self._work_ahead)

    def expect(self, masks: Sequence[Mask], pick: Mask) -> None:
        if (pairs := [(mask, pick) for mask in masks]) != self._pairs:
            self._pairs, self._known = pairs, {}
            self._task.drop()
            self._rest.start()

    def between(self, mask: Mask, pick: Mask) -> ProposalDifference:
        return self._known.get((mask, pick)) or difference(mask, pick)

    def _work_ahead(self) -> None:
        if pairs := self._pairs:
            self._task.start(lambda _: _measured(pairs), self._known.update)


def _measured(pairs: list[tuple[Mask, Mask]]) -> dict[tuple[Mask, Mask], ProposalDifference]:
    known = {pair: difference(*pair) for pair in pairs}
    for parts in known.values():
        for part in parts:
            _ = part.box  # which the mask keeps
    return known
