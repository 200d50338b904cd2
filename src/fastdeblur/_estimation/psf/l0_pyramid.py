"""A first kernel, from coarse to fine, under a prior that counts edges.

Xu, Zheng and Jia, "Unnatural L0 sparse representation for natural image deblurring", 2013.
"""

import math

import numpy as np

from fastdeblur._core.problem import Array
from fastdeblur._estimation.psf.contrast import Equalisation, equalised
from fastdeblur._estimation.psf.grid import Grid
from fastdeblur._estimation.psf.kernel_step import fitted
from fastdeblur._estimation.psf.kernels import enlarged, pruned, typical_entry, with_reach
from fastdeblur._estimation.psf.patches import Pyramid
from fastdeblur._kernels import blind

#: Each level is so many times as fine as the one before.
_LEVEL_RATIO = math.sqrt(2)
#: At the coarsest level the window has about this side, and the kernel starts as a point with a soft rim.
_COARSEST_WINDOW = 5
_START = np.outer([1, 4, 1], [1, 4, 1]).astype(np.float32) / 36
#: At each level: the alternations of image and kernel, and the steps that first predict the unobserved pixels.
_STEPS_A_LEVEL, _IMPUTATION_STEPS = 5, 4
#: Half-quadratic splitting raises its penalty by this factor at each step, until it reaches 1.
_PENALTY_GROWTH = 4

# Fitted by the study "psf-edges".
#: The weight of an edge starts high, so that only the strongest count, and falls by a factor at each step.
_FIRST_WEIGHT, _LEAST_WEIGHT, _DECAY = 0.03, 0.002, 1.1
#: The first squared length of the gradient above which a pixel is an edge.
_FIRST_THRESHOLD = 0.15

# Fitted by the study "psf-first-kernel".
#: The penalty on the gradient when the unobserved pixels are first predicted.
_IMPUTATION_PENALTY = 0.025
#: The image that the edges are first taken from has a penalty of twice their weight, but at least this.
_LEAST_PENALTY = 0.02
#: The kernel step's L1 term and its ridge.
_SPARSITY, _RIDGE = 0.25, 0.05
#: The share of a typical entry below which the entries of the first kernel are dropped.
_PRUNING = 0.1


def first_kernel(pyramid: Pyramid, window: int, finest: int, equalisation: Equalisation | None, workers: int) -> Array:
    """A kernel whose side is this odd window. It is found at the ``finest`` level, and enlarged from there."""
    coarsest = max(int(2 * math.log2(window / _COARSEST_WINDOW)), 0)
    finest = min(finest, coarsest)
    kernel, weight = _START, _FIRST_WEIGHT
    for level in range(coarsest, finest - 1, -1):
        half = _half_side(window, level)
        kernel = with_reach(kernel, half) if level == coarsest else enlarged(kernel, _LEVEL_RATIO, half)
        grid = Grid(equalised(pyramid.patch(level), len(kernel), equalisation), len(kernel), workers)
        for step in range(_STEPS_A_LEVEL):
            grid.set_kernel(kernel)
            if step == 0:
                grid.impute(_IMPUTATION_PENALTY, _IMPUTATION_STEPS)
            _find_edges(grid, weight)
            _set_normal_equations(grid)
            kernel, _ = fitted(grid, kernel, typical_entry(kernel), _SPARSITY, _RIDGE)
            weight = max(weight / _DECAY, _LEAST_WEIGHT)
    kernel = pruned(kernel, _PRUNING)
    for level in range(finest - 1, -1, -1):
        kernel = enlarged(kernel, _LEVEL_RATIO, _half_side(window, level))
    return kernel


def _half_side(window: int, level: int) -> int:
    return int(window * 2 ** (-level / 2)) // 2


def _find_edges(grid: Grid, weight: float) -> None:
    """Approach the least ``|K u - y|^2 + weight * (the number of edges)`` by half-quadratic splitting.

    With ``G`` the gradient at the edges, it leaves ``D' G`` and the two parts of ``G`` in the grid's last three images.
    """
    u, divergence, edges = grid.images[0], grid.images[1], grid.images[2:]
    scratch = np.empty((2, 2, grid.shape[1]), np.float32)
    grid.prior.fill(0)
    grid.deconvolve(max(2 * weight, _LEAST_PENALTY))
    penalty = weight / _FIRST_THRESHOLD
    while penalty < 1:
        blind.strong_edges(u, weight / penalty, None, scratch, divergence)
        grid.set_prior(1)
        grid.deconvolve(penalty)
        penalty *= _PENALTY_GROWTH
    blind.strong_edges(u, weight / penalty, grid.weights, edges, divergence)
    grid.predict(penalty / _PENALTY_GROWTH)


def _set_normal_equations(grid: Grid) -> None:
    """From the edges ``G`` to ``|G|^2`` and ``conj(G) . D Y``, in the grid's first two spectra."""
    grid.transform(1, 3)
    power, divergence, down, across = grid.spectra
    blind.correlate(down, down, None, False, power)
    blind.correlate(across, across, None, True, power)
    blind.correlate(divergence, grid.data, None, False, divergence)
