"""The short solves on which the automatic weight is judged."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

from fastdeblur._core.monitor import Run
from fastdeblur._core.problem import Array, Problem
from fastdeblur._core.workspace import Workspace
from fastdeblur._driver import registry
from fastdeblur._estimation.noise import photon_size, typical_count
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
    #: Is called after each solve.
    observer: Callable[[], object] | None = None

    @property
    def degree(self) -> float:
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
        if isinstance(solver, SplitBregman):
            found = short_solve(*arguments, _steps_for_counts(problem) if problem.noise == "poisson" else None)
        else:
            found = (solver.predict(*arguments),) * 2
        if self.observer is not None:
            self.observer()
        return found

    def _accepted(self, problem: Problem) -> Problem:
        """Only split Bregman takes the mask with which the sample hides bright spots."""
        return problem if hasattr(self.model, "splitting") else replace(problem, mask=None)


def _steps_for_counts(problem: Problem) -> int | None:
    """Longer trials where the data term's curvature varies widely: at lone photons, and bright objects on black."""
    mean = float(problem.data.mean())
    if problem.psf is None:
        return 36 if mean < 2 * photon_size(problem.data) else None
    return 24 if typical_count(problem.data) > 2 * mean else None
