"""The colours drawn on photos. They also differ in lightness, for colour-blind users."""

from functools import cache

import numpy as np

OBJECT = "#2f9bff"
BACKGROUND = "#ff7a1a"
# What a hovered proposal shares with the pick. A class's colour could look like a change.
KEPT = "#3d7bff"
# What a proposal adds to the one before.
ADDED = "#ffd60a"
# Pixels that an export marks as void.
VOID = "#9aa0a6"
# Pixels that have no label.
GAP = "#ff00d4"
BRIGHT = "#ffffff"
DARK = "#0b0d12"

# The range of the plasma colour map (0 to 255) that is visible on dark and on bright photos.
_RING_SCALE = (250, 65)


def mark_colour(adds: bool) -> str:
    return OBJECT if adds else BACKGROUND


@cache
def ring_colours(count: int) -> tuple[str, ...]:
    """Return one colour for each proposal, from bright and tight to dark and loose."""
    import cv2

    steps = np.linspace(*_RING_SCALE, count).astype(np.uint8)[None]
    scale = cv2.applyColorMap(steps, cv2.COLORMAP_PLASMA)[0]
    return tuple(f"#{red:02x}{green:02x}{blue:02x}" for blue, green, red in scale)
