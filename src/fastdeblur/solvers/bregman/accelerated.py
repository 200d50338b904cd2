"""Krylov acceleration of split Bregman. It moves the whole state, which gains far more than moving ``u`` alone."""

from typing import Protocol

from fastdeblur._core.monitor import Run
from fastdeblur._core.problem import Array, Problem
from fastdeblur.linalg.acceleration import KrylovAccelerator, period_of
from fastdeblur.models.splitting import SplittableModel
from fastdeblur.solvers.bregman import admm, stopping
from fastdeblur.solvers.bregman.layout import Layout
from fastdeblur.solvers.bregman.penalties import Schedule
from fastdeblur.solvers.bregman.system import Penalties, Reports


class Movable(stopping.Iterating, Protocol):
    """An iteration whose state may be changed between steps."""

    def moved(self) -> None:
        """Recompute what depends on the state."""


class Accelerated:
    """An iteration with an extrapolation of the arrays of its state before each step but the first."""

    def __init__(self, iteration: Movable, state: list[Array], depth: int, workers: int) -> None:
        self._iteration, self._state = iteration, state
        self._accelerator = KrylovAccelerator(depth, workers)
        self._has_started = False

    def step(self) -> tuple[float, float]:
        if self._has_started and self._accelerator.extrapolate(self._state):
            self._iteration.moved()
        self._has_started = True
        return self._iteration.step()

    def image_in_frame(self) -> Array:
        return self._iteration.image_in_frame()

    def restart_penalty(self) -> None:
        self._iteration.restart_penalty()


class HeldSchedule(Schedule):
    """Changes the penalties only in the first step of a period, so that the states to be combined share one scale."""

    def __init__(self, problem: Problem, layout: Layout, period: int) -> None:
        super().__init__(problem, layout)
        self._period, self._calls, self._due = period, 0, self.first

    def next(self, penalties: Penalties, reports: Reports) -> Penalties:
        self._due = super().next(self._due, reports)
        starts_period = self._calls % self._period == 0
        self._calls += 1
        return self._due if starts_period else penalties


def minimise_by_transforms(problem: Problem, model: SplittableModel, depth: int, run: Run) -> Array:
    """`admm.minimise` with extrapolations of this depth."""
    system = admm.system_for(problem, model, run)
    iteration = admm.Iteration(problem, system, run, HeldSchedule(problem, system.layout, period_of(depth)))
    # The exact linear step forgets u, so the splits are the whole state.
    splits = iteration.regulariser, iteration.data, iteration.image
    state = [split.state for split in splits if split is not None]
    stopping.converge(Accelerated(iteration, state, depth, run.workers), problem, run)
    return iteration.finish()
