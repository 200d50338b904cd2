"""Krylov acceleration of split Bregman. It moves the whole state, which gains far more than moving ``u`` alone."""

from itertools import cycle
from typing import Protocol

import numpy as np

from fastdeblur._core.monitor import Run
from fastdeblur._core.problem import Array, Problem
from fastdeblur.linalg.acceleration import KrylovAccelerator, period_of
from fastdeblur.models.splitting import SplittableModel
from fastdeblur.solvers.bregman import admm, stopping
from fastdeblur.solvers.bregman.penalties import Schedule
from fastdeblur.solvers.bregman.splits import Progress
from fastdeblur.solvers.bregman.system import Penalties, System


class Movable(stopping.Iterating, Protocol):
    """An iteration whose state may be changed between steps."""

    state: list[Array]

    def moved(self) -> None:
        """Recompute what depends on the state."""


class HeldSchedule(Schedule):
    """Changes the penalties only in the first step of a period, so that the states to be combined share one scale."""

    def __init__(self, problem: Problem, system: System, period: int) -> None:
        super().__init__(problem, system)
        self._due, self._releases = self.first, cycle([True] + [False] * (period - 1))

    def next(self, now: Penalties, progress: list[Progress]) -> Penalties:
        self._due = super().next(self._due, progress)
        return self._due if next(self._releases) else now


class TransformIteration(admm.Iteration):
    """The exact linear step forgets ``u``, so the splits are the whole state."""

    def __init__(self, problem: Problem, model: SplittableModel, depth: int, run: Run) -> None:
        system = admm.transform_system(problem, model, run)
        super().__init__(problem, system, HeldSchedule(problem, system, period_of(depth)), run)
        self.state = [split.state for split in (self.regulariser, self.data, self.image) if split is not None]

    def moved(self) -> None:
        self.gathered = False
        if self.data is not None:
            np.subtract(self.data.v, self.data.b, out=self.data.target)


class Accelerated:
    """An iteration with an extrapolation before each step but the first."""

    def __init__(self, iteration: Movable, depth: int, run: Run) -> None:
        self._iteration, self._accelerator, self._started = iteration, KrylovAccelerator(depth, run.workers), False
        self.image_in_frame, self.restart_penalty = iteration.image_in_frame, iteration.restart_penalty

    def step(self) -> tuple[float, float]:
        if self._started and self._accelerator.extrapolate(self._iteration.state):
            self._iteration.moved()
        self._started = True
        return self._iteration.step()


def converge(problem: Problem, iteration: Movable, depth: int, run: Run) -> None:
    stopping.converge(Accelerated(iteration, depth, run), problem, run)


def minimise_by_transforms(problem: Problem, model: SplittableModel, depth: int, run: Run) -> Array:
    iteration = TransformIteration(problem, model, depth, run)
    converge(problem, iteration, depth, run)
    return iteration.finish()
