"""The lagged-diffusivity fixed point, and the solvers built on it."""
