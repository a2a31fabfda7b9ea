"""What a card shows: its mask in a close view, and what that adds to the card before."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from PySide6.QtGui import QColor, QImage, QPainter

from divseg_engine.core.regions import Region, region_shape
from divseg_engine.imaging.masks.mask import Mask
from divseg_gui.canvas import overlay_colours
from divseg_gui.canvas.mask_styles import MaskStyle, faded
from divseg_gui.canvas.paint import blank_image, draw_mask, draw_photo
from divseg_gui.canvas.viewport import Viewport, padded
from divseg_gui.core.screen_pyramid import ScreenPyramid
from divseg_gui.features.segment.distinct_proposals import distinct_indexes

_CROP_MARGIN_SHARE, _MIN_CROP_MARGIN = 0.08, 8  # of the mask's side; photo pixels
# Cards share a view, so that they can be compared, until a mask spans less than this share of it.
_CLOSER_BELOW = 0.6
_SURROUND = MaskStyle(surround=faded(overlay_colours.DARK, 0.68))
_OUTLINE = MaskStyle(line=overlay_colours.BRIGHT, width=0.9)
# A wide addition is tinted lightly, so that one sees what it is. A thin one needs all the colour.
_WIDE_ADDITION = MaskStyle(faded(overlay_colours.ADDED, 0.3), overlay_colours.ADDED, 1.2)
_THIN_ADDITION = MaskStyle(faded(overlay_colours.ADDED, 0.8), overlay_colours.ADDED, 1.2)
_WIDE_FROM = 0.1  # of the mask's area
_DIMMING = faded(overlay_colours.DARK, 0.62)


@dataclass(frozen=True)
class CardContent:
    pyramid: ScreenPyramid
    crop: Region
    # Whether the crop is zoomed in further than that of the loosest card.
    is_closer: bool
    mask: Mask
    before: Mask | None
    # The numbers of earlier cards: one with the same mask, and one with almost the same.
    same_as: int | None
    like: int | None
    # Its outline's colour, while the rings are in view.
    ring: str | None

    @property
    def growth(self) -> str:
        """Return the growth in area over the previous card, as a short text."""
        if not self.before or self.same_as:
            return ""
        factor = self.mask.area / self.before.area
        if factor >= 2:
            return f"×{factor:,.{1 if factor < 10 else 0}f}"
        if factor < 1.001:
            return f"+{self.mask.area - self.before.area:,} px"
        return f"+{factor - 1:.{1 if factor < 1.1 else 0}%}"

    @property
    def caption(self) -> str:
        """Return a note if the card repeats an earlier one."""
        if self.same_as:
            return f"Same as {self.same_as}"
        return f"Almost the same as {self.like}" if self.like else ""

    def picture(self, view: Viewport, *, picked: bool) -> QImage:
        """Render the card. A repeated mask is dimmed unless it is picked, but its added pixels are
        not.
        """
        picture = blank_image(view, overlay_colours.DARK)
        with QPainter(picture) as painter:
            draw_photo(painter, view, self.pyramid)
            draw_mask(painter, view, self.mask, _SURROUND)
            draw_mask(painter, view, self.mask, _OUTLINE)
            if self.caption and not picked:
                painter.fillRect(picture.rect(), QColor(_DIMMING))
            if self.before and (added := self.mask - self.before):
                if added.area > _WIDE_FROM * self.mask.area:
                    draw_mask(painter, view, added, _WIDE_ADDITION)
                else:
                    draw_mask(painter, *_kept_visible(view, added), _THIN_ADDITION)
        return picture


def card_contents(
    pyramid: ScreenPyramid, masks: Sequence[Mask], has_rings: bool
) -> list[CardContent]:
    areas, contents = [mask.area for mask in masks], []
    crops, distinct = _crops(masks, pyramid.box), distinct_indexes(areas)
    for index, mask in enumerate(masks):
        # The masks are nested, so equal areas mean equal masks.
        first = areas.index(mask.area)
        same, like = first + 1 if first < index else None, None if index in distinct else index
        crop, before = crops[index], masks[index - 1] if index else None
        ring = overlay_colours.ring_colours(len(masks))[index] if has_rings else None
        contents.append(
            CardContent(pyramid, crop, crop != crops[-1], mask, before, same, like, ring)
        )
    return contents


def _crops(masks: Sequence[Mask], photo: Region) -> list[Region]:
    """Return a crop for each mask. Cards share a crop until a mask is too small in it."""
    crops: list[Region] = []
    for mask in reversed(masks):
        own = padded(mask.box, _CROP_MARGIN_SHARE, _MIN_CROP_MARGIN, photo)
        shared = crops[-1] if crops else photo
        sides = zip(region_shape(own), region_shape(shared), strict=True)
        is_small = all(side < _CLOSER_BELOW * room for side, room in sides)
        crops.append(own if is_small or not crops else shared)
    return crops[::-1]


def _kept_visible(view: Viewport, mask: Mask) -> tuple[Viewport, Mask]:
    """Return every screen pixel that the mask touches, so that thin parts stay visible."""
    if view.scale >= 1:
        return view, mask
    columns, tops, bottoms = mask.runs
    columns = np.floor(columns * view.scale + view.x)
    tops, bottoms = np.floor(tops * view.scale + view.y), np.ceil(bottoms * view.scale + view.y)
    touched = Mask.from_runs(columns, tops, bottoms, (view.height, view.width))
    return Viewport(view.width, view.height, view.ratio), touched
