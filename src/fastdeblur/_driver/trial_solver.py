"""The short solves on which the automatic weight is judged."""

from dataclasses import dataclass, replace
from typing import Self

from fastdeblur._core.monitor import Run
from fastdeblur._core.problem import Array, Problem
from fastdeblur._core.workspace import Workspace
from fastdeblur._driver import registry
from fastdeblur.models.base import Model
from fastdeblur.models.tv import TV
from fastdeblur.solvers.bregman.solver import SplitBregman, short_solve

#: The best weight shows long before a solve would converge. Split Bregman sets its own number.
_STEPS = 12


@dataclass(frozen=True)
class ShortSolves:
    """A model with its default solver, as the `TrialSolver` of the weight search."""

    model: Model
    workers: int

    @property
    def degree(self) -> int:
        return self.model.degree

    def on_threads(self, workers: int) -> Self:
        return replace(self, workers=workers)

    def rescaled(self, factor: float) -> Self:
        return replace(self, model=self.model.rescaled(factor))

    def with_total_variation(self) -> Self:
        return replace(self, model=TV())

    def typical_weight(self, problem: Problem, sigma: float) -> float:
        return self.model.typical_weight(problem, sigma)

    def trusted(self, problem: Problem) -> Array:
        return registry.solver_for(self._accepted(problem), self.model, None).trusted(problem)

    def solve(self, problem: Problem, data: Array, workspace: Workspace) -> tuple[Array, Array]:
        problem = self._accepted(problem)
        model, solver = self.model.fitted(problem), registry.solver_for(problem, self.model, None)
        arguments = replace(problem, data=data), model, Run(0.0, _STEPS, self.workers, workspace=workspace)
        return short_solve(*arguments) if isinstance(solver, SplitBregman) else (solver.predict(*arguments),) * 2

    def _accepted(self, problem: Problem) -> Problem:
        """Only split Bregman takes the mask with which the sample hides bright spots."""
        return problem if hasattr(self.model, "splitting") else replace(problem, mask=None)
