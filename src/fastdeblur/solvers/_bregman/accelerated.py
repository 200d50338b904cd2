"""Krylov acceleration of split Bregman. It moves the whole state, which gains far more than moving ``u`` alone."""

from itertools import count
from typing import Any, Protocol

import numpy as np

from fastdeblur.linalg.acceleration import KrylovAccelerator
from fastdeblur.problem import Array, Problem
from fastdeblur.run import Run
from fastdeblur.solvers._bregman import loop
from fastdeblur.solvers._bregman.penalties import Schedule
from fastdeblur.solvers._bregman.system import Penalties


class Movable(Protocol):
    """An iteration whose state may be changed between steps."""

    state: list[Array]
    penalties: Penalties

    def step(self) -> tuple[float, float]:
        """Take one step. Returns the energy and its excess over the minimum."""

    def moved(self) -> None:
        """Recompute what depends on the state."""


class TransformIteration(loop.Iteration):
    """The exact linear step forgets ``u``, so the splits are the whole state."""

    def __init__(self, problem: Problem, model: Any, run: Run) -> None:
        system = loop.transform_system(problem, model, run)
        super().__init__(problem, system, Schedule(problem, system), run)
        self.state = [split.state for split in (self.regulariser, self.data, self.image) if split is not None]
        self._certifies = problem.psf is None and problem.plain and len(system.fields) == 1

    def step(self) -> tuple[float, float]:
        energy, excess = super().step()
        return energy, self.duality_gap() if self._certifies else excess

    def moved(self) -> None:
        if self.data is not None:
            np.subtract(self.data.v, self.data.b, out=self.data.target)


def converge(problem: Problem, iteration: Movable, depth: int, run: Run) -> None:
    """Step until the energy is within ``tol`` of the minimum."""
    accelerator = KrylovAccelerator(depth, run.workers)
    rounding = problem.data.size * (30 * np.finfo(iteration.state[0].dtype).eps) ** 2
    for step in count(1):
        penalties = iteration.penalties
        energy, excess = iteration.step()
        if run.record(step, max(excess - rounding, 0) / max(energy, rounding), energy):
            return
        if iteration.penalties != penalties:
            accelerator.restart()
        elif accelerator.extrapolate(iteration.state):
            iteration.moved()


def minimise_by_transforms(problem: Problem, model: Any, depth: int, run: Run) -> Array:
    iteration = TransformIteration(problem, model, run)
    converge(problem, iteration, depth, run)
    image, energy = iteration.image_in_frame(), iteration.feasible_energy(model)
    if energy is not None:
        run.returns_earlier(energy)
    return image
