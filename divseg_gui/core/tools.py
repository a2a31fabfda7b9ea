"""The drawing and selection tools."""

from enum import StrEnum

BRUSH_WIDTHS = (1, 1024)  # the minimum and maximum, in photo pixels

Point = tuple[float, float]


class Tool(StrEnum):
    OBJECT = "object"
    BACKGROUND = "background"
    BOX = "box"
    REGIONS = "regions"
    BRUSH = "brush"
    ERASER = "eraser"
    POLYGON = "polygon"
    SPLIT = "split"
    UNSTROKE = "unstroke"
    SELECT = "select"


# The tool that the right button, or the swap command, turns each stroke tool into.
OPPOSITES = {
    Tool.OBJECT: Tool.BACKGROUND,
    Tool.BACKGROUND: Tool.OBJECT,
    Tool.BRUSH: Tool.ERASER,
    Tool.ERASER: Tool.BRUSH,
}


def allowed_width(width: float) -> int:
    """Return the nearest width that the brush can have."""
    return min(max(round(width), BRUSH_WIDTHS[0]), BRUSH_WIDTHS[1])
