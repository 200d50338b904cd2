"""One quick look at a channel. Every search for a defect starts from it, and most end there."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from fastdeblur._core.problem import Array
from fastdeblur._kernels import screening

#: How many consecutive pixels share one entry of `Statistics.spikes`.
STRETCH = 512
#: The mean squared spike up to which there are no impulses to speak of. White noise has 0.04, and photographs less.
ORDINARY = 0.075
#: The fewest pixels of a sample.
_LEAST_SAMPLE = 1 << 14
#: An axis shorter than this gives a pixel too few neighbours.
_SHORTEST_AXIS = 5


class Statistics(NamedTuple):
    """What one channel's finite pixels show. A pixel's *detail* is its distance from the mean of four neighbours.

    Attributes
    ----------
    low, next_low, next_high, high
        The two least distinct values, and the two greatest.
    finite
        Whether all pixels are.
    size, varied
        How many pixels have a detail, and how many of those details are not 0.
    roughness
        The mean of the details that are not 0. For white noise it is 0.9 standard deviations.
    spikes
        For each stretch of pixels, the squares of how far they stand out from their neighbours, in ``roughness``.
    """

    low: float
    next_low: float
    next_high: float
    high: float
    finite: bool
    size: float
    varied: float
    roughness: float
    spikes: Array

    @property
    def span(self) -> float:
        return self.high - self.low


def statistics_of(channel: Array, quick: bool = False) -> Statistics | None:
    """The statistics of a contiguous floating-point array; None if it is tiny or holds fewer than three values.

    If ``quick``, a large array whose outer values and sampled spikes are ordinary is judged by that sample.
    """
    values, steps = channel.reshape(-1), neighbour_steps(channel.shape)
    if steps is None:
        return None
    low, next_low, next_high, high, _ = outer = screening.outer_values(values)
    if not next_low < high:
        return None
    if quick and (every := min(values.size // _LEAST_SAMPLE, 6) - 1 | 1) > 1:  # odd, to meet every part of a row
        seen = _compared(values, steps, outer, every)
        if (
            max(next_low - low, high - next_high) < 3 * seen.roughness
            and seen.spikes.sum() < 0.8 * ORDINARY * seen.varied
        ):
            return seen
    return _compared(values, steps, outer, 1)


def _compared(
    values: Array, steps: tuple[int, int], outer: tuple[float, float, float, float, bool], every: int
) -> Statistics:
    """The statistics from one stretch in ``every``, scaled to the whole."""
    # A power of two keeps the squares in range, and rounds nothing.
    limit = 120 if values.itemsize == 4 else 1000
    scale = 2.0 ** -min(max(math.frexp(max(outer[3], -outer[0]))[1], -limit), limit)
    spikes = np.empty(-(-(values.size - 2 * steps[1]) // (every * STRETCH)))
    details, size, varied = screening.compare(values, *steps, scale, STRETCH, every * STRETCH, spikes)
    roughness = details / max(varied, 1)
    spikes *= every / max(roughness * roughness, 1e-200)
    return Statistics(*outer, every * size, every * varied, roughness / scale, spikes)


def plane_axes(shape: tuple[int, ...]) -> list[int]:
    """The axes along which a pixel is compared with its neighbours: the last two that are long enough.

    A camera's bad pixel is in the same place in every slice of a stack, so it stands out only within its slice.
    """
    return [axis for axis, n in enumerate(shape) if n >= _SHORTEST_AXIS][-2:]


@lru_cache(maxsize=64)
def neighbour_steps(shape: tuple[int, ...]) -> tuple[int, int] | None:
    """The shorter and the longer step to a neighbour in the flattened array; None if it is too small to judge."""
    steps = [math.prod(shape[axis + 1 :]) for axis in plane_axes(shape)]
    if math.prod(shape) < 100 or not steps:
        return None
    return (steps[1], steps[0]) if len(steps) == 2 else (steps[0], 2 * steps[0])
