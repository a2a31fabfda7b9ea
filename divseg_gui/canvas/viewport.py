"""The transform between photo and screen coordinates."""

import math
from dataclasses import dataclass, replace

from divseg_engine.core.regions import Region, grow, region_shape
from divseg_gui.core.tools import Point

MAX_SCALE = 128.0  # screen pixels per photo pixel
# A fitted photo may shrink to this share of its size.
MIN_SHARE_OF_FIT = 0.5
# At least this many screen pixels of the photo stay in view, however far it is panned.
KEPT_IN_VIEW = 64
# For zooming to a draft: its minimum side and maximum scale in logical pixels, and the share of the
# view that it fills.
_READABLE_SIDE, _MAX_REVEAL_SCALE, _REVEAL_SHARE = 70, 8, 0.25


@dataclass(frozen=True)
class Viewport:
    """Maps photo to screen: `screen = photo * scale + (x, y)`. All sizes are device pixels."""

    width: int
    height: int
    ratio: float = 1.0  # device pixels per logical pixel
    scale: float = 1.0
    x: float = 0.0
    y: float = 0.0

    def to_screen(self, x: float, y: float) -> Point:
        return x * self.scale + self.x, y * self.scale + self.y

    def to_photo(self, x: float, y: float) -> Point:
        return (x - self.x) / self.scale, (y - self.y) / self.scale

    def screen_box(self, box: Region, margin: int = 0) -> Region | None:
        """Return the screen pixels whose centres lie in a box of the photo, or None if there are
        none.
        """
        corners = *self.to_screen(box[0], box[1]), *self.to_screen(box[2], box[3])
        # `round` takes halves to even numbers, so its result would change after a pan.
        left, top, right, bottom = (math.ceil(side - 0.5) for side in corners)
        # However thin the box is, it keeps a pixel.
        right, bottom = max(right, left + 1), max(bottom, top + 1)
        x0, x1 = max(left - margin, 0), min(right + margin, self.width)
        y0, y1 = max(top - margin, 0), min(bottom + margin, self.height)
        return (x0, y0, x1, y1) if x0 < x1 and y0 < y1 else None

    def photo_box(self, within: Region, margin: int) -> Region:
        """Return the part of a box of the photo that is in view, with a margin in photo pixels."""
        left, top = self.to_photo(0, 0)
        right, bottom = self.to_photo(self.width, self.height)
        return (
            max(math.floor(left) - margin, within[0]),
            max(math.floor(top) - margin, within[1]),
            min(math.ceil(right) + margin, within[2]),
            min(math.ceil(bottom) + margin, within[3]),
        )

    def fitted(self, box: Region, margin: float = 0) -> "Viewport":
        """Return the view that shows a box of the photo as large as it can, in the middle."""
        x0, y0, x1, y1 = box
        room = max(self.width - 2 * margin, 1), max(self.height - 2 * margin, 1)
        scale = min(room[0] / (x1 - x0), room[1] / (y1 - y0), MAX_SCALE)
        return replace(self, scale=scale).centred((x0 + x1) / 2, (y0 + y1) / 2)

    def shows_clearly(self, box: Region) -> bool:
        """Return whether a box of the photo is wholly in view, and as large as it needs to be."""
        (left, top), (right, bottom) = self.to_screen(*box[:2]), self.to_screen(*box[2:])
        in_view = left >= -1 and top >= -1 and right <= self.width + 1 and bottom <= self.height + 1
        is_large = max(right - left, bottom - top) >= _READABLE_SIDE * self.ratio
        return in_view and (is_large or self.scale >= _MAX_REVEAL_SCALE * self.ratio)

    def zoomed_to_object(self, box: Region, photo: Region) -> "Viewport":
        """Return a view of a box with its surroundings, which stays inside the photo if it can."""

        def middle(low: int, high: int, extent: int, room: int) -> float:
            half = min(room / scale, extent) / 2
            return min(max((low + high) / 2, half), extent - half)

        x0, y0, x1, y1 = box
        side = _REVEAL_SHARE * min(self.width, self.height)
        scale = min(side / max(x1 - x0, y1 - y0, 1), _MAX_REVEAL_SCALE * self.ratio)
        x, y = middle(x0, x1, photo[2], self.width), middle(y0, y1, photo[3], self.height)
        return replace(self, scale=scale).centred(x, y)

    def centred(self, x: float, y: float) -> "Viewport":
        return replace(self, x=self.width / 2 - x * self.scale, y=self.height / 2 - y * self.scale)

    def resized(self, width: int, height: int, ratio: float) -> "Viewport":
        middle = self.to_photo(self.width / 2, self.height / 2)
        return replace(self, width=width, height=height, ratio=ratio).centred(*middle)

    def zoomed(self, factor: float, anchor: Point, photo: Region) -> "Viewport":
        """Zoom, so that what lies under the screen point `anchor` stays there."""
        smallest = min(self.fitted(photo).scale * MIN_SHARE_OF_FIT, 1.0)
        scale = min(max(self.scale * factor, smallest), MAX_SCALE)
        x, y = self.to_photo(*anchor)
        moved = replace(self, scale=scale, x=anchor[0] - x * scale, y=anchor[1] - y * scale)
        return moved.panned(0, 0, photo)

    def panned(self, dx: float, dy: float, photo: Region) -> "Viewport":
        def clamp(offset: float, extent: float, room: int) -> float:
            kept = min(KEPT_IN_VIEW, extent, room)
            return min(max(offset, kept - extent), room - kept)

        x = clamp(self.x + dx, photo[2] * self.scale, self.width)
        y = clamp(self.y + dy, photo[3] * self.scale, self.height)
        return replace(self, x=x, y=y)


def padded(box: Region, share: float, least: int, photo: Region) -> Region:
    """Return the box grown by a share of its longer side, at least `least` pixels, within the
    photo.
    """
    x0, y0, x1, y1 = box
    pad = max(round(share * max(x1 - x0, y1 - y0)), least)
    return grow(box, pad, pad, region_shape(photo))
