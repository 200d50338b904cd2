"""The algorithms, for ``restore(..., solver=...)``."""

from fastdeblur.solvers.base import Solver

__all__ = ["Solver"]
