"""TV denoising by primal-dual steps: one red-black Gauss-Seidel sweep a step, stopped by the duality gap."""

import math
from typing import Any

import numpy as np

from fastdeblur._core.monitor import Run
from fastdeblur._core.problem import Array, Problem
from fastdeblur._core.workspace import aligned, prime_allocator
from fastdeblur._estimation.contrast import mean_slope
from fastdeblur._kernels import denoising
from fastdeblur.solvers.bregman.boxed_term import BoxedTerm, hole_width, linear_share
from fastdeblur.solvers.bregman.memory import OBJECTS, most_threads
from fastdeblur.solvers.bregman.step_sizes import BoxedSteps, PlainSteps

#: A thread's window on the arrays may take this much memory, or its share of half an image.
_WINDOW_BYTES = 2 << 20
#: The slabs that a window holds for two steps. One that holds every slab has room for any number of steps.
_SMALLEST_WINDOW = 8
#: Rows shorter than this spend more time on their ends than on their pixels.
_SHORT_ROW = 48
#: Pixel updates between two returns to Python, which is where Ctrl-C is felt.
_UPDATES_A_PASS = 2e8
#: Sweeps fill a hole of this width more slowly than transforms do.
_WIDE_HOLE = 16


class Grid:
    """A problem's axes as the kernel takes them: (Z, Y, X). An image is Z by X, and a signal is X alone."""

    def __init__(self, problem: Problem, workers: int) -> None:
        axes = [(n, 1 / h) for n, h in zip(problem.shape, problem.spacing, strict=True)]
        #: The axis that changes places with the last in a copy of each array, if any.
        self.rows = rows = _axis_of_rows(problem)
        if rows is not None:
            axes[rows], axes[-1] = axes[-1], axes[rows]
        axes = [axis for axis in axes if axis[0] > 1] or [(1, 1.0)]
        z, y, x = {1: [(1, 0.0), (1, 0.0), axes[0]], 2: [axes[0], (1, 0.0), axes[-1]], 3: axes}[len(axes)]
        self.stored = (len(problem.data), z[0], y[0], x[0])
        # The window moves along Z, so that should be the longer axis.
        self._swapped = y[0] > z[0]
        z, y = (y, z) if self._swapped else (z, y)
        self.shape, self.per_length = (len(problem.data), z[0], y[0], x[0]), (x[1], z[1], y[1])
        self.directions, self._itemsize, self._workers = max(len(axes), 2), problem.data.itemsize, workers
        self.diagonal = 2 * math.hypot(*self.per_length) ** 2
        self._boxed, self._counts = not problem.plain, problem.noise == "poisson"

        arrays = 2 + self.directions + 2 * self._counts
        slabs = max(_WINDOW_BYTES / problem.data.nbytes, 0.5 / workers) * z[0] / arrays
        most = min(64 if z[0] <= max(slabs, _SMALLEST_WINDOW) else slabs / 2 - 1, _UPDATES_A_PASS / problem.data.size)
        # Each thread repeats some of its neighbours' work, the more the longer the pass.
        self.steps_a_pass = max(1, int(most if workers == 1 else min(most, z[0] / workers / 8)))

    def turned(self, array: Array) -> Array:
        """The kernel's view of an array that ends in the stored shape."""
        return array.swapaxes(-3, -2) if self._swapped else array

    def with_rows_swapped(self, array: Array) -> Array:
        """To or from the stored order of the axes."""
        return array if self.rows is None else np.ascontiguousarray(array.swapaxes(1 + self.rows, -1))

    def laid_out(self, array: Array | None) -> Array | None:
        """The kernel's form of a number, or of a contiguous array like the data or like one of its channels."""
        if array is None:
            return None
        if array.ndim == 0:
            return np.broadcast_to(np.full(self.shape[-1], array), self.shape)
        turned = self.turned(self.with_rows_swapped(array).reshape(-1, *self.stored[1:]))
        return turned if turned.shape == self.shape else np.broadcast_to(turned, self.shape)

    def room(self, steps: int, fresh: bool) -> int:
        """The bytes of scratch memory for one pass."""
        term = self._boxed, self._counts
        return denoising.room(self.shape, self.directions, self._itemsize, steps, fresh, self._workers, *term)


class Sweeps:
    """The state of the denoiser. Without a term, the problem is plain."""

    def __init__(self, problem: Problem, isotropic: bool, term: BoxedTerm | None, grid: Grid, run: Run) -> None:
        self._grid, self._run, self._isotropic, f = grid, run, isotropic, grid.with_rows_swapped(problem.data)
        self._weight = min(problem.weight, 1e30)  # float32 holds this, and it has long since flattened any image
        run.workspace.keep("room", f.nbytes, lambda: prime_allocator(3 * f.nbytes))
        self._u = aligned(f.shape, f.dtype)
        p = run.workspace.array("dual", (grid.directions, *grid.stored), f.dtype)
        self._arrays = grid.turned(f.reshape(grid.stored)), grid.turned(self._u.reshape(grid.stored)), grid.turned(p)
        self._term: tuple[Any, ...] = ()
        if term is not None:
            self._term = term.box, *map(grid.laid_out, (term.mask, term.scale, term.background))
        self.steps = 0

    def image(self) -> Array:
        """``u``, laid out like the data."""
        return self._grid.with_rows_swapped(self._u)

    def advance(self, schedule: Array, measure: bool = True) -> tuple[float, float]:
        """Take the steps in as few passes over memory as the window allows. Returns the energy and the duality gap."""
        grid, run = self._grid, self._run
        problem = *self._arrays, grid.per_length, self._isotropic, self._weight
        passes = -(-len(schedule) // grid.steps_a_pass)
        for index in range(passes):
            rows = schedule[len(schedule) * index // passes : len(schedule) * (index + 1) // passes]
            fresh, measures = self.steps == 0, measure and index == passes - 1
            scratch = run.workspace.bytes("window", grid.room(len(rows), fresh))
            energy, slack, defect = denoising.sweep(*problem, rows, fresh, measures, scratch, run.workers, *self._term)
            del scratch  # so that it is freed before a larger window is made
            self.steps += len(rows)
        return energy, max(slack, 0) + max(defect, 0)


def _axis_of_rows(problem: Problem) -> int | None:
    """The axis to take for the rows, if the last is so short that a copy pays."""
    shape = problem.shape
    return shape.index(max(shape)) if 1 < shape[-1] < min(_SHORT_ROW, max(shape) / 2) else None


def _stiffness(problem: Problem, term: BoxedTerm | None) -> float:
    weight = problem.weight * (1 if term is None else term.level)
    return weight and weight / max(mean_slope(problem), 1e-3 * weight)


def memory(problem: Problem) -> int:
    """The bytes that a solve by sweeps allocates, on any number of threads."""
    grids = [Grid(problem, workers) for workers in range(1, most_threads(problem) + 1)]
    windows = max(grid.room(steps, False) for grid in grids for steps in {1, grid.steps_a_pass})
    images = 1 + grids[0].directions  # u and the dual field
    if problem.noise == "poisson":
        images += 2  # the scale of the steps, and the background
    if grids[0].rows is not None:
        images += 2 if problem.plain else 5  # transposed copies
    return OBJECTS + images * problem.data.nbytes + windows


def predict(problem: Problem, isotropic: bool, run: Run, steps: int | None) -> Array:
    """``u`` after so many steps; with None, after the fewest that tell a good weight from a poor one."""
    grid, term = Grid(problem, run.workers), None if problem.plain else BoxedTerm.of(problem)
    traits = grid.diagonal, isotropic, len(problem.data)
    if term is None:  # the sizes of its steps do not depend on the stiffness
        schedule = PlainSteps(0.0, *traits).schedule(0, steps or 8, math.inf)
    else:
        # A fit that lags behind its data makes a heavy weight look better than it is. Shorter dual steps lag less, and
        # with no gap to prove they need not fall.
        sizes = BoxedSteps(0.7 * _stiffness(problem, term), *traits, 0.0, 0, problem.noise == "poisson")
        schedule = sizes.schedule(0, steps or 18, math.inf)
    sweeps = Sweeps(problem, isotropic, term, grid, run)
    sweeps.advance(schedule, measure=False)
    return sweeps.image()


def denoise(problem: Problem, isotropic: bool, run: Run, most_steps: float) -> Array | None:
    """Sweep until the gap proves that the energy is within ``tol`` of the minimum.

    Sweeps cross a wide flat region or hole only at a fixed speed. None is returned if ``most_steps`` steps do not
    suffice, or are not expected to.
    """
    if (hole := hole_width(problem)) >= _WIDE_HOLE:
        return None
    grid, term = Grid(problem, run.workers), None if problem.plain else BoxedTerm.of(problem)
    traits = _stiffness(problem, term), grid.diagonal, isotropic, len(problem.data)
    if term is None:
        sizes = PlainSteps(*traits)
    else:
        sizes = BoxedSteps(*traits, linear_share(problem), hole, problem.noise == "poisson")
    if sizes.first_interval(run.tol) > most_steps:
        return None
    u = _converge(Sweeps(problem, isotropic, term, grid, run), sizes, run, most_steps)
    if u is None:
        run.workspace.discard("dual", "window")
    return u


def _converge(sweeps: Sweeps, sizes: PlainSteps, run: Run, most_steps: float) -> Array | None:
    # A test costs as much as a few steps, so each comes when the gap is expected to have reached the tolerance.
    wanted, residual = sizes.first_interval(run.tol), math.inf
    while sweeps.steps < most_steps:
        schedule = sizes.schedule(sweeps.steps, min(sweeps.steps + wanted, run.max_iter), residual)
        # A callback hears of every step, and a gap proves nothing after a rough one.
        for rows in (schedule * [1, 1, 1, 1, 0])[:, None] if run.callback else [schedule]:
            energy, gap = sweeps.advance(rows)
            residual = gap / max(energy - gap, 1e-3 * energy, 1e-300)
            if run.record(sweeps.steps, residual, energy):
                return sweeps.image()
        wanted = sizes.next_interval(sweeps.steps, residual / max(run.tol, 1e-300))
    return None
