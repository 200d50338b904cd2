"""Fill values: numbers far from all the others, which stand for "no data"."""

from dataclasses import dataclass

import numpy as np

from fastdeblur._core.problem import Array, Problem
from fastdeblur._estimation.defects.statistics import Statistics, statistics_of

#: The magnitudes that file formats and people choose for "no data": rows of nines, and the limits of the integers.
_CUSTOMARY = {10**k - 1 for k in range(3, 10)} | {2**k - less for k in (15, 16, 31, 32) for less in (0, 1)}
#: A gap of this many times the range of the other values leaves them a digit at most in float32. No scene has it.
_ABSURD_GAP = 1e6

# Fitted by the study "fill-values".
#: The least gap to the other values, in widths of their range: for any value, and for a customary one.
_FAR_GAP, _CUSTOMARY_GAP = 3.0, 0.25
#: A saturated spot of this many pixels has a rim, which leaves no gap below it.
_WIDE_SPOT = 25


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


def find_fills(problem: Problem, channel_statistics: list[Statistics | None], thorough: bool) -> Fills | None:
    """Take the outermost values away for as long as they are fill values."""
    found = []
    pixels = adjacent_pairs = 0
    for channel, statistics in zip(problem.data, channel_statistics, strict=True):
        values = []
        while statistics is not None and (value := _outermost_fill(channel, statistics)) is not None:
            values.append(value)
            is_filled = channel == value
            pixels += int(np.count_nonzero(is_filled))
            adjacent_pairs += int(np.count_nonzero(is_filled[..., 1:] & is_filled[..., :-1]))
            channel = np.where(is_filled, np.nan, channel)
            statistics = statistics_of(channel)
        found.append(tuple(values))
    if not pixels:
        return None
    return Fills(tuple(found), scattered=adjacent_pairs < pixels / 2)


def _outermost_fill(channel: Array, statistics: Statistics) -> float | None:
    inner_range = statistics.next_high - statistics.next_low
    if not inner_range > 0:
        return None
    for value, gap in ((statistics.low, statistics.lowest_step), (statistics.high, statistics.highest_step)):
        if _is_fill(channel, value, gap / inner_range, statistics):
            return value
    return None


def _is_fill(channel: Array, value: float, gap: float, statistics: Statistics) -> bool:
    """Whether an outermost value is a fill value. Its gap to the next one is in widths of the others' range."""
    is_customary = abs(value) in _CUSTOMARY
    is_far = gap > _FAR_GAP
    if gap > _ABSURD_GAP or (is_customary and is_far):
        return True
    if not is_far and not (is_customary and gap > _CUSTOMARY_GAP):
        return False
    pixels = np.count_nonzero(channel == value)
    if is_customary and pixels >= _WIDE_SPOT:
        return True
    # Any other value may be a point of light, the black round a subject, or a level of a drawing.
    is_point = pixels == 1
    is_ground = pixels >= channel.size / 2
    is_drawing = statistics.varied <= (statistics.size - pixels) / 2
    return not (is_point or is_ground or is_drawing)
