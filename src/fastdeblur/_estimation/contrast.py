"""Cheap statistics of the data's gradient, taken on a lattice of pixels that a transposed image shares."""

from fastdeblur._core.problem import Problem
from fastdeblur._kernels import intensity
from fastdeblur.operators.transforms import three_axes

_SAMPLES = 1000


def _slopes(problem: Problem) -> tuple[float, ...]:
    data, shape = problem.data, problem.shape
    stride = int((data.size / len(data) / _SAMPLES) ** (1 / max(1, len(shape) - shape.count(1)))) | 1
    return intensity.slopes(data.reshape(-1, *three_axes(shape)), three_axes([1 / h for h in problem.spacing]), stride)


def mean_slope(problem: Problem) -> float:
    """The mean of ``|grad f|``."""
    return _slopes(problem)[0]


def slopes_by_axis(problem: Problem) -> tuple[float, ...]:
    """The sum of the squared slopes along each axis."""
    return _slopes(problem)[-len(problem.shape) :]
