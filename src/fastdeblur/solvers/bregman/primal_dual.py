"""TV denoising by primal-dual steps: one red-black Gauss-Seidel sweep a step, stopped by the duality gap.

The kernel `denoising` takes many steps in one pass over memory. With the unit field ``p``, each of them is

    new p = the nearest field with |p| <= 1 to  p + dual G u / weight
    r = f - u - weight G'(new p + extrapolation (new p - p))
    u += primal * one red-black Gauss-Seidel sweep on r
"""

import math
import sys

from fastdeblur._core.monitor import Run
from fastdeblur._core.problem import Array, Problem
from fastdeblur._core.workspace import aligned, prime_allocator
from fastdeblur._estimation.contrast import mean_slope
from fastdeblur._kernels import denoising
from fastdeblur.solvers.bregman.boxed_term import BoxedTerm, hole_width, linear_share
from fastdeblur.solvers.bregman.step_sizes import ROUGH, BoxedSteps, PlainSteps
from fastdeblur.solvers.bregman.sweep_grid import SweepGrid

#: Sweeps fill a hole of this width more slowly than transforms do.
_WIDE_HOLE = 16
#: float32 holds this weight, and it has long since flattened any image.
_MOST_WEIGHT = 1e30
#: The stiffness of an image with no slope at all.
_MOST_STIFFNESS = 1e3
#: Early on, the lower bound on the minimum may be negative. The gap is then taken over this share of the energy.
_LEAST_BOUND = 1e-3


def denoise(problem: Problem, isotropic: bool, run: Run, most_steps: float) -> Array | None:
    """Sweep until the gap proves that the energy is within ``tol`` of the minimum.

    Sweeps cross a wide flat region or hole only at a fixed speed. None is returned if ``most_steps`` steps do not
    suffice, or are not expected to.
    """
    if hole_width(problem) >= _WIDE_HOLE:
        return None
    grid, term = SweepGrid(problem, run.workers), BoxedTerm.of(problem)
    stiffness = _stiffness(problem, term)
    if term is None:
        sizes = PlainSteps(grid.diagonal, isotropic)
    else:
        sizes = BoxedSteps(grid.diagonal, isotropic, stiffness, linear_share(problem))
    interval = sizes.first_interval(stiffness, len(problem.data), run.tol)
    if interval > most_steps:
        return None

    # A test costs as much as a few steps, so each comes when the gap is expected to have reached the tolerance.
    sweeps = Sweeps(problem, isotropic, term, grid, run)
    while sweeps.steps < most_steps:
        schedule = sizes.schedule(sweeps.steps, min(sweeps.steps + interval, run.max_iter))
        for part in _between_tests(schedule, run):
            energy, gap = sweeps.advance(part)
            lower_bound = max(energy - gap, _LEAST_BOUND * energy, sys.float_info.min)
            if run.record(sweeps.steps, gap / lower_bound, energy):
                return sweeps.image()
        interval = sizes.next_interval(sweeps.steps, run.residual, run.tol)
    run.workspace.discard("dual", "window")
    return None


def after_steps(problem: Problem, isotropic: bool, run: Run, steps: int) -> Array:
    """``u`` after so many steps, with no test."""
    grid, term = SweepGrid(problem, run.workers), BoxedTerm.of(problem)
    if term is None:
        sizes = PlainSteps(grid.diagonal, isotropic)
    else:  # with no gap to prove, the dual step need not fall
        sizes = BoxedSteps(grid.diagonal, isotropic, _stiffness(problem, term), linear=0.0)
    sweeps = Sweeps(problem, isotropic, term, grid, run)
    sweeps.advance(sizes.schedule(0, steps), measures=False)
    return sweeps.image()


class Sweeps:
    """The state of the denoiser. Without a term, the problem is plain."""

    def __init__(self, problem: Problem, isotropic: bool, term: BoxedTerm | None, grid: SweepGrid, run: Run) -> None:
        self._grid, self._run, self._isotropic = grid, run, isotropic
        self._weight = min(problem.weight, _MOST_WEIGHT)
        self.steps = 0

        f = grid.with_rows_swapped(problem.data)
        run.workspace.keep("allocator", f.nbytes, lambda: prime_allocator(3 * f.nbytes))
        self._u = aligned(f.shape, f.dtype)
        p = run.workspace.array("dual", (grid.directions, *grid.stored), f.dtype)
        self._views = grid.view(f.reshape(grid.stored)), grid.view(self._u.reshape(grid.stored)), grid.view(p)

        self._box = self._mask = self._scale = self._background = None
        if term is not None:
            self._box = term.box
            self._mask, self._scale, self._background = map(grid.laid_out, (term.mask, term.scale, term.background))

    def image(self) -> Array:
        """``u``, laid out like the data."""
        return self._grid.with_rows_swapped(self._u)

    def advance(self, schedule: Array, measures: bool = True) -> tuple[float, float]:
        """Take the steps in as few passes over memory as the window allows. Returns the energy and the duality gap."""
        passes = math.ceil(len(schedule) / self._grid.steps_a_pass)
        for index in range(passes):
            start, stop = len(schedule) * index // passes, len(schedule) * (index + 1) // passes
            energy, slack, defect = self._pass(schedule[start:stop], measures and stop == len(schedule))
        return energy, max(slack, 0) + max(defect, 0)

    def _pass(self, schedule: Array, measures: bool) -> tuple[float, float, float]:
        """Returns the energy, and the regulariser's and the data term's shares of the gap."""
        fresh = self.steps == 0
        self.steps += len(schedule)
        scratch = self._run.workspace.bytes("window", self._grid.scratch_size(len(schedule), fresh))
        return denoising.sweep(
            *self._views,
            self._grid.per_length,
            self._isotropic,
            self._weight,
            schedule,
            fresh,
            measures,
            scratch,
            self._run.workers,
            self._box,
            self._mask,
            self._scale,
            self._background,
        )


def _between_tests(schedule: Array, run: Run) -> list[Array]:
    """The whole schedule; or its single steps, since a callback hears of each."""
    if run.callback is None:
        return [schedule]
    exact = schedule.copy()
    exact[:, ROUGH] = False  # a gap proves nothing after a step with estimated roots
    return [exact[step : step + 1] for step in range(len(exact))]


def _stiffness(problem: Problem, term: BoxedTerm | None) -> float:
    """The weight over the data's mean slope and the data term's curvature. Flat regions grow with it."""
    weight = problem.weight if term is None else problem.weight * term.level
    if weight == 0:
        return 0.0
    return weight / max(mean_slope(problem), weight / _MOST_STIFFNESS)
