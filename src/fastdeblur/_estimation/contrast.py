"""Cheap statistics of the data's gradient, taken on a lattice of pixels that a transposed image shares."""

from fastdeblur._core.problem import Problem
from fastdeblur._estimation.sampling import long_axes, odd_step
from fastdeblur._kernels import intensity
from fastdeblur.operators.transforms import three_axes

#: The lattice has about so many points, which tell a mean to a few percent.
_SAMPLES = 1000


def mean_slope(problem: Problem) -> float:
    """The mean of ``|grad f|``."""
    return _slope_statistics(problem)[0]


def slopes_by_axis(problem: Problem) -> tuple[float, ...]:
    """The sum of the squared slopes along each axis."""
    return _slope_statistics(problem)[-len(problem.shape) :]


def _slope_statistics(problem: Problem) -> tuple[float, ...]:
    """The mean slope, followed by the sum of the squared slopes along each of three axes."""
    pixels_per_sample = problem.data[0].size / _SAMPLES
    stride = odd_step(pixels_per_sample ** (1 / max(long_axes(problem.shape), 1)))
    volumes = problem.data.reshape(-1, *three_axes(problem.shape))
    inverse_spacing = three_axes([1 / size for size in problem.spacing])
    return intensity.slopes(volumes, inverse_spacing, stride)
