"""The proposals side by side in one picture, for a look without the window."""

import math
from collections.abc import Sequence

import cv2
import numpy as np
from PIL import Image, ImageDraw, ImageFont

from divseg_engine.core.regions import Region
from divseg_engine.imaging.masks.mask import Mask

# In pixels of the picture.
_CARD_SIDE = 360
_NARROWEST_CARD = 200
_GAP = 12
_CAPTION = 30
_MOST_COLUMNS = 6

_MARGIN = 0.12  # of the object's longer side
_SURROUND_LIGHT = 0.35
_TINT_SHARE = 0.5
_TINT = (255, 176, 0)
_GROUND, _TEXT, _ACCENT = "#16181d", "#e9ebf0", "#93b4ff"


def draw_gallery(photo: np.ndarray, masks: Sequence[Mask], default: int) -> np.ndarray:
    """All cards share one crop. Each dims the surround, and tints what it adds to the last."""
    x0, y0, x1, y1 = crop = _crop_around(masks[-1])
    scale = _CARD_SIDE / max(x1 - x0, y1 - y0)
    size = max(1, round((x1 - x0) * scale)), max(1, round((y1 - y0) * scale))
    view = _scaled(photo[y0:y1, x0:x1], size)
    covers = [_scaled(mask.pixels(crop) * np.uint8(255), size) / 255 for mask in masks]
    rows = math.ceil(len(masks) / _MOST_COLUMNS)
    columns = math.ceil(len(masks) / rows)
    across, down = max(size[0], _NARROWEST_CARD) + _GAP, size[1] + _CAPTION + _GAP
    sheet = Image.new("RGB", (columns * across + _GAP, rows * down + _GAP // 2), _GROUND)
    pen, font = ImageDraw.Draw(sheet), ImageFont.load_default(15)
    for index, cover in enumerate(covers):
        left, top = _GAP + index % columns * across, _GAP + index // columns * down
        sheet.paste(Image.fromarray(_card(view, cover, covers[max(0, index - 1)])), (left, top))
        colour = _ACCENT if index == default else _TEXT
        pen.text((left, top + size[1] + 6), _caption(masks, index, default), colour, font)
    return np.asarray(sheet)


def _crop_around(mask: Mask) -> Region:
    height, width = mask.shape
    x0, y0, x1, y1 = mask.box if mask else (0, 0, width, height)
    margin = math.ceil(_MARGIN * max(x1 - x0, y1 - y0))
    return (
        max(0, x0 - margin),
        max(0, y0 - margin),
        min(width, x1 + margin),
        min(height, y1 + margin),
    )


def _scaled(pixels: np.ndarray, size: tuple[int, int]) -> np.ndarray:
    method = cv2.INTER_AREA if pixels.shape[1] > size[0] else cv2.INTER_LINEAR
    return cv2.resize(pixels, size, interpolation=method)


def _card(view: np.ndarray, cover: np.ndarray, cover_before: np.ndarray) -> np.ndarray:
    light = (_SURROUND_LIGHT + (1 - _SURROUND_LIGHT) * cover)[..., None]
    tint = _TINT_SHARE * (cover - cover_before).clip(0)[..., None]
    card = np.rint(view * light * (1 - tint) + tint * _TINT).astype(np.uint8)
    outlines, _ = cv2.findContours(
        (cover > 0.5).view(np.uint8), cv2.RETR_LIST, cv2.CHAIN_APPROX_NONE
    )
    return cv2.drawContours(card, outlines, -1, (255, 255, 255), 1, cv2.LINE_AA)


def _caption(masks: Sequence[Mask], index: int, default: int) -> str:
    first_alike = next(n for n, mask in enumerate(masks) if mask.area == masks[index].area)
    size = f"{masks[index].area:,} px" if first_alike == index else f"same as {first_alike + 1}"
    return f"{index + 1}   {size}{'   first choice' if index == default else ''}"
