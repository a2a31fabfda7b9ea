"""The compiled loops that draw a frame. Pixels are premultiplied 0xAARRGGBB words.

A pixel's value depends only on its position in the scaled photo. So a region that is redrawn, or
that a pan uncovers, joins the rest without a seam.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import as_strided

from divseg_engine.core.compiled import kernel, step
from divseg_gui.canvas.lanes import LANES, add_scaled, blend_colour, blend_shades

# Coverage is a 16-bit fixed-point product of a horizontal and a vertical factor.
_ACROSS, _DOWN = 255, 257
_FULL = _ACROSS * _DOWN
# The normal CDF is tabulated with `_STEPS` entries per sigma, out to `REACH` sigmas.
_STEPS, REACH = 128, 3
_SIGMAS = np.arange(-REACH * _STEPS, REACH * _STEPS + 1) / _STEPS
_NORMAL = np.array([(1 + math.erf(z / math.sqrt(2))) / 2 for z in _SIGMAS])
_SHARES = np.rint(np.outer((_ACROSS, _DOWN), _NORMAL)).astype(np.int64)

_u16, _u32, _u64 = np.uint16, np.uint32, np.uint64


@kernel
def paint_photo(
    frame: np.ndarray,
    region: tuple[int, int, int, int],
    origin: tuple[int, int],
    level: np.ndarray,
    pitch: float,
    sharp: bool,
) -> None:
    """Resample a pyramid level into a region of the frame, bilinearly or, if `sharp`, by nearest
    pixel.

    `level` is (H, 3 * W) uint8 RGB, and each of its pixels is `pitch` screen pixels wide.
    """
    left, top, right, bottom = region
    columns = _sample_positions(left - origin[0], right - left, pitch, level.shape[1] // 3, sharp)
    rows = _sample_positions(top - origin[1], bottom - top, pitch, len(level), sharp)
    start, count = columns[0, 0], len(columns)
    length = 3 * (columns[-1, 1] + 1 - start)
    words = np.zeros(length // 8 + 2, np.uint64)
    # One load, at any pixel's first byte, takes that pixel and the next.
    mixed, pairs = words.view(np.uint8), as_strided(words, (length // 3,), (3,))
    places, shares = (columns[:, 0] - start).astype(np.uint32), columns[:, 2].astype(np.uint32)
    firsts, seconds = np.empty(count, np.uint32), np.empty(count, np.uint32)
    for y in range(len(rows)):
        upper, lower = level[rows[y, 0], 3 * start :], level[rows[y, 1], 3 * start :]
        share, out = _u16(rows[y, 2]), frame[top + y, left:]
        if not (y and rows[y, 0] == rows[y - 1, 0] and share == rows[y - 1, 2]):
            for x in range(length):
                mixed[x] = _u16(upper[x] * _u16(256 - share) + lower[x] * share + 128) >> 8
            for x in range(count):
                pair = pairs[places[x]]
                firsts[x], seconds[x] = _u32(pair), _u32(pair >> _u64(24))
        for x in range(count):
            red_and_blue = _mix(firsts[x], seconds[x], shares[x])
            green = _mix(firsts[x] >> 8, seconds[x] >> 8, shares[x]) & 0xFF
            out[x] = _u32(0xFF000000 | red_and_blue << 16 | green << 8 | red_and_blue >> 16)


@step
def _sample_positions(first: int, count: int, pitch: float, limit: int, sharp: bool) -> np.ndarray:
    """Return (count, 3): each screen pixel's two source pixels, and the second's weight of 256."""
    sources = np.empty((count, 3), np.int64)
    for at in range(count):
        place = (at + first + 0.5) / pitch
        exact = math.floor(place) * 256 if sharp else round((place - 0.5) * 256)
        fixed = min(max(exact, 0), 256 * (limit - 1))
        sources[at, 0], sources[at, 2] = fixed >> 8, fixed & 255
        sources[at, 1] = min((fixed >> 8) + 1, limit - 1)
    return sources


@step
def _mix(first: int, second: int, share: int) -> np.uint32:
    """Interpolate bytes 0 and 2 of two pixels at once."""
    both = _u32((first & 0xFF00FF) * _u32(256 - share) + (second & 0xFF00FF) * share + 0x800080)
    return _u32(both >> 8) & 0xFF00FF


@kernel
def paint_masks(
    frame: np.ndarray,
    region: tuple[int, int, int, int],
    origin: tuple[int, int],
    scale: float,
    stride: int,
    sigma: float,
    snaps: bool,
    dash: tuple[float, float],
    height: int,
    edges: np.ndarray,
    masks: np.ndarray,
    tables: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """Blur each mask by `sigma` screen pixels, and blend the colour for its coverage over the
    frame.

    Only the ends of runs are blurred. Their cumulative sum down each column is the coverage, so the
    cost depends on the outline's length. Every `stride`th column of a mask is sampled. With
    `snaps`, run ends are rounded to screen pixels.

    A row of `masks` holds a box, a range of `edges`, and the indexes of the colour tables for the
    line and for the gaps between dashes. `dash` is the period and the line's share of it. `scratch`
    must hold zeros, somewhat more than the region has pixels, and is zero again afterwards.
    """
    reach = math.ceil(REACH * sigma)
    words = np.zeros(frame.shape[1] // 4 + 4, np.uint64)
    shares = np.empty(frame.shape[1] + 1 + LANES, np.uint16)
    for mask in masks:
        # This box is in the scaled photo, with an extra row and column for the gradients.
        x0 = max(int((mask[0] - stride) * scale) - reach - 1, region[0] - origin[0]) - 1
        y0 = max(int(mask[1] * scale) - reach - 1, region[1] - origin[1]) - 1
        x1 = min(int((mask[2] + stride) * scale) + reach + 2, region[2] - origin[0])
        y1 = min(int(mask[3] * scale) + reach + 2, region[3] - origin[1])
        if x0 + 1 < x1 and y0 + 1 < y1:
            box, own = (x0, y0, x1, y1), edges[mask[4] : mask[5]]
            _blur_run_ends(scratch, box, own, height, scale, stride, sigma, snaps, shares)
            _composite(frame, origin, box, scratch, words, tables, mask[6], mask[7], dash)


@step
def _blur_run_ends(
    changes: np.ndarray,
    box: tuple[int, int, int, int],
    edges: np.ndarray,
    height: int,
    scale: float,
    stride: int,
    sigma: float,
    snaps: bool,
    shares: np.ndarray,
) -> None:
    """Add the vertical derivative of the blurred mask within the box to `changes`."""
    x0, y0, x1, y1 = box
    reach, pitch, steep = REACH * sigma, stride * scale, _STEPS / sigma
    first = max(int((x0 - reach - 1) / pitch), 0)
    at = np.searchsorted(edges, first * stride * (height + 1))
    for sample in range(first, int((x1 + reach + 1) / pitch) + 1):
        top = (sample * stride + stride // 2) * (height + 1)
        while at < len(edges) and edges[at] < top:
            at += 1
        left, right = _snapped(sample * pitch, snaps), _snapped((sample + 1) * pitch, snaps)
        start, end = max(math.floor(left - reach + 0.5), x0), min(int(right + reach + 0.5), x1)
        for x in range(start, end):
            after, before = (x + 0.5 - left) * steep, (x + 0.5 - right) * steep
            shares[_u64(x - start)] = _normal_cdf(0, after) - _normal_cdf(0, before)
        for x in range(LANES):
            shares[_u64(max(end - start, 0) + x)] = 0
        while at < len(edges) and edges[at] <= top + height:
            place, sign, so_far = _snapped((edges[at] - top) * scale, snaps), 1 - 2 * (at & 1), 0
            last = max(int(place + reach + 0.5), y0)
            for y in range(max(math.floor(place - reach + 0.5), y0), min(last + 1, y1)):
                share = _normal_cdf(1, (y + 0.5 - place) * steep)
                gain, so_far = _u16(sign * (share - so_far)), share
                corner = (y - y0) * (x1 - x0) + start - x0
                for x in range(0, end - start, LANES):
                    add_scaled(changes, corner + x, shares, x, gain)
            at += 1


@step
def _snapped(exact: float, snaps: bool) -> float:
    return float(math.ceil(exact - 0.5)) if snaps else exact


@step
def _normal_cdf(axis: int, steps: float) -> int:
    return _SHARES[axis, _u64(min(max(int(steps + REACH * _STEPS + 0.5), 0), 2 * REACH * _STEPS))]


@step
def _composite(
    frame: np.ndarray,
    origin: tuple[int, int],
    box: tuple[int, int, int, int],
    changes: np.ndarray,
    words: np.ndarray,
    tables: np.ndarray,
    line: int,
    gap: int,
    dash: tuple[float, float],
) -> None:
    """Sum `changes` down the columns into coverage, blend its colours, and reset `changes`."""
    x0, y0, x1, y1 = box
    width, pixels, fill = x1 - x0, frame.reshape(-1), tables[line, 255]
    # The spare column comes last in its word, so that each vector of the others fills two words.
    cover = words.view(np.uint16)[3:]
    for x in range(width):
        cover[x] = changes[x]
    for y in range(y0 + 1, y1):
        row, corner = (y - y0) * width, (y + origin[1]) * frame.shape[1] + x0 + origin[0]
        cover[0] += changes[_u64(row)]
        for start in range(1, width, LANES):
            add_scaled(cover, start, changes, row + start, _u16(1))
            first, second = words[_u64(start // 4 + 1)], words[_u64(start // 4 + 2)]
            is_whole = start + LANES <= width
            if not first | second:
                continue
            if is_whole and not ~(first & second):
                if fill:
                    blend_colour(pixels, corner + start, fill)
            elif is_whole and gap == line:
                blend_shades(pixels, corner + start, cover, start, tables, 256 * line)
            else:
                for x in range(start, min(start + LANES, width)):
                    value, table = cover[_u64(x)], line
                    if gap != line and 0 < value < _FULL:
                        # Dashes are counted along the axis that the outline follows most.
                        across = abs(np.int64(value) - np.int64(cover[_u64(x - 1)]))
                        down = abs(np.int16(changes[_u64(row + x)]))
                        phase = (y if across > down else x0 + x) / dash[0]
                        table = line if phase - math.floor(phase) < dash[1] else gap
                    _blend(pixels, _u64(corner + x), tables[_u64(table), _u64(value >> 8)])
    for at in range((y1 - y0) * width):
        changes[at] = 0


@step
def _blend(pixels: np.ndarray, at: np.uint64, colour: int) -> None:
    under, alpha = pixels[at], _u32(colour >> 24)
    rest = _u32(256 - alpha - (alpha >> 7))
    red_and_blue = _u32(_u32(_u32(under & 0xFF00FF) * rest) >> 8) & 0xFF00FF
    green = _u32(_u32(_u32(under & 0xFF00) * rest) >> 8) & 0xFF00
    pixels[at] = _u32(colour + red_and_blue + green) | _u32(0xFF000000)


def warm_up() -> None:
    """Compile the loops, or load them."""
    frame, level = np.zeros((1, 1), np.uint32), np.zeros((1, 3), np.uint8)
    level.flags.writeable = False
    paint_photo(frame, (0, 0, 1, 1), (0, 0), level, 1.0, False)
    arrays = np.zeros(0, np.int64), np.zeros((0, 8), np.int64), frame, np.zeros(0, _u16)
    paint_masks(frame, (0, 0, 1, 1), (0, 0), 1.0, 1, 1.0, False, (1.0, 1.0), 1, *arrays)
