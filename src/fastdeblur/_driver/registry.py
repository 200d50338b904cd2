"""The models that have names, and the solver that each problem gets by default."""

from collections.abc import Iterator
from functools import cache

from fastdeblur import solvers
from fastdeblur._core import checks
from fastdeblur._core.problem import Problem
from fastdeblur._core.wording import option
from fastdeblur.models.base import Model
from fastdeblur.models.curvature import MeanCurvature
from fastdeblur.models.fractional import FractionalTV
from fastdeblur.models.square_root import RootTV, Roughness
from fastdeblur.models.tgv import TGV
from fastdeblur.models.tv import TV
from fastdeblur.solvers.base import Solver

MODELS: dict[str, Model] = {
    "tv": TV(),
    "tv-aniso": TV(isotropic=False),
    "tgv": TGV(),
    "fractional": FractionalTV(),
    "curvature": MeanCurvature(),
    "fluorescence": Roughness(),
    "stars": RootTV(),
}

#: The models that take every option and every kind of image.
VERSATILE_MODELS = ("tv", "tgv", "fractional")


class _SolversByName:
    """Solvers with their default settings. Each is imported only when it is reached."""

    def __init__(self, *names: str) -> None:
        self._names = names

    def __iter__(self) -> Iterator[Solver]:
        return map(_solver_named, self._names)


@cache
def _solver_named(name: str) -> Solver:
    if name == "StarFieldSolver":  # it is private
        from fastdeblur.solvers.square_root.sky import StarFieldSolver

        return StarFieldSolver()
    return getattr(solvers, name)()


#: A problem gets the first of these that has no objection to it.
DEFAULT_SOLVERS = _SolversByName(
    "SplitBregman",
    "CurvatureMultigrid",
    "CurvatureLBFGS",
    "CurvatureALM",
    "StarFieldSolver",
    "SquareRootLBFGS",
)


def model_of(name: str, model: str | Model) -> Model:
    """The model object that the option of this name stands for."""
    if isinstance(model, Model):
        return model
    return MODELS[checks.one_of(name, model, MODELS)]


def solver_for(problem: Problem, model: Model, chosen: Solver | None) -> Solver:
    """The solver that the user chose, if it can do the problem, or else the default."""
    if chosen is not None and chosen.objection(problem, model) is None:
        return chosen
    able = next((solver for solver in DEFAULT_SOLVERS if solver.objection(problem, model) is None), None)
    if chosen is None and able is not None:
        return able

    if able is None:
        advice = f"SplitBregman() can, with {option('model', *VERSATILE_MODELS)}"
    else:
        advice = f"{type(able).__name__}() can"
    if chosen is not None:
        raise ValueError(f"{_objection_of(chosen, problem, model)}; {advice}")
    reasons = "; ".join(_objection_of(solver, problem, model) for solver in DEFAULT_SOLVERS)
    raise ValueError(f"no solver can do this with {type(model).__name__} ({reasons}); {advice}")


def _objection_of(solver: Solver, problem: Problem, model: Model) -> str:
    return f"{type(solver).__name__} {solver.objection(problem, model)}"
