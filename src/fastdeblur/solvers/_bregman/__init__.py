"""The parts of `SplitBregman`: one loop, its splits, its linear systems, and the fused TV denoiser."""
