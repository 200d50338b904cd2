"""A first kernel, from coarse to fine, under a prior that counts edges.

Xu, Zheng and Jia, "Unnatural L0 sparse representation for natural image deblurring", 2013.
"""

import math

import numpy as np
from scipy import ndimage

from fastdeblur._core.problem import Array
from fastdeblur._estimation.psf.grid import Grid
from fastdeblur._estimation.psf.kernel_step import fitted, pruned, with_reach
from fastdeblur._estimation.psf.patches import Pyramid
from fastdeblur._kernels import blind

_STEPS_A_LEVEL = 5
#: The price of an edge starts high, so that only the strongest count, and falls by a factor at each step.
_FIRST_WEIGHT, _LEAST_WEIGHT, _DECAY = 0.03, 0.002, 1.1


def first_kernel(pyramid: Pyramid, side: int, workers: int) -> Array:
    """A kernel of this odd side. At the coarsest level its side is about 5."""
    coarsest = max(int(2 * math.log2(side / 5)), 0)
    kernel, weight = np.outer([1, 4, 1], [1, 4, 1]).astype(np.float32) / 36, _FIRST_WEIGHT
    for level in range(coarsest, -1, -1):
        half = int(side * 2 ** (-level / 2)) // 2
        kernel = with_reach(kernel, half) if level == coarsest else _enlarged(kernel, half)
        grid = Grid(pyramid.patch(level), len(kernel), workers)
        for step in range(_STEPS_A_LEVEL):
            grid.set_kernel(kernel)
            if step == 0:
                grid.impute(0.025, 4)
            _set_normal_equations(grid, weight)
            kernel, _ = fitted(grid, kernel, float(np.square(kernel).sum()), sparsity=0.25, ridge=0.05)
            weight = max(weight / _DECAY, _LEAST_WEIGHT)
    return pruned(kernel, 0.1)


def _set_normal_equations(grid: Grid, weight: float) -> None:
    """Approach the least ``|K u - y|^2 + weight * (the number of edges)`` by half-quadratic splitting.

    With ``G`` those edges, it leaves ``|G|^2`` and ``conj(G) . D Y`` in the grid's first two spectra.
    """
    u, two_rows = grid.images[0], np.empty((2, 2, grid.shape[1]), np.float32)
    grid.prior.fill(0)
    grid.deconvolve(max(2 * weight, 0.02))
    penalty = weight / 0.15
    while penalty < 1:
        blind.strong_edges(u, weight / penalty, None, two_rows, grid.images[1])
        grid.set_prior(1)
        grid.deconvolve(penalty)
        penalty *= 4
    blind.strong_edges(u, weight / penalty, grid.trust, grid.images[2:], grid.images[1])
    grid.predict(penalty / 4)
    grid.transform(1, 3)
    power, divergence, down, across = grid.spectra
    blind.correlate(down, down, None, False, power)
    blind.correlate(across, across, None, True, power)
    blind.correlate(divergence, grid.data, None, False, divergence)


def _enlarged(kernel: Array, half: int) -> Array:
    places = np.arange(-half, half + 1) / math.sqrt(2) + len(kernel) // 2
    larger = ndimage.map_coordinates(kernel, np.meshgrid(places, places, indexing="ij"), order=1, mode="grid-constant")
    return larger / larger.sum()
