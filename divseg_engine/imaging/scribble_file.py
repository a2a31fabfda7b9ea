"""Reading scribbles: the values 0, 1 and 2, or strokes painted in green and red."""

from pathlib import Path

import cv2
import numpy as np
from numpy.typing import ArrayLike

from divseg_engine.core.errors import InputError
from divseg_engine.imaging.arrays import BACKGROUND, OBJECT
from divseg_engine.imaging.label_map import VOC_PALETTE
from divseg_engine.imaging.masks.morphology import dilate
from divseg_engine.imaging.rasters import (
    Raster,
    binarise,
    border_pixels,
    read_raster,
    require_shape,
    to_bytes,
)

_HOW = "use the values 0, 1 and 2, or paint the object green and the background red"

_GREEN_HUES = (75, 170)  # degrees
_RED_HUES = (335, 20)  # degrees, through zero
_VISIBLE = 48  # 8-bit levels by which paint must differ from its ground
_RIM = 3  # pixels around a stroke that anti-aliasing and compression may tint
_STRAY_PIXELS = 8  # of unexplained colour are taken for noise


def read_scribbles(path: Path, photo: np.ndarray) -> np.ndarray:
    """The scribbles for `photo`: uint8, 0 unmarked, 1 object, 2 background."""
    raster = read_raster(path)
    require_shape(path, raster.shape, photo.shape)
    if raster.samples.dtype.kind != "u" and not np.isin(raster.samples, (0, 1, 2)).all():
        raise InputError(f"{path}: its values are not scribbles; {_HOW}")
    if (indices := _from_indices(path, raster)) is not None:
        return indices
    if raster.grey:
        return _from_greys(path, raster)
    return _from_paint(path, to_bytes(raster.samples), raster.alpha, photo)


def _from_indices(path: Path, raster: Raster) -> np.ndarray | None:
    """A palette image's indices, unless a paint program chose them and only colours count."""
    if raster.indices is None or raster.palette is None or raster.indices.max() > BACKGROUND:
        return None
    used = np.flatnonzero(np.bincount(raster.indices.ravel()))
    if np.array_equal(raster.palette[used], VOC_PALETTE[used]):
        return raster.indices
    if raster.grey and (len(used) < 3 or raster.palette[0].any() or raster.samples.max() <= 2):
        return None
    painted = _stroke_kinds(raster.palette[None, :3])[0]
    if (painted[0] and used[0] == 0) or np.median(raster.indices) != 0:
        return None
    for index in used:
        if painted[index] not in (0, index):
            value, colour = ("object", "red") if index == OBJECT else ("background", "green")
            raise InputError(
                f"{path}: palette index {index} means {value}, but its colour {colour} means the "
                "opposite; save the file as RGB to use the colours, or as grey to use the values"
            )
    return raster.indices


def _from_greys(path: Path, raster: Raster) -> np.ndarray:
    values = raster.samples
    if raster.alpha is not None:
        drawn = raster.alpha > raster.alpha.max() // 2
        shades = values[drawn]
        if not shades.any() or (np.ptp(shades) < _VISIBLE and shades.min() > BACKGROUND):
            return drawn.astype(np.uint8)  # one shade on transparency
        values = values * drawn
    if values.max() <= BACKGROUND:
        return values.astype(np.uint8)
    white = binarise(Raster(values, lossy=raster.lossy)) if raster.alpha is None else None
    if white is None:
        levels = ", ".join(map(str, np.unique(values)[:6]))
        raise InputError(f"{path}: the greys {levels} could be object or background; {_HOW}")
    if white.mean() > 0.5 and border_pixels(white).mean() > 0.5:
        raise InputError(f"{path}: black strokes on white could be object or background; {_HOW}")
    return white.astype(np.uint8)


def _from_paint(
    path: Path, colours: np.ndarray, alpha: np.ndarray | None, photo: np.ndarray
) -> np.ndarray:
    """Find the strokes on their ground: transparency, one grey, or the photo itself."""
    kinds = _stroke_kinds(colours)
    if alpha is not None and np.median(alpha) == 0:
        strength, scribbles = alpha, _on_plain_ground(alpha, kinds)
    else:
        unpainted = colours[::2, ::2][kinds[::2, ::2] == 0]
        strength = _distance(colours, np.median(unpainted) if unpainted.size else 0)
        if (from_photo := _distance(colours, photo)).mean() < strength.mean():
            strength, scribbles = from_photo, _on_photo(colours, from_photo, kinds)
        else:
            scribbles = _on_plain_ground(strength, kinds)
    stray = (strength >= _VISIBLE) & ~dilate(scribbles > 0, _RIM)
    if np.count_nonzero(stray) > _STRAY_PIXELS:
        y, x = np.unravel_index(np.argmax(strength * stray), stray.shape)
        raise InputError(
            f"{path}: the colour #{colours[y, x].tobytes().hex()} at x={x}, y={y} is neither "
            f"green nor red; {_HOW}"
        )
    return scribbles


def _stroke_kinds(colours: np.ndarray) -> np.ndarray:
    """What each colour's hue stands for."""
    hsv: np.ndarray = cv2.cvtColor(colours, cv2.COLOR_RGB2HSV)
    degrees = np.arange(256) * 2
    by_hue = np.zeros(256, np.uint8)
    by_hue[(degrees >= _GREEN_HUES[0]) & (degrees <= _GREEN_HUES[1])] = OBJECT
    by_hue[(degrees >= _RED_HUES[0]) | (degrees <= _RED_HUES[1])] = BACKGROUND
    chroma = cv2.multiply(hsv[..., 1], hsv[..., 2], scale=1 / 255)
    return by_hue[hsv[..., 0]] * (chroma >= _VISIBLE // 2)


def _on_plain_ground(strength: np.ndarray, kinds: np.ndarray) -> np.ndarray:
    scribbles = np.zeros(kinds.shape, np.uint8)
    for kind in (OBJECT, BACKGROUND):
        own = strength * (kinds == kind)
        # Half of the nearby full strength is where an anti-aliased stroke's edge lies.
        peak = cv2.dilate(own, np.ones((2 * _RIM + 1,) * 2, np.uint8))
        scribbles[(own > peak // 2) & (peak >= _VISIBLE)] = kind
    return scribbles


def _on_photo(colours: np.ndarray, strength: np.ndarray, kinds: np.ndarray) -> np.ndarray:
    """A pixel is marked if it is nearer to the paint than to the photo's own colour."""
    scribbles = np.zeros(kinds.shape, np.uint8)
    changed = kinds * (strength >= _VISIBLE)
    for kind, other in ((OBJECT, BACKGROUND), (BACKGROUND, OBJECT)):
        # The rim of the other kind's strokes can take on the photo's hue.
        painted = (changed == kind) & ~dilate(changed == other, _RIM)
        if painted.any():
            paint = np.median(colours[painted], axis=0)
            scribbles[(_distance(colours, paint) < strength) & dilate(changed == kind, _RIM)] = kind
    return scribbles


def _distance(colours: np.ndarray, other: ArrayLike) -> np.ndarray:
    """The largest difference in any channel, from a grey, a colour or another image."""
    red, green, blue = cv2.split(cv2.absdiff(colours, np.full_like(colours, other)))
    return np.maximum(np.maximum(red, green), blue)
