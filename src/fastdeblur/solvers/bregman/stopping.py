"""When the split Bregman loops stop."""

import math
from itertools import count
from typing import Protocol

import numpy as np

from fastdeblur._core.monitor import Run
from fastdeblur._core.problem import Array, Problem
from fastdeblur.solvers.bregman.system import System

#: The default tolerance of deblurring a photograph, and a scene of flat regions.
DEBLURRING_TOL = 1e-2
_FLAT_TOL = 1e-3
SLOPE_SAMPLES = 8000
#: A scene whose `_evenness` is below this consists of flat regions.
_FLAT = 0.3
#: The steps after which an energy no larger than its rounding errors is taken for zero.
_ZERO_ENERGY_STEPS = 100
_EPSILON = {4: float(np.finfo(np.float32).eps), 8: float(np.finfo(np.float64).eps)}


def epsilon_of(array: Array) -> float:
    """The relative rounding error of an array's type."""
    return _EPSILON[array.itemsize]


def safety_factor(problem: Problem, system: System) -> float:
    """A factor on the estimated excess. Margins leave little trace in the residuals, least if they only follow."""
    if problem.psf is None or problem.boundary != "unknown":
        return 1.0
    return max(1.0 if system.fits_margins else 1.3, math.prod(system.domain) / math.prod(problem.shape))


def move_weights(step: int) -> tuple[float, float]:
    """How much a squared move of the split variable counts: where the regulariser does, and where it does not.

    Under a high penalty, edges stagnate: their moves are small beside the distance left, for as many steps again.
    So do free margins, which that variable only follows, more slowly still; their weight grows with the steps.
    """
    return min(max(step / 20, 1), 200), 0.7 * step * min(step / 60, 1)


class PrecisionError(Exception):
    """The rounding errors of float32 would hide whether the run has converged."""


class Iterating(Protocol):
    """The state of a loop."""

    def step(self) -> tuple[float, float]:
        """Take one step. Returns the energy, and an estimate of how far it lies above the minimum."""

    def image_in_frame(self) -> Array:
        """A view of ``u``, shaped like the data."""

    def restart_penalty(self) -> None:
        """Take the regulariser's penalty back to a low value, from which it rises again."""


def converge(iteration: Iterating, problem: Problem, run: Run) -> None:
    """Take steps until the energy is within ``tol`` of the minimum.

    The energy hardly tells a sharp edge from a soft one. In a photograph the lost texture outweighs that error, but in
    a scene of flat regions it is all that is left. So once such a scene shows, its penalty starts again, which
    sharpens the edges, and its default tolerance falls.
    """
    size, error = problem.data.size, 30 * epsilon_of(problem.data)
    # What rounding errors alone add to the data term, and to the regulariser.
    rounding, roughness = size * error**2, size * error * min(problem.weight, 1)
    undecided, restarted, lowest = problem.psf is not None, False, [math.inf]
    share = 1.0
    for number in count(run.iterations + 1):
        energy, excess = iteration.step()
        if undecided and excess <= DEBLURRING_TOL * energy:
            undecided, evenness = False, _evenness(iteration.image_in_frame())
            if restarted := evenness < (_FLAT / 2 if _is_noisy(problem, energy) else _FLAT):
                iteration.restart_penalty()
                if run.adapts_tol:
                    run.tol, excess = min(run.tol, _FLAT_TOL), max(excess, DEBLURRING_TOL * energy)
                    # The edges of a very bright spot outweigh all the rest of the energy.
                    share = min(max(evenness / 0.03, problem.weight / 5e-6, 0.03), 1)
        if number < 300:
            excess /= share
        lowest.append(min(energy, lowest[-1]))
        if restarted and not run.adapts_tol and run.tol < 3e-4 and number < 1000:
            # The high penalty at the end of that rise leaves small residuals, while the energy goes on falling.
            excess = max(excess, 0.5 * (lowest[len(lowest) // 2] - energy))
        if problem.data.itemsize == 4 and (0 < run.tol * energy < rounding or energy <= roughness):
            raise PrecisionError
        if number >= _ZERO_ENERGY_STEPS and energy <= roughness:  # a minimum of zero allows no relative accuracy
            excess = 0.0
        if run.record(number, max(excess - rounding, 0) / max(energy, rounding), energy):
            return


def _is_noisy(problem: Problem, energy: float) -> bool:
    """Whether the noise exceeds a twentieth of the range. The weight then flattens much of a photograph, too."""
    variance = 2 * energy / problem.data.size * (float(problem.data.mean()) if problem.noise == "poisson" else 1)
    return variance > 0.05**2


def _evenness(u: Array) -> float:
    """The slope that three pixels in ten exceed, over the mean slope."""
    moving = [n > 1 for n in u.shape[1:]]
    stride = int((u[0].size / SLOPE_SAMPLES) ** (1 / max(sum(moving), 1))) | 1
    here = [slice(0, -1 if moves else None, stride) for moves in moving]
    squares = np.zeros(u[0, *here].shape)
    for axis in np.flatnonzero(moving):
        ahead = [slice(1, None, stride) if k == axis else part for k, part in enumerate(here)]
        squares += np.square(u[:, *ahead] - u[:, *here]).sum(axis=0)
    slopes = np.sqrt(np.sort(squares, axis=None))
    return float(slopes[7 * len(slopes) // 10] / slopes.mean()) if slopes[-1] else 1.0
