import numpy as np
import pytest

import fastdeblur as fd
from fastdeblur._kernels import five_point
from support.images import blocks
from support.matrices import gradient_matrices, matrix_of

SHAPES = [(1, 1), (1, 6), (5, 1), (2, 2), (7, 10)]


def outputs(module, u, isotropic, periodic, workers=1):
    """Everything that the kernels make of an image, and its variation."""
    down, right, product, added, scale, *scaled = arrays = np.full((8, *u.shape), np.nan, u.dtype)
    variation = module.diffusivities(u, 0.3, 0.1, down, right, isotropic, periodic, workers)
    module.product(u, down + 1, right + 2, 0.7, product, False, periodic, workers)
    added[...] = u
    module.product(u, down, right, 0.2, added, True, periodic, workers)
    module.scaling(down, right, 0.9, scale, workers)
    module.scaled(down, right, scale, *scaled, workers)
    return arrays, variation


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("isotropic", [False, True])
def test_kernels_match_their_references_for_any_workers(kernel_pairs, isotropic, periodic, dtype):
    compiled, reference = kernel_pairs("five_point")
    slack = 100 * float(np.finfo(dtype).eps)
    for shape in [*SHAPES, (37, 101)]:
        u = blocks(shape).astype(dtype)
        found, expected = (outputs(module, u, isotropic, periodic) for module in (compiled, reference))
        np.testing.assert_allclose(found[0], expected[0], atol=slack, equal_nan=False)
        assert found[1] == pytest.approx(expected[1], rel=slack)
        np.testing.assert_equal(outputs(compiled, u, isotropic, periodic, workers=3), found)


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("isotropic", [False, True])
@pytest.mark.parametrize("shape", SHAPES)
def test_kernels_match_dense_matrices(shape, isotropic, periodic):
    u = blocks(shape)
    (_, _, _, added, scale, new_down, new_right, diagonal), variation = outputs(five_point, u, isotropic, periodic)
    parts = [part.toarray() for part in gradient_matrices(shape, periodic)]
    squares = [(part @ u.ravel()) ** 2 for part in parts]
    weights = [0.3 / np.sqrt((sum(squares) if isotropic else own) + 0.01) for own in squares]
    dense = sum(part.T * w @ part for part, w in zip(parts, weights, strict=True))

    def scaled_product(v):
        out = diagonal * v
        five_point.product(v, new_down, new_right, 0.0, out, True, periodic, 1)
        return out

    assert variation == pytest.approx(fd.TV(isotropic, 0.1).value(u[np.newaxis], (1, 1), periodic))
    np.testing.assert_allclose(added.ravel(), 1.2 * u.ravel() + dense @ u.ravel(), atol=1e-13)
    np.testing.assert_allclose(scale.ravel(), (0.9 + np.diag(dense)) ** -0.5)
    np.testing.assert_allclose(matrix_of(scaled_product, shape), np.outer(scale, scale) * dense, atol=1e-14)


def test_reciprocal_roots_hold_fifteen_digits_at_every_size(kernel_pairs):
    x = 10 ** np.random.default_rng(0).uniform(-300, 300, (1, 20_000))
    scale = np.empty(x.shape)
    kernel_pairs("five_point")[0].scaling(x / 2, 0 * x, 0.0, scale, 1)
    np.testing.assert_allclose(scale, 1 / np.sqrt(x), rtol=1e-15)
