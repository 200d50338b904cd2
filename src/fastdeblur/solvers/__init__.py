"""The algorithms, for ``restore(..., solver=...)``."""

from fastdeblur.solvers.base import Solver
from fastdeblur.solvers.split_bregman import SplitBregman

__all__ = ["Solver", "SplitBregman"]
