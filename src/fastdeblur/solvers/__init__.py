"""The algorithms, for ``restore(..., solver=...)``, and `AMG`, the multigrid hierarchy of any sparse matrix."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

from fastdeblur.solvers.base import Solver

if TYPE_CHECKING:
    from fastdeblur.linalg.amg import AMG
    from fastdeblur.solvers.bregman.dual_clip import DualClip
    from fastdeblur.solvers.bregman.solver import SplitBregman
    from fastdeblur.solvers.curvature.alm import CurvatureALM
    from fastdeblur.solvers.curvature.fourier_analysis import curvature_smoothing_rate
    from fastdeblur.solvers.curvature.gmres import CurvatureGMRES
    from fastdeblur.solvers.curvature.lbfgs import CurvatureLBFGS
    from fastdeblur.solvers.curvature.multigrid import CurvatureMultigrid
    from fastdeblur.solvers.lagged.amg import LaggedAMG
    from fastdeblur.solvers.lagged.fgmres import FractionalFGMRES
    from fastdeblur.solvers.lagged.pcg import LaggedPCG
    from fastdeblur.solvers.square_root.lbfgs import SquareRootLBFGS

__all__ = [
    "AMG",
    "CurvatureALM",
    "CurvatureGMRES",
    "CurvatureLBFGS",
    "CurvatureMultigrid",
    "DualClip",
    "FractionalFGMRES",
    "LaggedAMG",
    "LaggedPCG",
    "Solver",
    "SplitBregman",
    "SquareRootLBFGS",
    "curvature_smoothing_rate",
]

# Names load on first use, so that a call loads only the solver that it runs.
_HOMES = {
    "AMG": "linalg.amg",
    "CurvatureALM": "solvers.curvature.alm",
    "CurvatureGMRES": "solvers.curvature.gmres",
    "CurvatureLBFGS": "solvers.curvature.lbfgs",
    "CurvatureMultigrid": "solvers.curvature.multigrid",
    "DualClip": "solvers.bregman.dual_clip",
    "FractionalFGMRES": "solvers.lagged.fgmres",
    "LaggedAMG": "solvers.lagged.amg",
    "LaggedPCG": "solvers.lagged.pcg",
    "SplitBregman": "solvers.bregman.solver",
    "SquareRootLBFGS": "solvers.square_root.lbfgs",
    "curvature_smoothing_rate": "solvers.curvature.fourier_analysis",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'fastdeblur.solvers' has no attribute {name!r}")
    globals()[name] = getattr(_import_module(f"fastdeblur.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
