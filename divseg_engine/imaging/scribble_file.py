"""Reading scribbles: the values 0, 1 and 2, or strokes painted in green and red."""

from dataclasses import dataclass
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

_ADVICE = "use the values 0, 1 and 2, or paint the object green and the background red"


@dataclass(frozen=True)
class PaintedStrokeParameters:
    """The tuned numbers for finding strokes that were made in a paint program.

    Where no reason is given, the value was set by hand.
    """

    # The range of hues, in degrees, that marks the object.
    green_hues: tuple[int, int] = (75, 170)
    # The range that marks the background. It passes through zero.
    red_hues: tuple[int, int] = (335, 20)
    # The 8-bit levels by which paint must differ from what lies under it.
    min_contrast: int = 48
    # The pixels around a stroke that anti-aliasing and compression may tint.
    fringe: int = 3
    # Up to this many pixels of any other colour are ignored as noise.
    max_stray_pixels: int = 8


_PARAMS = PaintedStrokeParameters()


def read_scribbles(path: Path, photo: np.ndarray) -> np.ndarray:
    """Return (H, W) uint8 scribbles for `photo`: 0 is unmarked, 1 object, 2 background."""
    raster = read_raster(path)
    require_shape(path, raster.shape, photo.shape)
    if raster.samples.dtype.kind != "u" and not np.isin(raster.samples, (0, 1, 2)).all():
        raise InputError(f"{path}: its values are not scribbles; {_ADVICE}")
    if (indices := _from_indices(path, raster)) is not None:
        return indices
    if raster.grey:
        return _from_greys(path, raster)
    return _from_paint(path, to_bytes(raster.samples), raster.alpha, photo)


def _from_indices(path: Path, raster: Raster) -> np.ndarray | None:
    """Return a palette image's indices, or None if only its colours have meaning.

    That is so when a paint program has chosen the indices.
    """
    if raster.indices is None or raster.palette is None or raster.indices.max() > BACKGROUND:
        return None
    used = np.flatnonzero(np.bincount(raster.indices.ravel()))
    if np.array_equal(raster.palette[used], VOC_PALETTE[used]):
        return raster.indices
    if raster.grey and (len(used) < 3 or raster.palette[0].any() or raster.samples.max() <= 2):
        return None
    painted = _labels_by_hue(raster.palette[None, :3])[0]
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
        if not shades.any() or (
            np.ptp(shades) < _PARAMS.min_contrast and shades.min() > BACKGROUND
        ):
            return drawn.astype(np.uint8)  # one shade on transparency
        values = values * drawn
    if values.max() <= BACKGROUND:
        return values.astype(np.uint8)
    white = binarise(Raster(values, lossy=raster.lossy)) if raster.alpha is None else None
    if white is None:
        levels = ", ".join(map(str, np.unique(values)[:6]))
        raise InputError(f"{path}: the greys {levels} could be object or background; {_ADVICE}")
    if white.mean() > 0.5 and border_pixels(white).mean() > 0.5:
        raise InputError(f"{path}: black strokes on white could be object or background; {_ADVICE}")
    return white.astype(np.uint8)


def _from_paint(
    path: Path, colours: np.ndarray, alpha: np.ndarray | None, photo: np.ndarray
) -> np.ndarray:
    """Find green and red strokes on transparency, on one grey, or on the photo itself."""
    labels = _labels_by_hue(colours)
    if alpha is not None and np.median(alpha) == 0:
        strength, scribbles = alpha, _on_plain_background(alpha, labels)
    else:
        unpainted = colours[::2, ::2][labels[::2, ::2] == 0]
        strength = _distance(colours, np.median(unpainted) if unpainted.size else 0)
        if (from_photo := _distance(colours, photo)).mean() < strength.mean():
            strength, scribbles = from_photo, _on_photo(colours, from_photo, labels)
        else:
            scribbles = _on_plain_background(strength, labels)
    stray = (strength >= _PARAMS.min_contrast) & ~dilate(scribbles > 0, _PARAMS.fringe)
    if np.count_nonzero(stray) > _PARAMS.max_stray_pixels:
        y, x = np.unravel_index(np.argmax(strength * stray), stray.shape)
        raise InputError(
            f"{path}: the colour #{colours[y, x].tobytes().hex()} at x={x}, y={y} is neither "
            f"green nor red; {_ADVICE}"
        )
    return scribbles


def _labels_by_hue(colours: np.ndarray) -> np.ndarray:
    """Return `OBJECT` for green pixels, `BACKGROUND` for red ones, and 0 for the rest."""
    hsv: np.ndarray = cv2.cvtColor(colours, cv2.COLOR_RGB2HSV)
    degrees = np.arange(256) * 2
    by_hue = np.zeros(256, np.uint8)
    by_hue[(degrees >= _PARAMS.green_hues[0]) & (degrees <= _PARAMS.green_hues[1])] = OBJECT
    by_hue[(degrees >= _PARAMS.red_hues[0]) | (degrees <= _PARAMS.red_hues[1])] = BACKGROUND
    chroma = cv2.multiply(hsv[..., 1], hsv[..., 2], scale=1 / 255)
    return by_hue[hsv[..., 0]] * (chroma >= _PARAMS.min_contrast // 2)


def _on_plain_background(strength: np.ndarray, labels: np.ndarray) -> np.ndarray:
    scribbles = np.zeros(labels.shape, np.uint8)
    for label in (OBJECT, BACKGROUND):
        own = strength * (labels == label)
        # Half of the nearby full strength is where an anti-aliased stroke's edge lies.
        peak = cv2.dilate(own, np.ones((2 * _PARAMS.fringe + 1,) * 2, np.uint8))
        scribbles[(own > peak // 2) & (peak >= _PARAMS.min_contrast)] = label
    return scribbles


def _on_photo(colours: np.ndarray, strength: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Mark each pixel whose colour is nearer to the paint than to the photo's own colour."""
    scribbles = np.zeros(labels.shape, np.uint8)
    changed = labels * (strength >= _PARAMS.min_contrast)
    for label, other in ((OBJECT, BACKGROUND), (BACKGROUND, OBJECT)):
        # The fringe of the other label's strokes can take on the photo's hue.
        painted = (changed == label) & ~dilate(changed == other, _PARAMS.fringe)
        if painted.any():
            paint = np.median(colours[painted], axis=0)
            scribbles[
                (_distance(colours, paint) < strength) & dilate(changed == label, _PARAMS.fringe)
            ] = label
    return scribbles


def _distance(colours: np.ndarray, other: ArrayLike) -> np.ndarray:
    """Return the largest difference in any channel from a grey, a colour or another image."""
    red, green, blue = cv2.split(cv2.absdiff(colours, np.full_like(colours, other)))
    return np.maximum(np.maximum(red, green), blue)
