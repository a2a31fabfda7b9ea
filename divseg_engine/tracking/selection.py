"""Chooses the tracker for a model: SAM's if the model has its weights, or else the flow tracker."""

from collections.abc import Callable
from functools import partial

from divseg_engine.models import registry
from divseg_engine.models.interfaces import Tracker
from divseg_engine.models.sam.weights import SAM
from divseg_engine.tracking.flow.tracker import FlowTracker
from divseg_engine.tracking.sam.tracker import SamTracker


def tracker_maker(choice: registry.Choice) -> Callable[[], Tracker]:
    """Return a function that makes a new tracker. Raise `InputError` if a file is damaged."""
    if SAM not in choice.model.needs:
        return FlowTracker
    return partial(SamTracker, SAM.checked(SAM.find() or SAM.download_folder))
