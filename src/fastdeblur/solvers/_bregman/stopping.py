"""When the split Bregman loops stop."""

from collections.abc import Callable
from itertools import count

import numpy as np

from fastdeblur.problem import Array, Problem
from fastdeblur.run import Run

#: The steps after which an energy no larger than its rounding errors is taken for zero.
_PATIENCE = 100
_EPSILON = {4: float(np.finfo(np.float32).eps), 8: float(np.finfo(np.float64).eps)}


def epsilon_of(array: Array) -> float:
    """The relative rounding error of an array's type."""
    return _EPSILON[array.itemsize]


def caution_for(problem: Problem) -> float:
    """A factor on the estimated excess. Margins that the data barely see leave little trace in the residuals."""
    return 1.3 if problem.psf is not None and problem.boundary == "unknown" else 1.0


def move_weights(step: int, margins: float) -> tuple[float, float]:
    """How much a squared move of the regulariser's copy counts: where the regulariser does, and where it does not.

    Under a high penalty, edges creep with moves that are small beside the distance left, for about as many steps again.
    So do free margins, which the copy only trails, and more slowly still; their weight rises to ``margins`` a step.
    """
    return min(max(step / 20, 1), 200), step * margins * min(step / 60, 1)


def converge(step: Callable[[], tuple[float, float]], problem: Problem, run: Run) -> None:
    """Take steps, each of which returns the energy and its excess over the minimum, until that is within ``tol``."""
    size, error = problem.data.size, 30 * epsilon_of(problem.data)
    # What rounding errors alone add to the data term, and to the regulariser.
    rounding, roughness = size * error**2, size * error * min(problem.weight, 1)
    for number in count(run.iterations + 1):
        energy, excess = step()
        if number >= _PATIENCE and energy <= roughness:  # a minimum of zero allows no relative accuracy
            excess = 0.0
        if run.record(number, max(excess - rounding, 0) / max(energy, rounding), energy):
            return
