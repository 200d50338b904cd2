"""The cell-centred kernels against their kernel_pairs, and the operator that they make against dense matrices."""

import numpy as np
import pytest

from fastdeblur.operators.surface import Surface
from support.matrices import gradient_matrices, matrix_of

SHAPES = [(1,), (9,), (1, 7), (6, 1), (2, 2), (5, 37), (3, 4, 5)]
BETA = 0.3


def assert_close(found, expected):
    np.testing.assert_allclose(found, expected, rtol=0, atol=200 * np.finfo(found.dtype).eps * (1 + abs(found).max()))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("isotropic", [False, True])
def test_differences_match_their_references(kernel_pairs, dtype, periodic, isotropic):
    for shape in SHAPES:
        u = np.random.default_rng(0).random(shape).astype(dtype).ravel()
        grid, results = (*(1,) * (3 - len(shape)), *shape, periodic), []
        for module in kernel_pairs("curvature_stencils"):
            normal, flux, slopes = np.empty((3, len(shape), u.size), dtype)
            inverse, stretch = np.empty((2, 1 if isotropic else len(shape), u.size), dtype)
            kappa = np.empty_like(u)
            module.normals(u, BETA, grid, normal, inverse, 1)
            module.divergence(normal, 1.0, False, grid, kappa, 1)
            module.assemble(kappa, normal, inverse, grid, flux, stretch, 1)
            module.gradient(u, inverse, 2.0, False, grid, slopes, 1)
            module.gradient(u, stretch, -1.0, True, grid, slopes, 1)
            module.gradient(kappa, None, 0.5, True, grid, slopes, 1)
            module.divergence(slopes, 0.5, True, grid, kappa, 1)
            results.append(np.vstack([normal, inverse, flux, stretch, slopes, kappa]))
        assert_close(*results)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_lagrangian_steps_match_their_references(kernel_pairs, dtype):
    results = []
    for module in kernel_pairs("curvature_stencils"):
        values = np.random.default_rng(0).uniform(-0.6, 0.6, (21, 4500)).astype(dtype)
        (g, p, n, m, l2, l4), (kappa, l1, l3) = values[:18].reshape(6, 3, -1), values[18:]
        module.shrink(g, m, kappa, l1, l2, l3, l4, 0.5, 0.1, p, n, 2)
        module.project(g, p, n, kappa, 2.0, m, l1, l2, l3, l4, 2)
        results.append(values)
    assert_close(*results)


@pytest.mark.parametrize("shape", [(9,), (8, 8), (3, 4, 5)])
@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("isotropic", [False, True])
class TestSurface:
    def test_the_gradient_is_that_of_the_value(self, shape, periodic, isotropic):
        u, surface = np.random.default_rng(0).random(shape), Surface(shape, periodic, BETA, isotropic, float)
        numerical = matrix_of(lambda e: surface.fit(u + 1e-6 * e).value(2) - surface.fit(u - 1e-6 * e).value(2), shape)
        gradient = surface.fit(u).add_gradient(1.0, np.zeros(shape))
        assert np.linalg.norm(numerical / 2e-6 - gradient.ravel()) < 1e-6 * np.linalg.norm(gradient)
        assert_close(surface.add_lagged(1.0, u, np.zeros(shape)), gradient)

    def test_the_stencil_is_the_matrix_of_the_paper(self, shape, periodic, isotropic):
        u, border = np.random.default_rng(0).random((2, *shape))
        G = np.vstack([matrix.toarray() for matrix in gradient_matrices(shape, periodic)])

        def pooled(values):
            return np.tile(values.reshape(len(shape), -1).sum(axis=0), len(shape)) if isotropic else values

        d = np.sqrt(pooled((G @ u.ravel()) ** 2) + BETA**2)
        M = G.T / d @ G
        w = -M @ u.ravel()
        L = M @ M + G.T * pooled((G @ w) * (G @ u.ravel()) / d) / d**2 @ G

        surface = Surface(shape, periodic, BETA, isotropic, float).fit(u)
        surface.assemble()
        found = matrix_of(lambda x: surface.add_lagged(2.0, x, np.zeros(shape), border), shape)
        assert_close(found, 2 * (L + np.diag(border.ravel()) @ M))
        assert surface.mean_diagonal() == pytest.approx(np.diag(L).mean())
        assert (surface.value(2), surface.value(1)) == pytest.approx((w @ w / 2, abs(w).sum()))
