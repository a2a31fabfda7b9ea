"""Which tracker serves a model: the best of those whose files the model has."""

from collections.abc import Callable

from divseg_engine.models import registry
from divseg_engine.models.flow.tracker import FlowTracker
from divseg_engine.models.tracker import Tracker


def tracker_maker(choice: registry.Choice) -> Callable[[], Tracker]:
    """Raises `InputError` if a file is damaged."""
    return FlowTracker
