"""Reading mask images, in which a value or a colour stands for a class or an object."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from divseg_engine.core.errors import InputError
from divseg_engine.imaging.mask_arrays import read_mask_raster
from divseg_engine.imaging.rasters import (
    Raster,
    binarise,
    border_pixels,
    flat_pixels,
    require_shape,
    to_bytes,
)
from divseg_engine.imaging.unblending import Blurred, Speckled, pack_colours, unblend

VOID = 255  # Pascal VOC's value for pixels that have no label

_TRIMAP_UNKNOWN = 128
_MAX_COLOURS = 20_000  # in one mask
_ADVICE = "save masks as PNG, and resize them by nearest neighbour"
_NOT_A_MASK = "it looks like a picture: its shades do not form flat regions"


@dataclass(frozen=True)
class LabelMapParameters:
    """The tuned numbers for telling masks from photos, and white from grey.

    Where no reason is given, the value was set by hand.
    """

    # An image with more distinct values than this must have flat regions to count as a mask.
    many_shades: int = 64
    # The fraction of a mask's pixels that equal all their neighbours. A photo has fewer.
    min_flat_fraction: float = 0.1
    # The 8-bit level from which a blurred mask's value counts as white.
    near_white: int = 224


_PARAMS = LabelMapParameters()


def _voc_palette() -> np.ndarray:
    """Return Pascal VOC's palette, which spreads each index's bits over red, green and blue."""
    index = np.arange(256)
    palette = np.zeros((256, 3), np.uint8)
    for bit in range(8):
        palette[:, bit % 3] |= (((index >> bit) & 1) << (7 - bit // 3)).astype(np.uint8)
    return palette


VOC_PALETTE = _voc_palette()


@dataclass(frozen=True)
class LabelMap:
    """An (H, W) image of integer labels, with 0 for the background."""

    values: np.ndarray
    colours: dict[int, int] = field(default_factory=dict)  # 0xRRGGBB of a value, if it has one
    binary: bool = False  # the file is black and white, so its value names no class
    numbered: bool = True  # the file gives the values; otherwise they only count its colours
    unblended: bool = False  # its values were restored, so they may be slightly wrong
    void: np.ndarray | None = None  # the pixels that the file marks as no data; their value is 0
    no_data: float | None = None  # the value that marks them in the file


def read_label_map(
    path: Path, *, exact: bool = False, known_colours: Collection[int] = ()
) -> LabelMap:
    """Read a mask image of any kind: palette, grey, colour, or a shape on transparency.

    Values that resizing or JPEG has blended are restored, unless all are among `known_colours`.
    With `exact`, the file's writer is known never to blend edges or to use 255 as white.
    """
    raster = read_mask_raster(path)
    if raster.no_data is None:
        return _from_raster(path, raster, exact, known_colours)
    return _without_no_data(path, raster, raster.no_data)


def _without_no_data(path: Path, raster: Raster, no_data: float) -> LabelMap:
    """Read a GeoTIFF, whose values are exact."""
    values = raster.samples if raster.indices is None else raster.indices
    with np.errstate(over="ignore"):  # The tag is text, and may be rounded beyond the type's range.
        marker = values.dtype.type(no_data) if values.dtype.kind == "f" else no_data
    void = np.asarray(np.atleast_3d((values == marker) | np.isnan(values)).all(axis=2))
    values = values.copy()
    values[void] = 0
    if raster.indices is not None and raster.palette is not None:
        labels = LabelMap(values, dict(enumerate(pack_colours(raster.palette).tolist())))
    else:
        labels = _from_raster(path, replace(raster, samples=values), True, ())
    return replace(labels, void=void, no_data=no_data)


def _from_raster(
    path: Path, raster: Raster, exact: bool, known_colours: Collection[int]
) -> LabelMap:
    samples = raster.samples
    if samples.dtype.kind != "u":
        in_range = raster.grey and samples.min() >= 0 and samples.max() < 2**31
        if not in_range or (samples != np.rint(samples)).any():
            raise InputError(f"{path}: its values are not whole numbers from 0 up")
        return LabelMap(samples.astype(np.int32))
    if samples.itemsize > 2 and raster.grey:  # No paint program or JPEG has blended these.
        return LabelMap(samples)
    if (indexed := _from_indices(raster, exact)) is not None:
        return indexed
    if raster.alpha is not None:
        visible = _painted_pixels(raster.alpha)
        if not visible.all() and _only_alpha_counts(raster.samples, visible):
            return LabelMap(visible.view(np.uint8), binary=True)
        raster = replace(raster, samples=_on_black(raster.samples, visible), alpha=None)
    try:
        if (greys := _as_greys(raster.samples)) is not None:
            return _from_greys(replace(raster, samples=greys), exact, known_colours)
        return _from_colours(raster, exact, known_colours)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def read_object_mask(path: Path, shape: tuple[int, ...]) -> np.ndarray:
    """Return the boolean mask from a file that shows one object, for a photo of `shape`."""
    values = read_label_map(path).values
    require_shape(path, values.shape, shape)
    marked = np.unique(values[values > 0]).tolist()
    if marked == [_TRIMAP_UNKNOWN, 255]:
        return values == 255
    if len(set(marked) - {VOID}) > 1:
        raise InputError(f"{path}: it has {len(marked)} values or colours, so not one object")
    return values == (marked[0] if marked else 1)


def _from_indices(raster: Raster, exact: bool) -> LabelMap | None:
    """Return a palette image's indices as labels, or None if only its colours have meaning.

    That is so when a paint program has chosen the indices.
    """
    if raster.indices is None or raster.palette is None:
        return None
    used = np.flatnonzero(np.bincount(raster.indices.ravel()))
    shown = raster.palette[used]
    if not np.array_equal(shown, VOC_PALETTE[used]):
        black_elsewhere = raster.palette[0].any() and not shown.any(axis=1).all()
        if raster.grey or black_elsewhere or raster.alpha is not None:
            return None
        zero_is_background = (
            not raster.palette[0].any() or np.median(border_pixels(raster.indices)) == 0
        )
        if not exact and (not zero_is_background or _is_blended(raster.samples)):
            return None
    colours = dict(zip(used.tolist(), pack_colours(shown).tolist(), strict=True))
    return LabelMap(raster.indices, colours)


def _is_blended(samples: np.ndarray) -> bool:
    try:
        return unblend(samples, lossy=False) is not None
    except InputError:
        return True


def _painted_pixels(alpha: np.ndarray) -> np.ndarray:
    """Return where alpha is over half of the lowest opacity that fills flat regions."""
    flats = np.bincount(alpha[flat_pixels(alpha)], minlength=256)
    flats[: max(1, int(alpha.max()) // 8)] = 0
    layers = np.flatnonzero(flats > flats.sum() / 50)
    return alpha > (layers[0] if len(layers) else alpha.max()) // 2


def _only_alpha_counts(samples: np.ndarray, visible: np.ndarray) -> bool:
    """Return whether the image is one shade, or a cut-out of the photo, on transparency."""
    packed = samples if samples.ndim == 2 else pack_colours(to_bytes(samples))
    shades = np.unique(packed[visible])
    if samples.ndim == 2 and len(shades) <= 1:
        return not 0 < shades.sum() < 128
    return _is_picture(packed, len(shades), visible)


def _is_picture(values: np.ndarray, shades: int, where: np.ndarray | bool = True) -> bool:
    """Return whether an image with this many shades has too few flat pixels for a mask."""
    has_many = shades > _PARAMS.many_shades
    return has_many and bool(flat_pixels(values).mean(where=where) < _PARAMS.min_flat_fraction)


def _on_black(samples: np.ndarray, visible: np.ndarray) -> np.ndarray:
    """Return the samples with their transparent pixels set to 0."""
    shown = samples * (visible if samples.ndim == 2 else visible[..., None])
    if samples.ndim == 3 and visible.mean() < 0.5:  # black paint on transparency is foreground
        shown[visible & ~shown.any(axis=2)] = 1
    return shown


def _as_greys(samples: np.ndarray) -> np.ndarray | None:
    """Return the (H, W) values of a grey image, or of small numbers in one colour channel."""
    if samples.ndim == 2:
        return samples
    tops = samples.max(axis=(0, 1))
    is_numbers = np.count_nonzero(tops) <= 1 and tops.max() < _PARAMS.many_shades
    return samples.max(axis=2) if is_numbers else None


def _from_greys(raster: Raster, exact: bool, known_colours: Collection[int]) -> LabelMap:
    values = raster.samples
    if exact:
        return LabelMap(values)
    present = np.unique(values).tolist()
    if set(present) <= {0, 255} or present == [0, 65535]:
        return LabelMap((values > 0).view(np.uint8), binary=True)
    if _is_picture(values, len(present)):
        raise InputError(_NOT_A_MASK)
    is_known = {value * 0x010101 for value in present} <= set(known_colours)
    try:
        restored = unblend(values, lossy=raster.lossy)
    except Speckled as error:
        if is_known:
            return LabelMap(values)
        raise InputError(f"{error}; --as-is reads them as they are") from error
    except Blurred as error:
        if (white := binarise(replace(raster, lossy=True))) is not None:
            return _binarised(white)
        if is_known and not raster.lossy:
            return LabelMap(values)
        raise InputError(f"{error}; {_ADVICE}") from error
    if restored is None:
        return LabelMap(values)
    levels = to_bytes(np.unique(restored))
    is_binary = (
        levels[-1] >= _PARAMS.near_white
        and not ((levels > 255 - _PARAMS.near_white) & (levels < _PARAMS.near_white)).any()
    )
    if is_binary and (len(levels) <= 2 or not known_colours):
        return _binarised(to_bytes(values) > 127)
    return LabelMap(restored, unblended=True)


def _binarised(white: np.ndarray) -> LabelMap:
    return LabelMap(white.view(np.uint8), binary=True, unblended=True)


def _from_colours(raster: Raster, exact: bool, known_colours: Collection[int]) -> LabelMap:
    """Number the colours as VOC's palette does if all are in it, and otherwise in order."""
    rgb = to_bytes(raster.samples)
    packed, restored = pack_colours(rgb), None
    voc = pack_colours(VOC_PALETTE).tolist()
    present = np.unique(packed)
    if _is_picture(packed, len(present)):
        raise InputError(_NOT_A_MASK)
    if not exact and not set(present.tolist()) <= set(known_colours):
        try:
            restored = unblend(rgb, lossy=raster.lossy)
        except InputError as error:
            raise InputError(f"{error}; {_ADVICE}") from error
    if restored is not None:
        packed = pack_colours(restored)
        present = np.unique(packed)
    colours = present.tolist()
    if len(colours) > _MAX_COLOURS:
        raise InputError(_NOT_A_MASK)
    if numbered := set(colours) <= set(voc):
        numbers = [voc.index(colour) for colour in colours]
    else:
        border_colours = [
            colour for colour in colours if colour == np.median(border_pixels(packed))
        ]
        background = 0 if 0 in colours or not border_colours else border_colours[0]
        numbers = [0 if colour == background else n for n, colour in enumerate(colours, 1)]
    values = np.array(numbers, np.uint16)[np.searchsorted(present, packed)]
    by_number = dict(zip(numbers, colours, strict=True))
    return LabelMap(values, by_number, numbered=numbered, unblended=restored is not None)
