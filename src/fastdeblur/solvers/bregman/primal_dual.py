"""TV denoising by primal-dual steps: one red-black Gauss-Seidel sweep a step, stopped by the duality gap."""

import math
from dataclasses import replace

import numpy as np

from fastdeblur._core.monitor import Run
from fastdeblur._core.problem import Array, Problem
from fastdeblur._core.workspace import aligned, prime_allocator
from fastdeblur._estimation.contrast import mean_slope
from fastdeblur._kernels import denoising
from fastdeblur.solvers.bregman import step_sizes

#: A thread's window on the arrays may take this much memory, or its share of half an image.
_WINDOW_BYTES = 2 << 20
#: The slabs that a window holds for two steps. One that holds every slab has room for any number of steps.
_SMALLEST_WINDOW = 8
#: Rows shorter than this spend more time on their ends than on their pixels.
_SHORT_ROW = 48
#: Pixel updates between two returns to Python, which is where Ctrl-C is felt.
_UPDATES_A_PASS = 2e8


class Grid:
    """A problem's axes as the kernel takes them: (Z, Y, X). An image is Z by X, and a signal is X alone."""

    def __init__(self, problem: Problem, workers: int) -> None:
        axes = [(n, 1 / h) for n, h in zip(problem.shape, problem.spacing, strict=True) if n > 1] or [(1, 1.0)]
        z, y, x = {1: [(1, 0.0), (1, 0.0), axes[0]], 2: [axes[0], (1, 0.0), axes[-1]], 3: axes}[len(axes)]
        self.stored = (len(problem.data), z[0], y[0], x[0])
        # The window moves along Z, so that should be the longer axis.
        self._swapped = y[0] > z[0]
        z, y = (y, z) if self._swapped else (z, y)
        self.shape, self.per_length = (len(problem.data), z[0], y[0], x[0]), (x[1], z[1], y[1])
        self.directions, self._itemsize, self._workers = max(len(axes), 2), problem.data.itemsize, workers

        slabs = max(_WINDOW_BYTES / problem.data.nbytes, 0.5 / workers) * z[0] / (2 + self.directions)
        most = min(64 if z[0] <= max(slabs, _SMALLEST_WINDOW) else slabs / 2 - 1, _UPDATES_A_PASS / problem.data.size)
        # Each thread repeats some of its neighbours' work, the more the longer the pass.
        self.steps_a_pass = max(1, int(most if workers == 1 else min(most, z[0] / workers / 8)))

    def turned(self, array: Array) -> Array:
        """The kernel's view of an array that ends in the stored shape."""
        return array.swapaxes(-3, -2) if self._swapped else array

    def room(self, steps: int, fresh: bool) -> int:
        """The bytes of scratch memory for one pass."""
        return denoising.room(self.shape, self.directions, self._itemsize, steps, fresh, self._workers)


class Sweeps:
    """The state of the denoiser."""

    def __init__(self, problem: Problem, isotropic: bool, run: Run) -> None:
        self._rows = _axis_of_rows(problem)
        if self._rows is not None:
            spacing = list(problem.spacing)
            spacing[self._rows], spacing[-1] = spacing[-1], spacing[self._rows]
            problem = replace(problem, data=self._with_rows_swapped(problem.data), spacing=tuple(spacing))
        self._grid = grid = Grid(problem, run.workers)
        self._run, self._isotropic, f = run, isotropic, problem.data
        self._weight = min(problem.weight, 1e30)  # float32 holds this, and it has long since flattened any image
        run.workspace.keep("room", f.nbytes, lambda: prime_allocator(3 * f.nbytes))
        self._u = aligned(f.shape, f.dtype)
        p = run.workspace.array("dual", (grid.directions, *grid.stored), f.dtype)
        self._arrays = grid.turned(f.reshape(grid.stored)), grid.turned(self._u.reshape(grid.stored)), grid.turned(p)
        self.steps = 0

    def image(self) -> Array:
        """``u``, laid out like the data."""
        return self._with_rows_swapped(self._u)

    def _with_rows_swapped(self, array: Array) -> Array:
        return array if self._rows is None else np.ascontiguousarray(array.swapaxes(1 + self._rows, -1))

    def plan(self, steps: int) -> Array:
        """The schedule of the next interval."""
        diagonal = 2 * math.hypot(*self._grid.per_length) ** 2
        near = self.steps > 0 and self._run.history[-1].residual < 3e-4
        return step_sizes.schedule_for(self.steps, self.steps + steps, diagonal, self._isotropic, near)

    def advance(self, schedule: Array, measure: bool = True) -> tuple[float, float]:
        """Take the steps in as few passes over memory as the window allows. Returns the energy and the duality gap."""
        grid, run = self._grid, self._run
        terms, passes = (grid.per_length, self._isotropic, self._weight), -(-len(schedule) // grid.steps_a_pass)
        for index in range(passes):
            rows = schedule[len(schedule) * index // passes : len(schedule) * (index + 1) // passes]
            scratch = run.workspace.bytes("window", grid.room(len(rows), self.steps == 0))
            energy, slack, defect = denoising.sweep(
                *self._arrays, *terms, rows, self.steps == 0, measure and index == passes - 1, scratch, run.workers
            )
            self.steps += len(rows)
        return energy, max(slack, 0) + defect


def _axis_of_rows(problem: Problem) -> int | None:
    """The axis to take for the rows, if the last is so short that a copy pays."""
    shape = problem.shape
    return shape.index(max(shape)) if 1 < shape[-1] < min(_SHORT_ROW, max(shape) / 2) else None


def memory(problem: Problem) -> int:
    """The bytes that a solve allocates."""
    grid = Grid(problem, 1)
    copies = 0 if _axis_of_rows(problem) is None else 2
    return (1 + copies + grid.directions) * problem.data.nbytes + grid.room(grid.steps_a_pass, False)


def predict(problem: Problem, isotropic: bool, run: Run) -> Array:
    """``u`` after ``run.max_iter`` steps."""
    sweeps = Sweeps(problem, isotropic, run)
    sweeps.advance(sweeps.plan(run.max_iter), measure=False)
    return sweeps.image()


def denoise(problem: Problem, isotropic: bool, run: Run, most_steps: float) -> Array | None:
    """Sweep until the gap proves that the energy is within ``tol`` of the minimum.

    Sweeps cross a wide flat region only at a fixed speed. None is returned if ``most_steps`` steps do not suffice.
    """
    sweeps = Sweeps(problem, isotropic, run)
    stiffness = problem.weight / max(mean_slope(problem), 1e-3 * problem.weight)
    # A test costs as much as three steps, so each comes when the gap is expected to have reached the tolerance.
    wanted = step_sizes.first_interval(stiffness, run.tol, isotropic, len(problem.data))
    while sweeps.steps < most_steps:
        schedule = sweeps.plan(min(wanted, run.max_iter - sweeps.steps))
        # A callback hears of every step, and a gap proves nothing after a rough one.
        for rows in (schedule * [1, 1, 1, 1, 0])[:, None] if run.callback else [schedule]:
            energy, gap = sweeps.advance(rows)
            lower_bound = max(energy - gap, 1e-3 * energy, 1e-300)
            if run.record(sweeps.steps, gap / lower_bound, energy):
                return sweeps.image()
        wanted = step_sizes.next_interval(sweeps.steps, run.history[-1].residual / max(run.tol, 1e-300))
    return None
