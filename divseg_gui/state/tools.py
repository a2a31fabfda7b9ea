"""The tools that the pointer can hold."""

from enum import StrEnum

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
