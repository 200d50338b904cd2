"""The penalties of the split Bregman loop."""

from fastdeblur.problem import Problem
from fastdeblur.solvers._bregman.splits import Progress
from fastdeblur.solvers._bregman.system import Penalties, System


class Schedule:
    def __init__(self, problem: Problem, system: System) -> None:
        self.problem = problem

    def first(self, data: bool, image: bool, second: bool) -> Penalties:
        rho = min(max(10 * self.problem.weight, 1e-7), 1e6)
        return Penalties(0.1 * data, 1.0 if self.problem.psf is None else 3 * rho * image, rho, 2 * rho * second)

    def next(self, now: Penalties, progress: list[Progress]) -> tuple[Penalties, float]:
        return now, 1.7
