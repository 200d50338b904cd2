"""Cheap statistics of the data, from which the penalties are set."""

import numpy as np

from fastdeblur.problem import Problem

_SAMPLES = 1000


def mean_slope(problem: Problem) -> float:
    """The mean of ``|grad f|`` over a lattice of pixels, which a transposed image shares."""
    axes = [axis for axis, n in enumerate(problem.shape) if n > 1]
    if not axes:
        return 0.0
    stride = int((problem.data[0].size / _SAMPLES) ** (1 / len(axes))) | 1
    lattice = [slice(0, max(n - 1, 1), stride) for n in problem.shape]
    here = problem.data[(slice(None), *lattice)]
    squares = np.zeros(here.shape, here.dtype)
    for axis in axes:
        ahead = problem.data[(slice(None), *lattice[:axis], slice(1, None, stride), *lattice[axis + 1 :])]
        squares += np.square((ahead - here) / problem.spacing[axis])
    return float(np.sqrt(squares.sum(axis=0)).mean())
