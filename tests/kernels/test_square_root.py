"""The passes of L-BFGS on the square root, against their reference implementations."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from fastdeblur.operators.transforms import padded_images

SHAPES = [(1, 1, 1), (1, 1, 4133), (1, 7, 1), (1, 9, 37), (3, 5, 16), (4, 1, 19)]


def passes(kernel, shape, dtype, beta, periodic, workers):
    rng, frame = np.random.default_rng(0), tuple(max(n - 2, 1) for n in shape)
    x, scale, field = (0.5 + rng.random((3, *shape))).astype(dtype)
    basis = rng.normal(0, 0.1, (7, *shape)).astype(dtype)
    grid = padded_images(tuple(n + 2 for n in shape), dtype)
    grid[...] = 7
    data, background = rng.poisson(2, (2, *frame)).astype(dtype)
    regulariser = beta, (2.0, 1.5, 1.0), periodic, workers

    kernel.move(x, basis, rng.normal(size=7), 1, -0.7, scale, grid, workers)
    squares = grid.copy()
    divergence = kernel.divergence(grid, data, (rng.random(frame) < 0.8).view(np.uint8), background, 0.5, workers)
    value = kernel.regularise(x, field, *regulariser)
    products = kernel.gradient(x, field, grid, scale, basis, 2, 0.3, *regulariser)
    return x, basis, squares, grid, field, divergence, value, np.divide(products, x.size)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(("beta", "periodic"), [(None, False), (None, True), (0.4, False), (0.4, True)])
def test_the_passes_match_the_reference_on_any_number_of_threads(kernel_pairs, shape, dtype, beta, periodic):
    compiled, reference = kernel_pairs("square_root")
    tolerance = 300 * np.finfo(dtype).eps
    runs = (passes(k, shape, dtype, beta, periodic, n) for k, n in ((compiled, 1), (compiled, 3), (reference, 1)))
    for found, threaded, expected in zip(*runs, strict=True):
        assert_allclose(found, expected, rtol=tolerance, atol=tolerance)
        assert_array_equal(found, threaded)
