"""Split Bregman. docs/methods/split-bregman.md has the method.

`solver` chooses one of three loops:

- `admm` is the general one. Each step solves a linear `system` by transforms (`fourier` with `margins`, or `cosine`,
  as `layout` decides) and updates the split variables (`regulariser_split`, `pointwise_split`). `penalties` sets the
  penalties, and `stopping` ends the run.
- `primal_dual` denoises with TV by sweeps, with `sweep_grid`, `step_sizes` and `boxed_term`.
- `stabilized` is that of Shi and Chang (2013), whose linear step is one sweep or one V-cycle.
"""
