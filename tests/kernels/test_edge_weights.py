"""The kernels on grid edges against their references and explicit matrices."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from fastdeblur._reference.csr import to_scipy
from support.matrices import gradient_matrices

pytestmark = pytest.mark.parametrize("periodic", [False, True])
SHAPES = [(9, 14), (1, 7), (6, 1), (2, 2), (1, 1)]


@pytest.mark.parametrize("shape", SHAPES)
def test_diffusivities_and_their_matrix(kernel_pairs, shape, periodic):
    u, shift = np.random.default_rng(0).random((2, *shape)) + 1
    results = []
    for kernels in kernel_pairs("edge_weights"):
        down, right, reciprocal = np.empty((3, *shape))
        kernels.midpoint_diffusivities(u, 0.3, 0.1, down, right, periodic, 3)
        matrix = np.empty(u.size + 1, np.int32), np.zeros(5 * u.size, np.int32), np.zeros(5 * u.size)
        kernels.assemble(down, right, shift, 0.2, periodic, matrix, reciprocal)
        pairs = zip(gradient_matrices(shape, periodic), (down, right), strict=True)
        expected = np.diag(shift.ravel()) + sum(g.T @ np.diag(w.ravel() - 0.2) @ g for g, w in pairs)
        assert_allclose(to_scipy(matrix).toarray(), expected)
        assert_allclose(1 / reciprocal.ravel(), np.diag(expected))
        results.append((down, right))
    assert_allclose(*results)


@pytest.mark.parametrize("shape", [*SHAPES, (3, 513), (2, 1100)])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_clipped_steps_and_gap(kernel_pairs, shape, dtype, periodic):
    f = np.random.default_rng(0).random(shape).astype(dtype)

    def run(kernels, workers):
        u, down, right = state = np.stack([f, 0 * f, 0 * f])
        kernels.clip_steps(f, u, down, right, 0.24, 0.1, 5, periodic, workers)
        return np.r_[state.ravel(), kernels.clip_gap(f, u, down, right, 0.1, periodic, workers)]

    fast, reference = kernel_pairs("edge_weights")
    slack = 500 * np.finfo(dtype).eps
    assert_allclose(run(fast, 1), run(reference, 1), slack, slack)
    assert_array_equal(run(fast, 1), run(fast, 4))
