"""The proposals side by side in one picture, to look at without the window."""

import math
from collections.abc import Sequence

import cv2
import numpy as np
from PIL import Image, ImageDraw, ImageFont

from divseg_engine.core.regions import Region, grow, region_shape, whole
from divseg_engine.imaging.masks.mask import Mask

# These sizes are in pixels of the picture.
_CARD_SIDE = 360
_MIN_CARD_WIDTH = 200
_GAP = 12
_CAPTION_HEIGHT = 30
_MAX_COLUMNS = 6

_MARGIN = 0.12  # The margin around the object, as a share of its longer side.
_OUTSIDE_BRIGHTNESS = 0.35
_TINT_SHARE = 0.5
_TINT = (255, 176, 0)
_BACKGROUND, _TEXT, _ACCENT = "#16181d", "#e9ebf0", "#93b4ff"


def draw_gallery(photo: np.ndarray, masks: Sequence[Mask], default: int) -> np.ndarray:
    """Return an RGB picture with one card for each of the nested masks.

    All cards show the same crop. Each dims what lies outside its mask, and tints what the mask adds
    to the one before. The caption of the mask at index `default` is highlighted.
    """
    x0, y0, x1, y1 = crop = _crop_around(masks[-1])
    scale = _CARD_SIDE / max(x1 - x0, y1 - y0)
    size = max(1, round((x1 - x0) * scale)), max(1, round((y1 - y0) * scale))
    view = _scaled(photo[y0:y1, x0:x1], size)
    alphas = [_scaled(mask.pixels(crop) * np.uint8(255), size) / 255 for mask in masks]
    rows = math.ceil(len(masks) / _MAX_COLUMNS)
    columns = math.ceil(len(masks) / rows)
    column_width = max(size[0], _MIN_CARD_WIDTH) + _GAP
    row_height = size[1] + _CAPTION_HEIGHT + _GAP
    sheet = Image.new(
        "RGB", (columns * column_width + _GAP, rows * row_height + _GAP // 2), _BACKGROUND
    )
    draw, font = ImageDraw.Draw(sheet), ImageFont.load_default(15)
    for index, alpha in enumerate(alphas):
        left, top = _GAP + index % columns * column_width, _GAP + index // columns * row_height
        sheet.paste(Image.fromarray(_card(view, alpha, alphas[max(0, index - 1)])), (left, top))
        colour = _ACCENT if index == default else _TEXT
        draw.text((left, top + size[1] + 6), _caption(masks, index, default), colour, font)
    return np.asarray(sheet)


def _crop_around(mask: Mask) -> Region:
    box = mask.box if mask else whole(mask.shape)
    margin = math.ceil(_MARGIN * max(region_shape(box)))
    return grow(box, margin, margin, mask.shape)


def _scaled(pixels: np.ndarray, size: tuple[int, int]) -> np.ndarray:
    method = cv2.INTER_AREA if pixels.shape[1] > size[0] else cv2.INTER_LINEAR
    return cv2.resize(pixels, size, interpolation=method)


def _card(view: np.ndarray, alpha: np.ndarray, previous_alpha: np.ndarray) -> np.ndarray:
    brightness = (_OUTSIDE_BRIGHTNESS + (1 - _OUTSIDE_BRIGHTNESS) * alpha)[..., None]
    tint = _TINT_SHARE * (alpha - previous_alpha).clip(0)[..., None]
    card = np.rint(view * brightness * (1 - tint) + tint * _TINT).astype(np.uint8)
    outlines, _ = cv2.findContours(
        (alpha > 0.5).view(np.uint8), cv2.RETR_LIST, cv2.CHAIN_APPROX_NONE
    )
    return cv2.drawContours(card, outlines, -1, (255, 255, 255), 1, cv2.LINE_AA)


def _caption(masks: Sequence[Mask], index: int, default: int) -> str:
    first_equal = next(n for n, mask in enumerate(masks) if mask.area == masks[index].area)
    size = f"{masks[index].area:,} px" if first_equal == index else f"same as {first_equal + 1}"
    return f"{index + 1}   {size}{'   first choice' if index == default else ''}"
