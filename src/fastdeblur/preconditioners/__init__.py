"""The preconditioners of the papers' solvers."""
