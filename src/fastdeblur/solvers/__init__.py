"""The algorithms, for ``restore(..., solver=...)``, and `AMG`, the multigrid hierarchy of any sparse matrix."""

from fastdeblur.linalg.amg import AMG
from fastdeblur.solvers.base import Solver
from fastdeblur.solvers.curvature_alm import CurvatureALM
from fastdeblur.solvers.curvature_gmres import CurvatureGMRES
from fastdeblur.solvers.curvature_lbfgs import CurvatureLBFGS
from fastdeblur.solvers.curvature_lfa import curvature_smoothing_rate
from fastdeblur.solvers.curvature_multigrid import CurvatureMultigrid
from fastdeblur.solvers.dual_clip import DualClip
from fastdeblur.solvers.fractional_fgmres import FractionalFGMRES
from fastdeblur.solvers.lagged_amg import LaggedAMG
from fastdeblur.solvers.lagged_pcg import LaggedPCG
from fastdeblur.solvers.split_bregman import SplitBregman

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
    "curvature_smoothing_rate",
]
