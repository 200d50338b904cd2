"""The residual that the split Bregman loops compare with ``tol``."""

import numpy as np

from fastdeblur.problem import Array, Problem

_EPSILON = {4: float(np.finfo(np.float32).eps), 8: float(np.finfo(np.float64).eps)}


def epsilon_of(array: Array) -> float:
    """The relative rounding error of an array's type."""
    return _EPSILON[array.itemsize]


def rounding_of(image: Array) -> float:
    """The energy that rounding errors alone give to an image of this size and type."""
    return image.size * (30 * epsilon_of(image)) ** 2


def caution_for(problem: Problem) -> float:
    """A factor on the estimated excess. Margins that the data barely see leave little trace in the residuals."""
    return 1.3 if problem.psf is not None and problem.boundary == "unknown" else 1.0


def relative_excess(energy: float, excess: float, rounding: float) -> float:
    """The share of the energy that may lie above the minimum."""
    return max(excess - rounding, 0) / max(energy, rounding)
