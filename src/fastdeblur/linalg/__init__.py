"""Linear algebra: Krylov methods and acceleration, multigrid, preconditioners."""
