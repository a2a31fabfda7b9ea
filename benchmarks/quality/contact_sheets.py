"""Contact sheets of whole galleries, and of the cases that a method gets most wrong."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np
from PIL import Image, ImageDraw, ImageOps

from divseg_engine import load_image
from divseg_engine.core.regions import bounding_box, crop, grow, region_shape
from divseg_engine.imaging.arrays import BACKGROUND, OBJECT
from evaluation.clicks import Gesture
from evaluation.public_sets import Case

_WORST = 12
_CASES_A_ROW = 3
_TILE, _CARD = (300, 240), (160, 130)
_MARGIN = 0.2  # around the truth, the masks and the object strokes, as a share of their size
_MISSED, _WRONGLY_TAKEN, _OUTLINE = (0, 114, 255), (255, 120, 0), (255, 255, 255)
_TINT = np.array([110, 0, 110], np.uint8)
_STROKES = {OBJECT: (0, 255, 0), BACKGROUND: (255, 0, 0)}


@dataclass(frozen=True, eq=False)
class Outcome:
    """The mask that a method shows first, and the best that it offers."""

    case: Case
    first: np.ndarray
    best: np.ndarray

    @property
    def scores(self) -> tuple[float, float]:
        return self.case.iou(self.first), self.case.iou(self.best)


def save_sheet(outcomes: Sequence[Outcome], path: Path) -> None:
    """Each case's first mask beside its best. Blue is missed, and orange wrongly taken."""
    worst = sorted(outcomes, key=lambda outcome: sum(outcome.scores))[:_WORST]
    width, height = _TILE
    sheet = Image.new("RGB", (2 * width * _CASES_A_ROW, height * -(-len(worst) // _CASES_A_ROW)))
    for place, outcome in enumerate(worst):
        row, column = divmod(place, _CASES_A_ROW)
        for side, (title, mask) in enumerate((("first", outcome.first), ("best", outcome.best))):
            sheet.paste(_tile(outcome, title, mask), ((2 * column + side) * width, row * height))
    sheet.save(path, quality=90)


def gallery_strip(case: Case, gesture: Gesture, masks: Sequence[np.ndarray]) -> Image.Image:
    """The previous mask or else the truth, and then each card. All outside a mask is tinted."""
    masks = [case.truth if gesture.previous is None else gesture.previous, *masks]
    box = bounding_box(masks[0] | masks[-1])
    assert box is not None
    margin = _MARGIN * max(region_shape(box))
    region = grow(box, margin, margin, case.truth.shape)

    def card(pixels: np.ndarray) -> np.ndarray:
        return np.array(ImageOps.pad(Image.fromarray(crop(pixels, region)), _CARD))

    photo = card(case.photo)
    cards = [np.where(card(m)[..., None], photo, photo // 4 + _TINT) for m in masks]
    if gesture.scribbles is not None:
        for code, colour in _STROKES.items():
            cards[0][card(np.where(gesture.scribbles == code, 255, 0).astype(np.uint8)) > 40] = (
                colour
            )
    return Image.fromarray(np.hstack(cards))


def stacked(strips: Sequence[Path]) -> Image.Image:
    return Image.fromarray(np.vstack([load_image(path) for path in strips]))


def _tile(outcome: Outcome, title: str, mask: np.ndarray) -> Image.Image:
    case = outcome.case
    picture = case.photo.copy()
    taken = mask & ~case.truth & case.decided
    for error, colour in ((case.truth & ~mask, _MISSED), (taken, _WRONGLY_TAKEN)):
        picture[error] = (picture[error] + np.array(colour)) // 2
    rim = cv2.morphologyEx(mask.view(np.uint8), cv2.MORPH_GRADIENT, np.ones((2, 2), np.uint8))
    picture[rim > 0] = _OUTLINE
    for code, colour in _STROKES.items():
        picture[case.scribbles == code] = colour
    box = bounding_box(case.truth | outcome.first | outcome.best | (case.scribbles == OBJECT))
    assert box is not None
    margin = _MARGIN * max(region_shape(box))
    shown = crop(picture, grow(box, margin, margin, mask.shape))
    tile = ImageOps.pad(Image.fromarray(shown), _TILE)
    caption = f"{case.name[:20]} {title} {case.iou(mask):.2f}"
    ImageDraw.Draw(tile).text((3, 2), caption, font_size=14, stroke_width=2, stroke_fill="black")
    return tile
