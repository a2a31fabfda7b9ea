"""Tone mapping: from samples of any depth to 8 bits, with levels, brightness and contrast."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from divseg_engine.imaging.display import Display
from divseg_engine.imaging.value_range import Range, full_range

_STRIP_PIXELS = 1 << 18  # few enough for the temporary copies to stay in the CPU's cache

_FLOAT_MARKER = 3e38  # GIS programs mark missing pixels with the ends of float32's range


@dataclass(frozen=True)
class ToneParameters:
    """The tuned numbers of tone mapping.

    Where no reason is given, the value was set by hand.
    """

    # Statistics are taken from about this many pixels.
    sampled_pixels: int = 250_000
    # Auto levels clip this percentage of the pixels at each end.
    clipped_percent: float = 0.5
    # How often the gamma is halved at the highest brightness.
    brightness_stops: float = 2.5
    # How often the slope is doubled at the highest contrast.
    contrast_stops: float = 3.0
    # A photo is dark if its 99th percentile, or else its median, is below these levels.
    dark_highlights: int = 96
    dark_median: int = 24
    # A photo is faint if its 1st and 99th percentiles are closer than this.
    faint_range: int = 48


_PARAMS = ToneParameters()


class ToneStatistics(NamedTuple):
    """What tone mapping needs to know of an image: each band's range, and some of its pixels."""

    ranges: list[Range]
    subsample: np.ndarray


@dataclass(frozen=True)
class ToneMapper:
    """Maps (H, W, bands) samples to 8 bits. It caches their statistics, so a redraw is quick."""

    values: np.ndarray
    # Real colours share one range, so that hues stay. Other bands each have their own.
    linked: bool = True
    inverted: bool = False
    no_data: float | None = None
    # (H, W). These pixels have no value, whatever is stored for them.
    absent: np.ndarray | None = None
    # The values that become black and white, where several images must share them.
    span: Range | None = None
    # Returns the statistics to use in place of this image's own, for the planes of a stack.
    shared: Callable[[], ToneStatistics] | None = None

    def to_bytes(self, display: Display, step: int = 1) -> np.ndarray:
        """Return every `step`th row and column as uint8."""
        values = self.values[::step, ::step]
        if values.dtype == np.uint8 and not (display.changes_tones or self.inverted):
            return values
        ranges = self._clipped_ranges if display.auto_levels else self._full_ranges
        curves = [_ToneCurve(span, self.inverted, self.no_data, display) for span in ranges]
        # Contrast pivots on the mean, so that a dark photo does not just get darker.
        pivot = self._mean_level(curves) if display.contrast else 0.5
        if values.dtype == np.uint8:
            import cv2

            table = np.dstack([curve.levels(np.arange(256), pivot) for curve in curves])
            return np.atleast_3d(cv2.LUT(values, table))
        result = np.empty(values.shape, np.uint8)
        for band, curve in enumerate(curves):
            curve.fill(result[..., band], values[..., band], pivot)
        if self.absent is not None:
            result[self.absent[::step, ::step]] = 0
        return result

    @property
    def value_range(self) -> Range:
        """The values that become black and white, if all bands share them."""
        return self._full_range(self.values)

    @property
    def statistics(self) -> ToneStatistics:
        return ToneStatistics(self._full_ranges, self._subsample)

    @cached_property
    def _full_ranges(self) -> list[Range]:
        if self.values.dtype == np.uint8:
            return [(0, 255)] * self.values.shape[2]
        if self.shared and not self.span:
            return self.shared().ranges
        spans = [self.span or self._full_range(part) for part in self._parts(self.values)]
        return self._for_each_band(spans)

    @cached_property
    def _clipped_ranges(self) -> list[Range]:
        """The range of each band under auto levels."""
        ranges = []
        for part, full in zip(self._parts(self._subsample), self._full_ranges, strict=False):
            valid = part[_is_valid(part, self.no_data)].astype(np.float64)
            ends = _PARAMS.clipped_percent, 100 - _PARAMS.clipped_percent
            low, high = np.percentile(valid, ends) if valid.size else full
            if low >= high:  # A few outliers are the photo's only content.
                low, high = full if self.shared else self._full_range(self.values)
            ranges.append((low, high))
        return self._for_each_band(ranges)

    @cached_property
    def _subsample(self) -> np.ndarray:
        if self.shared:
            return self.shared().subsample
        subsample = _subsampled(self.values)
        if self.absent is not None and (present := ~_subsampled(self.absent)).any():
            return subsample[present][None]
        return np.ascontiguousarray(subsample)

    def _mean_level(self, curves: list["_ToneCurve"]) -> float:
        return float(
            np.mean([c.normalised(self._subsample[..., n]).mean() for n, c in enumerate(curves)])
        )

    def _parts(self, values: np.ndarray) -> list[np.ndarray]:
        return [values] if self.linked else list(np.moveaxis(values, 2, 0))

    def _for_each_band(self, ranges: list[Range]) -> list[Range]:
        return ranges * (self.values.shape[2] // len(ranges))

    def _full_range(self, values: np.ndarray) -> Range:
        return full_range(self._valid_strips(values))

    def _valid_strips(self, values: np.ndarray) -> Iterator[np.ndarray]:
        """Yield strips in which the lowest valid value stands in for the missing ones."""
        for rows in strips(values):
            overlapping = slice(rows.start, rows.stop + 1)  # so that no neighbours are parted
            strip = values[overlapping]
            valid = _is_valid(strip, self.no_data)
            if self.absent is not None:
                valid[self.absent[overlapping]] = False
            if valid.any():
                yield strip if valid.all() else np.where(valid, strip, strip[valid].min())


def _is_valid(values: np.ndarray, no_data: float | None) -> np.ndarray:
    valid = np.ones(values.shape, bool)
    with np.errstate(over="ignore"):
        if values.dtype.kind == "f":
            valid = np.abs(values) < _FLOAT_MARKER
        return valid if no_data is None else valid & (values != no_data)


@dataclass(frozen=True)
class _ToneCurve:
    """The mapping of one band. The ends of `span` become black and white."""

    span: Range
    inverted: bool
    no_data: float | None
    display: Display

    def normalised(self, values: np.ndarray) -> np.ndarray:
        """Return values in 0..1, before contrast. Brightness is a gamma, so it clips nothing."""
        low, high = self.span
        with np.errstate(over="ignore", invalid="ignore"):
            normalised = ((values.astype(np.float64) - low) / (high - low)).clip(0, 1)
            normalised = 1 - normalised if self.inverted else normalised
            if self.no_data is not None:
                normalised[values == self.no_data] = 0
        normalised[np.isnan(normalised)] = 0
        if not self.display.brightness:
            return normalised
        gamma = 2 ** (-_PARAMS.brightness_stops * self.display.brightness)
        return normalised.astype(np.float32) ** gamma

    def levels(self, values: np.ndarray, pivot: float) -> np.ndarray:
        """Return uint8 levels. Contrast leaves the normalised value `pivot` unchanged."""
        normalised = self.normalised(values)
        if self.display.contrast:
            slope = 2 ** (_PARAMS.contrast_stops * self.display.contrast)
            normalised = ((normalised - pivot) * slope + pivot).clip(0, 1)
        return np.rint(normalised * 255).astype(np.uint8)

    def fill(self, result: np.ndarray, values: np.ndarray, pivot: float) -> None:
        """Write the `levels` of (H, W) values into `result`, with a lookup table for 16 bits."""
        table = None
        if values.dtype in (np.uint16, np.int16):
            table = self.levels(np.arange(1 << 16, dtype=np.uint16).view(values.dtype), pivot)
        for rows in strips(values):
            strip = values[rows]
            result[rows] = self.levels(strip, pivot) if table is None else table.take(strip)


def strips(values: np.ndarray) -> Iterator[slice]:
    """Yield slices of rows that are small enough to convert at once."""
    rows = max(1, _STRIP_PIXELS // values.shape[1])
    return (slice(top, min(top + rows, len(values))) for top in range(0, len(values), rows))


def exposure_problem(pixels: np.ndarray) -> str:
    """Return "dark" or "faint" for an 8-bit photo that is so, and otherwise ""."""
    red, green, blue = bands = np.moveaxis(_subsampled(pixels), 2, 0).copy()
    median, high = _percentiles(np.maximum(np.maximum(red, green), blue), 50, 99)
    if high < _PARAMS.dark_highlights or median < _PARAMS.dark_median:
        return "dark"
    return "faint" if np.ptp(_percentiles(bands, 1, 99)) < _PARAMS.faint_range else ""


def _percentiles(levels: np.ndarray, *percents: float) -> np.ndarray:
    """Return percentiles of uint8 values from a histogram, which beats `np.percentile` in speed."""
    below = np.bincount(levels.ravel()).cumsum()
    return np.searchsorted(below, np.multiply(percents, levels.size / 100))


def _subsampled(values: np.ndarray) -> np.ndarray:
    step = math.ceil(math.sqrt(values.shape[0] * values.shape[1] / _PARAMS.sampled_pixels))
    return values[::step, ::step]
