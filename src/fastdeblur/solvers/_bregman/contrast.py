"""Cheap statistics of the data's gradient, taken on a lattice of pixels that a transposed image shares."""

import numpy as np

from fastdeblur.problem import Array, Problem

_SAMPLES = 1000


def _squared_slopes(problem: Problem) -> list[Array]:
    """For each axis, the square of the slope at the lattice, summed over the channels."""
    stride = int((problem.data[0].size / _SAMPLES) ** (1 / max(1, sum(n > 1 for n in problem.shape)))) | 1
    lattice = [slice(0, max(n - 1, 1), stride) for n in problem.shape]
    here = problem.data[:, *lattice]
    squares = []
    for axis, (n, h) in enumerate(zip(problem.shape, problem.spacing, strict=True)):
        slope = problem.data[:, *lattice[:axis], slice(int(n > 1), None, stride), *lattice[axis + 1 :]] - here
        slope *= slope
        squares.append((slope[0] if len(slope) == 1 else slope.sum(axis=0)) / (h * h))
    return squares


def mean_slope(problem: Problem) -> float:
    """The mean of ``|grad f|``."""
    first, *others = _squared_slopes(problem)
    return float(np.sqrt(sum(others, first)).sum(dtype=np.float64)) / first.size


def slopes_by_axis(problem: Problem) -> list[float]:
    """The sum of the squared slopes along each axis."""
    return [float(squares.sum(dtype=np.float64)) for squares in _squared_slopes(problem)]
