"""Mask styles, and the lookup tables that turn a blurred mask into a fill and an outline."""

from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np
from PySide6.QtGui import QColor

from divseg_gui.canvas import overlay_colours

CLEAR = "#00000000"
# In logical pixels. Blurring a mask by this much gives each pixel's distance to its outline.
BLUR = 1.0
DASH, DASH_SHARE = 10.0, 0.62  # logical pixels for a dash with its gap, and the dash's share
_SHADOW_WIDTH = 0.8  # logical pixels
_SHADOW_OPACITY, _GAP_OPACITY = 0.3, 0.75
_MAX_DISTANCE = 10.0  # logical pixels; no outline reaches this far


@dataclass(frozen=True)
class MaskStyle:
    """How a mask looks. Colours are `#rrggbb` or `#aarrggbb`; the width is in logical pixels."""

    fill: str = CLEAR
    line: str = CLEAR
    width: float = 1.5
    # The colour outside the mask. Only `draw_mask` supports it.
    surround: str = CLEAR
    dashed: bool = False


@lru_cache(maxsize=1024)
def faded(colour: str, opacity: float) -> str:
    """Return the colour with this opacity, as `#aarrggbb`."""
    result = QColor(colour)
    result.setAlphaF(opacity)
    return result.name(QColor.NameFormat.HexArgb)


@cache
def depths() -> np.ndarray:
    """Return the signed distance inside the outline, in logical pixels, for each blurred value."""
    from statistics import NormalDist

    inner = [NormalDist(0, BLUR).inv_cdf(value / 255) for value in range(1, 255)]
    return np.array([-_MAX_DISTANCE, *inner, _MAX_DISTANCE])


@lru_cache(maxsize=2048)
def shades(style: MaskStyle, ratio: float, in_gap: bool = False) -> np.ndarray:
    """Return 256 premultiplied 0xAARRGGBB colours, for the line or for a gap between dashes."""

    def within(distance: np.ndarray, width: float) -> np.ndarray:
        return np.clip((width - distance) * ratio + 0.5, 0, 1)

    depth = depths()[:, None]
    inside = within(-depth, 0)
    shadow = faded("#000000", _SHADOW_OPACITY * QColor(style.line).alphaF())
    line = faded(overlay_colours.DARK, _GAP_OPACITY) if in_gap else style.line
    table = _premultiplied(style.fill) * inside + _premultiplied(style.surround) * (1 - inside)
    for colour, share in (
        (shadow, within(-depth, style.width / 2 + _SHADOW_WIDTH) * (1 - inside)),
        (line, within(np.abs(depth), style.width / 2)),
    ):
        layer = _premultiplied(colour) * share
        table = layer + table * (1 - layer[:, 3:])
    red, green, blue, alpha = np.rint(table * 255).astype(np.uint32).T
    return alpha << 24 | red << 16 | green << 8 | blue


def _premultiplied(colour: str) -> np.ndarray:
    parsed = QColor(colour)
    return np.array([parsed.redF(), parsed.greenF(), parsed.blueF(), 1]) * parsed.alphaF()
