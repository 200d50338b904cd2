"""TV denoising by the fused kernel: one red-black Gauss-Seidel sweep a step, stopped by the duality gap."""

import math

import numpy as np

from fastdeblur._kernels import denoising
from fastdeblur.problem import Array, Problem
from fastdeblur.run import Run
from fastdeblur.solvers._bregman.contrast import mean_slope
from fastdeblur.workspace import aligned, expect

#: The slabs that the steps of one pass work on should fit in this much cache.
_CACHE_BYTES = 1 << 20
#: Pixel updates between two returns to Python, which is where Ctrl-C is felt.
_UPDATES_A_PASS = 5e7
#: With an inexact solve, strong over-relaxation can oscillate for ever along straight edges, so it ends early.
_BOLD_STEPS, _SAFE_RELAXATION = 60, 1.45


class Sweeps:
    """The state of the fused denoiser."""

    def __init__(self, problem: Problem, isotropic: bool, run: Run) -> None:
        # The kernel takes (Z, Y, X) and the directions Z, X, Y. An image is Z by X, and a signal is X alone.
        axes = [(n, 1 / h) for n, h in zip(problem.shape, problem.spacing, strict=True) if n > 1] or [(1, 1.0)]
        z, y, x = {1: [(1, 0.0), (1, 0.0), axes[0]], 2: [axes[0], (1, 0.0), axes[-1]], 3: axes}[len(axes)]
        self._f = problem.data.reshape(-1, z[0], y[0], x[0])
        run.workspace.keep("room", self._f.nbytes, lambda: expect(3 * self._f.nbytes))
        self.u = aligned(self._f.shape, self._f.dtype)
        self._state = run.workspace.array("state", (max(len(axes), 2), *self._f.shape), self._f.dtype)
        self._terms = (z[1], x[1], y[1]), isotropic, problem.weight
        self._workers, self._relaxation = run.workers, 1.76 if isotropic and len(axes) > 1 else 1.55
        self.steps = 0
        self.stiffness = problem.weight / max(mean_slope(problem), 1e-3 * problem.weight)
        self.penalty = 1.3 * self.stiffness**0.76
        slab = self._f[:, 0].nbytes
        self._steps_a_pass = max(1, min(_CACHE_BYTES // (12 * slab), z[0] // 32, int(_UPDATES_A_PASS / self._f.size)))
        if self._state.nbytes * 2 < _CACHE_BYTES:
            self._steps_a_pass = 64

    def advance(self, steps: int) -> None:
        """Take some steps, in as few passes over memory as the cache allows."""
        passes = -(-steps // self._steps_a_pass)
        for index in range(passes):
            schedule = [(self.penalty, self._relaxation_at(self.steps))]
            for step in range(1, 1 + (steps + index) // passes):
                # The data term is strongly convex, so the penalty may grow: by a factor at first, then linearly.
                self.penalty += 1 / (1 / (0.45 * self.penalty) + 1 / 0.115)
                schedule.append((self.penalty, self._relaxation_at(self.steps + step)))
            denoising.sweep(
                self._f, self.u, self._state, *self._terms, np.array(schedule), self.steps == 0, self._workers
            )
            self.steps += len(schedule) - 1

    def measure(self) -> tuple[float, float]:
        """The energy and the duality gap."""
        relaxation = self._relaxation_at(self.steps)
        energy, slack, defect = denoising.measure(
            self._f, self.u, self._state, *self._terms, self.penalty, relaxation, self._workers
        )
        return energy, max(slack, 0) + defect

    def _relaxation_at(self, step: int) -> float:
        if step < 2:
            return (1.0, 1.28)[step]
        return self._relaxation if step < _BOLD_STEPS else _SAFE_RELAXATION


def predict(problem: Problem, isotropic: bool, run: Run) -> Array:
    """``u`` after ``run.max_iter`` steps."""
    sweeps = Sweeps(problem, isotropic, run)
    sweeps.advance(run.max_iter)
    return sweeps.u.reshape(problem.data.shape)


def denoise(problem: Problem, isotropic: bool, run: Run, patience: float) -> Array | None:
    """Sweep until the gap proves that the energy is within ``tol`` of the minimum.

    Sweeps cross a wide flat region as slowly as diffusion. None is returned if ``patience`` steps do not suffice.
    """
    sweeps = Sweeps(problem, isotropic, run)
    # A test costs as much as a step, so each comes when the gap is expected to have reached the tolerance.
    wanted = 4 if sweeps.stiffness < 0.25 else min(int(36 * sweeps.stiffness), 24)
    decay = 2.8
    while True:
        most = 1 if run.callback else max(1, int(4 * _UPDATES_A_PASS / problem.data.size))
        sweeps.advance(min(wanted, most, run.max_iter - sweeps.steps))
        energy, gap = sweeps.measure()
        lower_bound = max(energy - gap, 1e-3 * energy, 1e-300)
        if run.record(sweeps.steps, gap / lower_bound, energy):
            return sweeps.u.reshape(problem.data.shape)
        if sweeps.steps >= patience:
            return None
        excess = run.history[-1].residual / max(run.tol, 1e-300)
        wanted = math.ceil(sweeps.steps * min(excess ** (1 / decay) - 1, 1) + 0.4)
