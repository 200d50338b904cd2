"""Split Bregman, its primal-dual denoiser, its linear systems, and the variants of Shi and Chang."""
