"""The window's wording for problems with labels."""

from divseg_engine.project.changed_photo import PhotoChanged, SizeChanged
from divseg_engine.project.storage.conflicts import SyncConflict


def problem_text(problem: Exception) -> str:
    """Describe a problem that a button in the window can fix.

    The engine's own messages for these are written for the command line.
    """
    match problem:
        case SyncConflict():
            return (
                "A sync service left a conflict copy, or git left conflict markers. "
                "Merging keeps the work of both versions, and a backup of each file."
            )
        case SizeChanged():
            return (
                "It had another size when it was labelled. "
                "The labels are shown stretched to the new size."
            )
        case PhotoChanged():
            return "It was replaced or edited after it was labelled."
    return str(problem)
