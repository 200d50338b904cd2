"""Linear algebra: Krylov methods and acceleration, algebraic multigrid, L-BFGS."""
