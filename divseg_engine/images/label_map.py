"""Reading mask images, in which a value or a colour stands for a class or an object."""

from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from divseg_engine.cells import near
from divseg_engine.errors import InputError
from divseg_engine.images.rasters import (
    Raster,
    border,
    flat,
    read_raster,
    require_shape,
    to_bytes,
    two_tone,
)

VOID = 255  # Pascal VOC's value for pixels that have no label

_WHITE = 0xFFFFFF
_MOST_COLOURS = 1024  # in one mask
_MANY_SHADES = 64  # with more than these, an image must show flat regions to count as a mask
_FLAT_SHARE = 0.1  # of a mask's pixels equal all their neighbours; a photo has fewer
_BLEND_REACH = 3  # pixels from a flat patch within which an edge may be blended
_NOT_A_MASK = "it looks like a picture: its shades do not form flat regions"


def _voc_palette() -> np.ndarray:
    """Each index's bits are dealt to red, green and blue in turn, from their top bits down."""
    index = np.arange(256)
    palette = np.zeros((256, 3), np.uint8)
    for bit in range(8):
        palette[:, bit % 3] |= (((index >> bit) & 1) << (7 - bit // 3)).astype(np.uint8)
    return palette


VOC_PALETTE = _voc_palette()


@dataclass(frozen=True)
class LabelMap:
    """Whole numbers for the pixels, with 0 for the background."""

    values: np.ndarray
    colours: dict[int, int] = field(default_factory=dict)  # 0xRRGGBB of a value, if it has one
    binary: bool = False  # the file is black and white, so its value names no class
    numbered: bool = True  # the file gives the values; otherwise they only count its colours
    remark: str = ""  # a reading that the user should know of


def read_label_map(
    path: Path, *, exact: bool = False, known_colours: Collection[int] = ()
) -> LabelMap:
    """Read a mask. With `exact`, its writer is known never to blend edges or use 255 as white."""
    raster = read_raster(path)
    samples = raster.samples
    if samples.dtype.kind != "u":
        in_range = raster.grey and samples.min() >= 0 and samples.max() < 2**31
        if not in_range or (samples != np.rint(samples)).any():
            raise InputError(f"{path}: its values are not whole numbers from 0 up")
        return LabelMap(samples.astype(np.int32))
    if (indexed := _from_indices(raster, exact)) is not None:
        return indexed
    if raster.alpha is not None and _only_alpha_counts(raster.samples, raster.alpha):
        return LabelMap((raster.alpha > 127).view(np.uint8), binary=True)
    if raster.grey and not _has_known_greys(raster, known_colours):
        return _from_greys(path, raster, exact)
    return _from_colours(path, raster, known_colours)


def read_object_mask(path: Path, shape: tuple[int, ...]) -> np.ndarray:
    """The boolean mask of a file that shows one object, for a photo of `shape`."""
    values = read_label_map(path).values
    require_shape(path, values.shape, shape)
    marked = np.unique(values[values > 0]).tolist()
    if len(set(marked) - {VOID}) > 1:
        raise InputError(f"{path}: it has {len(marked)} values or colours, so not one object")
    return values == (marked[0] if marked else 1)


def pack_colours(colours: np.ndarray) -> np.ndarray:
    """8-bit RGB triples as the integers 0xRRGGBB."""
    red, green, blue = np.moveaxis(colours, -1, 0)
    return red.astype(np.int32) << 16 | green.astype(np.int32) << 8 | blue


def _from_indices(raster: Raster, exact: bool) -> LabelMap | None:
    """A palette image's indices, unless a paint program chose them and only colours count."""
    if raster.indices is None or raster.palette is None:
        return None
    used = np.flatnonzero(np.bincount(raster.indices.ravel()))
    shown = raster.palette[used]
    if not np.array_equal(shown, VOC_PALETTE[used]):
        black_elsewhere = raster.palette[0].any() and not shown.any(axis=1).all()
        if raster.grey or black_elsewhere or raster.alpha is not None:
            return None
        zero_is_ground = not raster.palette[0].any() or np.median(border(raster.indices)) == 0
        if not exact and (not zero_is_ground or _blended(raster.indices)):
            return None
    colours = dict(zip(used.tolist(), pack_colours(shown).tolist(), strict=True))
    return LabelMap(raster.indices, colours)


def _only_alpha_counts(samples: np.ndarray, alpha: np.ndarray) -> bool:
    """Whether this is one shade, or a cut-out of the photo, on transparency."""
    visible = samples[alpha > 127]
    if samples.ndim == 2:
        shades = np.unique(visible)
        return len(shades) <= 1 and not 0 < shades.sum() < 128
    packed = pack_colours(to_bytes(samples))
    return len(np.unique(packed[alpha > 127])) > _MANY_SHADES and bool(
        flat(packed)[alpha > 127].mean() < _FLAT_SHARE
    )


def _has_known_greys(raster: Raster, known_colours: Collection[int]) -> bool:
    greys = {colour & 255 for colour in known_colours if colour == (colour & 255) * 0x010101}
    return bool(greys - {0}) and set(np.unique(raster.samples).tolist()) <= greys


def _from_greys(path: Path, raster: Raster, exact: bool) -> LabelMap:
    values = raster.samples if raster.alpha is None else raster.samples * (raster.alpha > 127)
    if exact:
        return LabelMap(values)
    present = np.unique(values).tolist()
    if len(present) > _MANY_SHADES and np.mean(flat(values)) < _FLAT_SHARE:
        raise InputError(f"{path}: {_NOT_A_MASK}")
    if (white := two_tone(Raster(values, lossy=raster.lossy))) is not None:
        return LabelMap(white.view(np.uint8), binary=True)
    if present == [0, 128, 255]:
        remark = "Grey 128 between black and white was read as undecided, and left out."
        return LabelMap((values == 255).view(np.uint8), binary=True, remark=remark)
    if raster.lossy:
        raise InputError(f"{path}: JPEG has blurred its values; save masks as PNG")
    return LabelMap(values)


def _from_colours(path: Path, raster: Raster, known_colours: Collection[int]) -> LabelMap:
    rgb = to_bytes(raster.samples)
    rgb = np.dstack([rgb] * 3) if raster.grey else rgb
    packed = pack_colours(rgb)
    if raster.alpha is not None:
        packed[raster.alpha <= 127] = 0
    remark = ""
    voc = pack_colours(VOC_PALETTE).tolist()
    expected = set(known_colours) or set(voc)
    if not set(np.unique(packed).tolist()) <= expected and (raster.lossy or _blended(packed)):
        packed = _unblend(path, packed, rgb)
        remark = "Blended edges were given to the nearest flat colour."
    present, inverse = np.unique(packed, return_inverse=True)
    colours = present.tolist()
    if len(colours) > _MOST_COLOURS:
        raise InputError(f"{path}: {_NOT_A_MASK}")
    numbered = not known_colours and set(colours) <= set(voc)
    if numbered:
        numbers = [voc.index(colour) for colour in colours]
    else:
        on_white = 0 not in colours and np.median(border(packed)) == _WHITE and not known_colours
        ground = _WHITE if on_white else 0
        numbers = [0 if colour == ground else n for n, colour in enumerate(colours, 1)]
    values = np.array(numbers, np.uint16)[inverse.reshape(packed.shape)]
    return LabelMap(values, dict(zip(numbers, colours, strict=True)), False, numbered, remark)


def _blended(values: np.ndarray) -> bool:
    """Whether most shades occur only on edges, as anti-aliasing leaves them."""
    solid = len(np.unique(values[flat(values)]))
    return len(np.unique(values)) - solid > max(2, solid)


def _unblend(path: Path, packed: np.ndarray, rgb: np.ndarray) -> np.ndarray:
    """Give each edge pixel the most similar of the flat colours around it."""
    solid = np.unique(packed[flat(packed)])
    if not 0 < len(solid) <= 256:
        raise InputError(f"{path}: {_NOT_A_MASK}")
    result = packed.copy()
    blended = ~np.isin(packed, solid)
    best = np.where(blended, np.inf, 0).astype(np.float32)
    for colour in solid.tolist():
        reached = blended & near(packed == colour, _BLEND_REACH)
        target = np.array(list(colour.to_bytes(3)), np.float32)
        distance = np.square(rgb[reached] - target).sum(axis=1)
        closer = distance < best[reached]
        best[reached] = np.minimum(distance, best[reached])
        result[reached] = np.where(closer, colour, result[reached])
    if np.isinf(best).any() or len(solid) > 1 + np.count_nonzero(~blended) / 64:
        raise InputError(f"{path}: {_NOT_A_MASK}; save masks as PNG without smoothing")
    return result
