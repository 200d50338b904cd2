"""The algorithms, for ``restore(..., solver=...)``, and `AMG`, the multigrid hierarchy of any sparse matrix."""

from fastdeblur.linalg.amg import AMG
from fastdeblur.solvers.base import Solver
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
