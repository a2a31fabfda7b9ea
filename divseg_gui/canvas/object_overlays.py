"""How a photo's objects, drafts and void pixels are drawn."""

from collections.abc import Collection, Iterable
from functools import lru_cache

from PySide6.QtGui import QColor

from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.imaging.masks.occlusion import visible_parts
from divseg_engine.project.labels.classes import Classes
from divseg_engine.project.labels.photo_labels import LabelObject, paint_order
from divseg_engine.project.tracks.colours import object_colour
from divseg_gui.canvas import overlay_colours
from divseg_gui.canvas.frame_buffers import Overlays
from divseg_gui.canvas.mask_styles import MaskStyle, faded
from divseg_gui.core.settings import Preferences

_DRAFT_LINE, THICK_LINE = 1.8, 2.5  # logical pixels
# A draft's fill has this share of the chosen opacity.
_DRAFT_OPACITY_SHARE = 0.5
_OUTLINE_LIGHTNESS = 160  # percent

# The scene is rebuilt at every change of the session, and most changes leave the masks alone.
_visible_parts = lru_cache(maxsize=1)(visible_parts)


def object_overlays(
    objects: Iterable[LabelObject],
    classes: Classes,
    values: Preferences,
    selection: Collection[int] = (),
    void: Mask | None = None,
    *,
    as_map: bool = False,
) -> Overlays:
    """Return overlays that colour each pixel by the object that an export gives it to.

    Drafts are drawn on top. They are faint, unless they are being drawn `as_map`.
    """
    opacity = fill_opacity(values)

    def style(item: LabelObject) -> MaskStyle:
        colour = object_colour(item, classes, by_object=values.colour_objects)
        share = _DRAFT_OPACITY_SHARE if item.draft and not as_map else 1
        return _style(colour, share * opacity, item.draft, item.id in selection)

    shown = paint_order(drawn_objects(objects, classes, selection))
    layers = [(void, MaskStyle(faded(overlay_colours.VOID, opacity)))] if void else []
    layers += [(item.mask, style(item)) for item in shown if not item.draft]
    parts = _visible_parts(tuple(mask for mask, _ in layers))
    owned = [(part, its_style) for part, (_, its_style) in zip(parts, layers, strict=True) if part]
    drafts = [(item.mask, style(item)) for item in shown if item.draft]
    # A selected object that others cover also shows its whole outline.
    covered = {mask for part, (mask, _) in zip(parts, layers, strict=True) if part != mask}
    selected = (item.mask for item in shown if item.id in selection)
    return (
        *owned,
        *drafts,
        *((mask, MaskStyle(line=overlay_colours.BRIGHT)) for mask in selected if mask in covered),
    )


def drawn_objects(
    objects: Iterable[LabelObject], classes: Classes, selection: Collection[int]
) -> list[LabelObject]:
    """Leave out hidden objects. One of a hidden class shows while selected, as in a review."""
    return [
        item
        for item in objects
        if not item.hidden and (item.id in selection or not classes.is_hidden(item.class_id))
    ]


def fill_opacity(values: Preferences) -> float:
    return 0 if values.outline_only else values.opacity


@lru_cache(maxsize=1024)
def _style(colour: str, opacity: float, draft: bool, selected: bool) -> MaskStyle:
    fill = faded(colour, opacity)
    if selected:
        return MaskStyle(fill, overlay_colours.BRIGHT, THICK_LINE, dashed=draft)
    # A paler outline still shows where the photo has the class's own colour.
    line = QColor(colour).lighter(_OUTLINE_LIGHTNESS).name()
    return MaskStyle(fill, line, _DRAFT_LINE, dashed=True) if draft else MaskStyle(fill, line)
