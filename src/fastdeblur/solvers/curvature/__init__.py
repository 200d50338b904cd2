"""The solvers for mean curvature."""
