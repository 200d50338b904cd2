"""TV denoising by primal-dual steps: one red-black Gauss-Seidel sweep a step, stopped by the duality gap.

The kernel `denoising` takes many steps in one pass over memory. With the unit field ``p``, each of them is

    new p = the nearest field with |p| <= 1 to  p + dual G u / weight
    r = f - u - weight G'(new p + extrapolation (new p - p))
    u += primal * one red-black Gauss-Seidel sweep on r
"""

import math
import sys

import numpy as np

from fastdeblur._core.monitor import Run
from fastdeblur._core.planes import Source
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
#: An image of more bytes is too large for the cache and for the allocator to keep, so its dual field is dear to store.
_LARGE_IMAGE = 12 << 20
#: So many passes may start afresh, each with all steps so far, before the dual field is stored after all.
_MOST_FRESH_PASSES = 2
#: A plain grey image nearly always passes its first test after so many steps, at this tolerance or a looser one.
_SURE_STEPS, _SURE_TOL = range(8, 40), 1e-3
#: In fewer pixels than this, the steps that are needed are harder to foresee.
_SURE_SIZE = 1 << 16


def denoise(
    problem: Problem, isotropic: bool, run: Run, most_steps: float, source: Source | None = None
) -> Array | None:
    """Sweep until the gap proves that the energy is within ``tol`` of the minimum.

    Sweeps cross a wide flat region or hole only at a fixed speed. None is returned if ``most_steps`` steps do not
    suffice, or are not expected to. With a ``source``, the result may take the place of the data.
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
    sweeps = Sweeps(problem, isotropic, term, grid, run, source)
    while sweeps.steps < most_steps:
        schedule = sizes.schedule(sweeps.steps, min(sweeps.steps + interval, run.max_iter))
        for part in _between_tests(schedule, run):
            energy, gap = sweeps.advance(part)
            lower_bound = max(energy - gap, _LEAST_BOUND * energy, sys.float_info.min)
            if run.record(sweeps.steps, gap / lower_bound, energy):
                return sweeps.image()
        interval = sizes.next_interval(sweeps.steps, run.residual, run.tol)
    sweeps.restore_data()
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
    sweeps.take_only(sizes.schedule(0, steps))
    return sweeps.image()


class Sweeps:
    """The state of the denoiser. Without a term, the problem is plain.

    Most images are done after their first interval. So a large one takes that in a single pass, which stores no dual
    field, and with a source reads the user's pixels and writes ``u`` over the data. If more steps are needed, the next
    pass starts afresh and repeats the earlier ones. The result has the same bits either way.
    """

    def __init__(
        self,
        problem: Problem,
        isotropic: bool,
        term: BoxedTerm | None,
        grid: SweepGrid,
        run: Run,
        source: Source | None = None,
    ) -> None:
        self._grid, self._run, self._isotropic = grid, run, isotropic
        self._weight = min(problem.weight, _MOST_WEIGHT)
        self.steps = 0

        self._f = grid.with_rows_swapped(problem.data)
        self._u: Array | None = None
        self._p: Array | None = None
        self._fresh_passes = _MOST_FRESH_PASSES if self._f.nbytes > _LARGE_IMAGE and run.callback is None else 0
        self._earlier_schedules: list[Array] = []
        self._source = source if grid.row_axis is None else None
        self._data_are_replaced = False

        self._box = self._mask = self._scale = self._background = None
        if term is not None:
            self._box = term.box
            self._mask, self._scale, self._background = map(grid.laid_out, (term.mask, term.scale, term.background))

    def image(self) -> Array:
        """``u``, shaped like the data."""
        if self._source is not None and self._data_are_replaced:
            return self._source.result
        return self._grid.with_rows_swapped(self._own_u())

    def advance(self, schedule: Array) -> tuple[float, float]:
        """Take the steps in as few passes over memory as the window allows. Returns the energy and the duality gap."""
        self.steps += len(schedule)
        if self._p is not None:
            return self._stored_passes(schedule, fresh=False, measures=True)

        self._earlier_schedules.append(schedule)
        if len(self._earlier_schedules) == 1 and self._is_small_and_sure(len(schedule)):
            return self._pass(self._f, self._own_u(), schedule, fresh=True, measures=True)
        all_steps = np.concatenate(self._earlier_schedules)
        if len(self._earlier_schedules) > self._fresh_passes or not self._grid.fits_one_pass(self.steps):
            self.restore_data()
            return self._stored_passes(all_steps, fresh=True, measures=True)
        if self._source is None:
            return self._pass(self._f, self._own_u(), all_steps, fresh=True, measures=True)
        source, self._data_are_replaced = self._source, True
        return self._pass(source.pixels, source.result, all_steps, True, True, (source.shift, source.factor))

    def take_only(self, schedule: Array) -> None:
        """Take the first steps, if no test and no more steps are to follow."""
        if len(schedule) <= self._grid.steps_a_pass:
            self._pass(self._f, self._own_u(), schedule, fresh=True, measures=False)
        else:
            self._stored_passes(schedule, fresh=True, measures=False)

    def restore_data(self) -> None:
        """Put the problem's data back, if ``u`` has replaced them."""
        if self._source is not None and self._data_are_replaced:
            self._source.restore(self._f, self._run.workers)
            self._data_are_replaced = False

    def _is_small_and_sure(self, steps: int) -> bool:
        """A small image gains only a tenth by storing no dual field, so its first test must be all but sure to pass."""
        if self._fresh_passes or self._box is not None or len(self._f) > 1 or self._f.size < _SURE_SIZE:
            return False
        return steps in _SURE_STEPS and steps <= self._grid.steps_a_pass and self._run.tol >= _SURE_TOL

    def _own_u(self) -> Array:
        if self._u is None:
            size = self._f.nbytes
            self._run.workspace.keep("allocator", size, lambda: prime_allocator(3 * size))
            self._u = aligned(self._f.shape, self._f.dtype)
        return self._u

    def _stored_passes(self, schedule: Array, fresh: bool, measures: bool) -> tuple[float, float]:
        grid, u = self._grid, self._own_u()
        self._p = grid.view(self._run.workspace.array("dual", (grid.directions, *grid.stored), u.dtype))
        passes = math.ceil(len(schedule) / grid.steps_a_pass)
        for index in range(passes):
            start, stop = len(schedule) * index // passes, len(schedule) * (index + 1) // passes
            is_first, is_last = start == 0, stop == len(schedule)
            energy, gap = self._pass(self._f, u, schedule[start:stop], fresh and is_first, measures and is_last)
        return energy, gap

    def _pass(
        self, f: Array, u: Array, schedule: Array, fresh: bool, measures: bool, units: tuple[float, float] | None = None
    ) -> tuple[float, float]:
        grid = self._grid
        scratch = self._run.workspace.bytes("window", grid.scratch_size(len(schedule), fresh))
        energy, regulariser_gap, data_gap = denoising.sweep(
            grid.view(f.reshape(grid.stored)),
            grid.view(u.reshape(grid.stored)),
            self._p,
            grid.per_length,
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
            units,
        )
        return energy, max(regulariser_gap, 0) + max(data_gap, 0)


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
