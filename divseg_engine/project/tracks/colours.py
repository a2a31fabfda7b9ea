"""A track has one colour on every frame, so that two objects of a class can be told apart."""

import colorsys

from divseg_engine.project.labels.classes import GOLDEN_ANGLE, PALETTE, Classes
from divseg_engine.project.labels.photo_labels import LabelObject


def track_colour(track: int) -> str:
    """Return "#rrggbb". Past the palette's end, hues are spread by the golden angle."""
    if track <= len(PALETTE):
        return PALETTE[track - 1]
    channels = colorsys.hsv_to_rgb(track * GOLDEN_ANGLE % 1, 0.5 + track % 3 * 0.15, 0.9)
    return "#" + bytes(round(255 * channel) for channel in channels).hex()


def object_colour(item: LabelObject, classes: Classes, *, by_object: bool = False) -> str:
    """Return the colour of the object's track or class, or with `by_object` one of its own."""
    if item.track or by_object:
        return track_colour(item.track or item.id)
    return classes.entries[item.class_id].colour
