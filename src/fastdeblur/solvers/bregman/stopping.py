"""When the split Bregman loops stop, for data that span 0 to 1.

``python -m bench.fit stopping restart`` refits the constants of the estimate and of the test for flat regions.
"""

import math
from itertools import count
from typing import Protocol

import numpy as np

from fastdeblur._core.monitor import Run
from fastdeblur._core.problem import Array, Problem
from fastdeblur.solvers.bregman.layout import Layout
from fastdeblur.solvers.bregman.regulariser_split import ByRegion

#: The default tolerance of deblurring a photograph, and a scene of flat regions.
DEBLURRING_TOL = 1e-2
_FLAT_TOL = 1e-3

#: Under a high penalty edges stagnate. From this step on, a move stands for more and more that are still to come.
_STAGNATION_STEP = 20.0
#: A move never stands for more than this many, or a converged run could not end.
_MOST_MOVES = 200.0
#: A move outside the regulariser's reach counts this many times the step number, from the given step on.
_FREE_MOVES = 0.8
_FREE_MOVES_STEP = 60.0

#: A scene consists of flat regions if the slope at this quantile is below the given share of the mean slope.
_SLOPE_QUANTILE = 0.7
_FLAT_SHARE = 0.34
#: Under noise of more than this deviation the weight flattens much of a photograph too, so a lower share holds.
_HEAVY_NOISE = 0.05
_NOISY_FLAT_SHARE = 0.17
#: About how many slopes that test looks at.
SLOPE_SAMPLES = 8000
#: A flat scene with a lighter weight than this is a faint one beside a very bright spot, whose edges outweigh all the
#: rest of the energy. So its excess counts more, by at most this factor, and for so many steps.
_BRIGHT_SPOT_WEIGHT = 5e-6
_MOST_EMPHASIS = 30
_EMPHASIS_STEPS = 300
#: The high penalty at the end of a restart leaves small residuals, while the energy goes on falling. That matters below
#: this tolerance. So for that many steps, the excess is at least this share of what the last half of the run gained.
_TIGHT_TOL = 3e-4
_WATCHED_STEPS = 1000
_STILL_TO_GAIN = 0.5

#: The rounding error of a pixel after a step, in units of the precision of its type.
_ROUNDINGS = 30
#: The steps after which an energy no larger than its rounding errors is taken for zero.
_ZERO_ENERGY_STEPS = 100
_EPSILON = {4: float(np.finfo(np.float32).eps), 8: float(np.finfo(np.float64).eps)}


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
    rounding = _Rounding(problem)
    awaits_flatness_test = problem.psf is not None
    flat_scene = False
    lowest_energies = [math.inf]  # after each step
    for step in count(run.iterations + 1):
        energy, excess = iteration.step()
        lowest_energies.append(min(energy, lowest_energies[-1]))

        if awaits_flatness_test and excess <= DEBLURRING_TOL * energy:
            awaits_flatness_test = False
            flat_scene = _is_flat(iteration.image_in_frame(), problem, energy)
            if flat_scene:
                iteration.restart_penalty()
            if flat_scene and run.adapts_tol:
                run.tol = min(run.tol, _FLAT_TOL)
                excess = DEBLURRING_TOL * energy  # so that the run does not end before the restart

        if flat_scene and run.adapts_tol and step < _EMPHASIS_STEPS:
            excess *= _emphasis(problem.weight)
        if flat_scene and run.tol < _TIGHT_TOL and step < _WATCHED_STEPS:
            recent_gain = lowest_energies[len(lowest_energies) // 2] - energy
            excess = max(excess, _STILL_TO_GAIN * recent_gain)

        if run.record(step, rounding.relative_excess(step, energy, excess, run.tol), energy):
            return


def margin_factor(problem: Problem, layout: Layout) -> float:
    """A factor on the estimated excess: the size of ``u`` over the frame's. Margins leave little trace in residuals."""
    return math.prod(layout.domain) / math.prod(problem.shape)


def move_weights(step: int) -> ByRegion:
    """How much a squared move of the regulariser's split variable counts in the estimated excess.

    Under a high penalty, edges stagnate: their moves are small beside the distance left, for as many steps again.
    So does the padding of the grid, which that variable only follows, more slowly still.
    """
    counted = min(max(step / _STAGNATION_STEP, 1), _MOST_MOVES)
    free = _FREE_MOVES * step * min(step / _FREE_MOVES_STEP, 1)
    return ByRegion(counted, free)


def epsilon_of(array: Array) -> float:
    """The relative rounding error of an array's type."""
    return _EPSILON[array.itemsize]


class _Rounding:
    """What rounding errors alone add to the energy."""

    def __init__(self, problem: Problem) -> None:
        error = _ROUNDINGS * epsilon_of(problem.data)
        self._of_data_term = problem.data.size * error**2
        self._of_regulariser = problem.data.size * error * min(problem.weight, 1)
        self._is_float32 = problem.data.itemsize == 4

    def relative_excess(self, step: int, energy: float, excess: float, tol: float) -> float:
        """The excess beyond rounding, over the energy. Raises `PrecisionError` if the run needs float64."""
        energy_is_rounding = energy <= self._of_regulariser
        tol_is_rounding = 0 < tol * energy < self._of_data_term
        if self._is_float32 and (energy_is_rounding or tol_is_rounding):
            raise PrecisionError
        if energy_is_rounding and step >= _ZERO_ENERGY_STEPS:  # a minimum of zero allows no relative accuracy
            return 0.0
        return max(excess - self._of_data_term, 0) / max(energy, self._of_data_term)


def _emphasis(weight: float) -> float:
    if weight * _MOST_EMPHASIS <= _BRIGHT_SPOT_WEIGHT:
        return _MOST_EMPHASIS
    return max(_BRIGHT_SPOT_WEIGHT / weight, 1)


def _is_flat(u: Array, problem: Problem, energy: float) -> bool:
    """Whether the image consists of flat regions, so that a few edges make up most of its slopes."""
    variance = 2 * energy / problem.data.size
    if problem.noise == "poisson":
        variance *= float(problem.data.mean())
    share = _NOISY_FLAT_SHARE if variance > _HEAVY_NOISE**2 else _FLAT_SHARE

    slopes = _sorted_slopes(u)
    return bool(slopes[int(_SLOPE_QUANTILE * len(slopes))] < share * slopes.mean())


def _sorted_slopes(u: Array) -> Array:
    """The norms of the gradient on a lattice of pixels, from the least to the greatest."""
    axes = [axis for axis, n in enumerate(u.shape[1:]) if n > 1]
    stride = int((u[0].size / SLOPE_SAMPLES) ** (1 / max(len(axes), 1)))
    if stride % 2 == 0:
        stride += 1  # an even stride could fall in step with the blocks of a JPEG, or with doubled pixels

    here = [slice(0, max(n - 1, 1), stride) for n in u.shape[1:]]
    squares = np.zeros(u[0][tuple(here)].shape)
    for axis in axes:
        ahead = here.copy()
        ahead[axis] = slice(1, None, stride)
        squares += np.square(u[:, *ahead] - u[:, *here]).sum(axis=0)
    return np.sqrt(np.sort(squares, axis=None))
