"""Fill values: numbers far from all the others, which stand for "no data"."""

from dataclasses import dataclass

import numpy as np

from fastdeblur._core.problem import Array, Problem
from fastdeblur._estimation.defects.statistics import Statistics, statistics_of

#: The magnitudes that file formats and people choose for "no data".
_CUSTOMARY = {10**k - 1 for k in range(3, 10)} | {2**k - less for k in (15, 16, 31, 32) for less in (0, 1)}
#: A value's gap to the others, in widths of their range: far, far for a customary value, and beyond all share.
_FAR, _FAR_IF_CUSTOMARY, _ABSURD = 3.0, 0.25, 1e6
#: A saturated spot of this many pixels has a rim that leaves no gap below it.
_WIDE = 25


@dataclass(frozen=True)
class Fills:
    """The fill values of each channel, and whether their pixels stand alone, as hot or dead ones do."""

    values: tuple[tuple[float, ...], ...]
    scattered: bool

    @property
    def cause(self) -> str:
        values = " and ".join(dict.fromkeys(f"{value:.8g}" for channel in self.values for value in channel))
        if self.scattered:
            return f"the image has hot or dead pixels, or scattered fill values, at {values}, far from all the others"
        return f"the image has a fill value, {values}, far from all the others, which marks blank or missing pixels"

    def pixels(self, planes: Array) -> Array:
        return np.stack([np.isin(channel, values) for channel, values in zip(planes, self.values, strict=True)])


def find_fills(problem: Problem, statistics: list[Statistics | None], thorough: bool) -> Fills | None:
    """Take the outermost values away for as long as they are fill values."""
    found, pixels, pairs = [], 0, 0
    for channel, seen in zip(problem.data, statistics, strict=True):
        values = []
        while seen is not None and (value := _outermost_fill(channel, seen, problem.noise == "poisson")) is not None:
            values.append(value)
            filled = channel == value
            pixels += int(np.count_nonzero(filled))
            pairs += int(np.count_nonzero(filled[..., 1:] & filled[..., :-1]))
            channel = np.where(filled, np.nan, channel)
            seen = statistics_of(channel)
        found.append(tuple(values))
    return Fills(tuple(found), 2 * pairs < pixels) if pixels else None


def _outermost_fill(channel: Array, seen: Statistics, counts: bool) -> float | None:
    others = seen.next_high - seen.next_low
    for value, gap in ((seen.low, seen.next_low - seen.low), (seen.high, seen.high - seen.next_high)):
        customary = abs(value) in _CUSTOMARY
        if not gap > (_FAR_IF_CUSTOMARY if customary else _FAR) * others > 0 or (counts and value == 0):
            continue
        pixels = np.count_nonzero(channel == value)
        if (customary or gap > _ABSURD * others) and (gap > _FAR * others or pixels >= _WIDE):
            return value
        # Any other value may be a level of a drawing, the black round a subject, or a point of light.
        if 1 < pixels < channel.size / 2 and seen.varied > (seen.size - pixels) / 2:
            return value
    return None
