"""One quick look at a channel. Every search for a defect starts from it, and most end there.

A pixel's *detail* is its distance from the mean of its four neighbours. Its *spike* is how far it lies outside the
range of those neighbours, less the width of that range, or else 0.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from fastdeblur._core.problem import Array
from fastdeblur._kernels import screening

#: How many consecutive pixels share one entry of `Statistics.spike_energies`.
STRETCH = 512
#: The mean squared spike, in squared roughness, below which a warning does not look for impulses. White noise has
#: 0.04, and photographs have less.
ORDINARY_SPIKE_ENERGY = 0.075
#: A sample must stay below this share of that level, which leaves room for its own error.
_SAMPLE_MARGIN = 0.8
#: In noise, the outermost value lies within this many times the roughness of the next one.
_ORDINARY_GAP = 3
#: A sample has at least so many pixels, and at least one stretch in so many.
_LEAST_SAMPLE, _SPARSEST_SAMPLE = 1 << 14, 5
#: An array with fewer pixels is not judged, and a shorter axis gives a pixel too few neighbours.
_FEWEST_PIXELS, _SHORTEST_AXIS = 100, 5
#: For floats of 4 and 8 bytes, the greatest power of two that is well within range, as is its inverse.
_GREATEST_EXPONENT = {4: 120, 8: 1000}


class Statistics(NamedTuple):
    """What one channel's finite pixels show.

    Attributes
    ----------
    low, next_low, next_high, high
        The two least distinct values, and the two greatest.
    all_finite
        Whether no pixel is NaN or infinite.
    size, varied
        How many pixels have a detail, and how many of those details are not 0.
    roughness
        The mean of the details that are not 0. For white noise it is 0.9 standard deviations.
    spike_energies
        For each stretch of pixels, the sum of their squared spikes, in squared ``roughness``.
    workers
        The threads that a further pass over the channel may take.
    """

    low: float
    next_low: float
    next_high: float
    high: float
    all_finite: bool
    size: float
    varied: float
    roughness: float
    spike_energies: Array
    workers: int

    @property
    def span(self) -> float:
        return self.high - self.low

    @property
    def lowest_step(self) -> float:
        """The gap above the least value. In counts it is one photon."""
        return self.next_low - self.low

    @property
    def highest_step(self) -> float:
        """The gap below the greatest value."""
        return self.high - self.next_high

    @property
    def spike_energy(self) -> float:
        return float(self.spike_energies.sum())


def statistics_of(channel: Array, may_sample: bool = False, workers: int = 1) -> Statistics | None:
    """The statistics of a contiguous floating-point array; None if it is tiny or holds fewer than three values.

    With ``may_sample``, a large array is judged by a sample if that looks ordinary.
    """
    steps = neighbour_steps(channel.shape)
    if steps is None:
        return None
    values = channel.reshape(-1)
    outer_values = screening.outer_values(values, workers)
    _, next_low, _, high, _ = outer_values
    if not next_low < high:
        return None
    every = min(values.size // _LEAST_SAMPLE, _SPARSEST_SAMPLE)
    if every % 2 == 0:  # an odd step meets every part of a row
        every -= 1
    if may_sample and every > 1:
        sampled = _measured(values, steps, outer_values, every, workers)
        if _is_ordinary(sampled):
            return sampled
    return _measured(values, steps, outer_values, 1, workers)


def _is_ordinary(sampled: Statistics) -> bool:
    """Whether the sample has no impulses, and no outermost value of the whole array suggests that it missed some."""
    if max(sampled.lowest_step, sampled.highest_step) >= _ORDINARY_GAP * sampled.roughness:
        return False
    return sampled.spike_energy < _SAMPLE_MARGIN * ORDINARY_SPIKE_ENERGY * sampled.varied


def _measured(
    values: Array,
    steps: tuple[int, int],
    outer_values: tuple[float, float, float, float, bool],
    every: int,
    workers: int,
) -> Statistics:
    """The statistics from one stretch in ``every``, scaled to the whole."""
    # A power of two keeps the squares in range, and rounds nothing.
    low, _, _, high, _ = outer_values
    _, exponent = math.frexp(max(high, -low))
    limit = _GREATEST_EXPONENT[values.itemsize]
    scale = 2.0 ** -min(max(exponent, -limit), limit)

    near, far = steps
    pitch = every * STRETCH
    energies = np.empty(math.ceil((values.size - 2 * far) / pitch))
    summed_details, size, varied = screening.compare(values, near, far, scale, STRETCH, pitch, energies, workers)
    roughness = summed_details / max(varied, 1)
    energies *= every / max(roughness * roughness, 1e-200)
    return Statistics(*outer_values, every * size, every * varied, roughness / scale, energies, workers)


def sample_of(array: Array, count: int) -> Array:
    """About this many of an array's values. The step between them is odd, so that it meets every part of a row."""
    step = 2 * (array.size // count // 2) + 1
    if array.flags.c_contiguous:
        return array.reshape(-1)[::step]
    return array.flat[::step]


def plane_axes(shape: tuple[int, ...]) -> list[int]:
    """The axes along which a pixel is compared with its neighbours: the last two that are long enough.

    A camera's bad pixel is in the same place in every slice of a stack, so it stands out only within its slice.
    """
    return [axis for axis, n in enumerate(shape) if n >= _SHORTEST_AXIS][-2:]


@lru_cache(maxsize=64)
def neighbour_steps(shape: tuple[int, ...]) -> tuple[int, int] | None:
    """The shorter and the longer step to a neighbour in the flattened array; None if it is too small to judge."""
    steps = [math.prod(shape[axis + 1 :]) for axis in plane_axes(shape)]
    if math.prod(shape) < _FEWEST_PIXELS or not steps:
        return None
    if len(steps) == 1:  # a signal has its four neighbours in one line
        return steps[0], 2 * steps[0]
    return steps[1], steps[0]
