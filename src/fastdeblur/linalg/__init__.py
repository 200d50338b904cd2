"""Linear algebra: Krylov methods and acceleration, multigrid, preconditioners."""

from fastdeblur.linalg.amg import AMG

__all__ = ["AMG"]
