"""The stamps that say where a track has been looked for, and where a person has ended it."""

from collections.abc import Mapping


def seen_stamp(track: int) -> str:
    """On a frame where tracking has looked for the object, whether or not it was there."""
    return f"track:{track}"


def begin_stamp(track: int) -> str:
    return f"begin:{track}"


def end_stamp(track: int) -> str:
    return f"end:{track}"


def is_walled(track: int, earlier: Mapping[str, str], later: Mapping[str, str]) -> bool:
    """Whether a track may not be carried between two neighbouring frames with these stamps."""
    return end_stamp(track) in earlier or begin_stamp(track) in later
