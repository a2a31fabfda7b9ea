"""Which tracker serves a model: the best of those whose files the model has."""

from collections.abc import Callable
from functools import partial

from divseg_engine.models import registry
from divseg_engine.models.interfaces import Tracker
from divseg_engine.models.sam.weights import SAM
from divseg_engine.tracking.flow.tracker import FlowTracker
from divseg_engine.tracking.sam.tracker import SamTracker


def tracker_maker(choice: registry.Choice) -> Callable[[], Tracker]:
    """Raises `InputError` if a file is damaged."""
    if SAM not in choice.model.needs:
        return FlowTracker
    return partial(SamTracker, SAM.checked(SAM.find() or SAM.download_folder))
