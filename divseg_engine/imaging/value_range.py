"""The range of a deep image's values, without a camera's hot pixels."""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

_SENSOR_PEAK = 1 << 14  # raw data of 10 to 14 bits stays below this in a 16-bit file
_NOISE_SAMPLES = 8192  # about as many pixels are read to estimate the noise

Range = tuple[float, float]


@dataclass(frozen=True)
class HotPixelParameters:
    """How hot pixels are told from bright points of the scene. The values were set by hand."""

    # A pixel is isolated if it is over this many times as bright as any two neighbouring pixels.
    isolated_ratio: float = 2
    # Where all else is noise, isolated pixels are the image's content, such as beads, once they
    # have this many samples. One hot pixel of a colour photo has three.
    min_point_samples: int = 4
    # An image is noise if neither its standard deviation, nor the rise of its brightest pair of
    # pixels above the mean, exceeds these multiples of the noise between nearby pixels.
    max_noise_spread: float = 1.5
    max_noise_peak: float = 6


_PARAMS = HotPixelParameters()


def full_range(parts: Iterable[np.ndarray]) -> Range:
    """Return the values that become black and white, for the strips or frames of one image.

    Isolated bright pixels are left out as hot pixels, unless the image shows nothing else.
    """
    low, saturation, is_noise = math.inf, math.inf, True
    brightest_pair, brightest_unsaturated = -math.inf, -math.inf
    peaks: Counter[float] = Counter()  # These include all values above the brightest pair.
    for part in parts:
        saturation = math.inf if part.dtype.kind == "f" else np.iinfo(part.dtype).max
        low = min(low, part.min().item())
        brightest_pair = max(brightest_pair, _brightest_pair(part))
        peaks.update(part[part > brightest_pair].tolist())
        is_noise = is_noise and _is_noise(part)
        if (unsaturated := part if part.max() < saturation else part[part < saturation]).size:
            brightest_unsaturated = max(brightest_unsaturated, unsaturated.max().item())
    if low >= saturation:  # There is no pixel, or all are saturated.
        return 0, 1 if math.isinf(low) else saturation
    limit = low + _PARAMS.isolated_ratio * (brightest_pair - low)
    isolated = sum(count for peak, count in peaks.items() if peak > limit)
    are_content = brightest_pair == low or (is_noise and isolated >= _PARAMS.min_point_samples)
    high = max({brightest_pair, *(peak for peak in peaks if are_content or peak <= limit)})
    # A saturated patch must not turn the rest of 12-bit data black.
    if high == saturation and low < brightest_unsaturated < _SENSOR_PEAK:
        high = brightest_unsaturated
    margin = max(1.0, abs(low)) * (low == high)
    return low - margin, high + margin


def _brightest_pair(values: np.ndarray) -> float:
    """Return the highest value that two neighbouring pixels both reach, or else the lowest."""
    above, below = values[:-1], values[1:]
    straight = (values[:, 1:], values[:, :-1]), (above, below)
    # A thin line, and the green pixels of a raw colour mosaic, may touch only at their corners.
    diagonal = (above[:, :-1], below[:, 1:]), (above[:, 1:], below[:, :-1])
    lowest = values.min()
    return max(np.minimum(*pair).max(initial=lowest).item() for pair in (*straight, *diagonal))


def _is_noise(values: np.ndarray) -> bool:
    """Return whether each band of an image is only noise, apart from its isolated pixels."""
    for band in np.moveaxis(np.atleast_3d(values), 2, 0):
        brightest = _brightest_pair(band)
        rows = band[:: band.size // _NOISE_SAMPLES + 1]
        samples = np.minimum(rows, brightest, dtype=np.float64)
        # A step of two pixels stays on one colour of a raw mosaic.
        noise = (samples - np.roll(samples, 2, axis=1)).std() / math.sqrt(2)
        spread, peak = samples.std(), brightest - samples.mean()
        if spread > _PARAMS.max_noise_spread * noise or peak > _PARAMS.max_noise_peak * noise:
            return False
    return True
