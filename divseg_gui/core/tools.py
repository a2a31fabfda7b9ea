"""The tools that the pointer can hold."""

from enum import StrEnum

BRUSH_WIDTHS = (1, 1024)  # the least and the most, in photo pixels

Point = tuple[float, float]


class Tool(StrEnum):
    OBJECT = "object"
    BACKGROUND = "background"
    BOX = "box"
    BRUSH = "brush"
    ERASER = "eraser"
    POLYGON = "polygon"
    UNSTROKE = "unstroke"
    SELECT = "select"


# What the right button and X make of each tool that draws with the brush.
OPPOSITES = {
    Tool.OBJECT: Tool.BACKGROUND,
    Tool.BACKGROUND: Tool.OBJECT,
    Tool.BRUSH: Tool.ERASER,
    Tool.ERASER: Tool.BRUSH,
}


def allowed_width(width: float) -> int:
    """The nearest width that the brush can have."""
    return min(max(round(width), BRUSH_WIDTHS[0]), BRUSH_WIDTHS[1])
