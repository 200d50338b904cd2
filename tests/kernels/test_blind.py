"""The kernels of blind deconvolution, against their references and against SciPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, signal

from fastdeblur._core.workspace import aligned


def random(shape, seed, low=-1.0):
    values = aligned(shape, np.float32)
    values[...] = np.random.default_rng(seed).uniform(low, 1, shape)
    return values


def assert_same(pair, name, *arguments):
    """Both implementations return the same, and leave the same in each array."""
    outcomes = []
    for module in pair:
        copies = [random(a.shape, 0) if getattr(a, "dtype", None) == np.float32 else a for a in arguments]
        for copy, given in zip(copies, arguments, strict=True):
            if copy is not given:
                copy[...] = given
        returned = getattr(module, name)(*copies)
        outcomes.append([returned or 0, *(copy for copy in copies if isinstance(copy, np.ndarray))])
    for compiled, reference in zip(*outcomes, strict=True):
        assert_allclose(compiled, reference, rtol=2e-4, atol=2e-5)


@pytest.mark.parametrize("lines", [9, 20])
def test_spectral_kernels(kernel_pairs, lines):
    pair, lanes = kernel_pairs("blind"), kernel_pairs("fourier")[0].lanes(4)
    k, y, z, out = (random((3, lines, 2, lanes), seed) for seed in range(4))
    laplacian, gains = (random((3, lines, lanes), seed, 0.1) for seed in (5, 6))
    for flag in (False, True):
        assert_same(pair, "deconvolve", k, y, z, laplacian, 0.3, 0.5, flag, out)
        assert_same(pair, "correlate", k, y, gains, flag, out)
        assert_same(pair, "correlate", k, y, None, flag, out)
    assert_same(pair, "scale", k, gains)
    assert_same(pair, "whitening", k, laplacian, 0.2, gains)
    order = np.random.default_rng(0).permutation(lines).astype(np.intc)
    assert_same(pair, "precision", k, y, z, laplacian, order, 0.3, 0.1, 0.008, gains)


@pytest.mark.parametrize("shape", [(6, 5), (13, 37)])
def test_kernels_on_the_gradient(kernel_pairs, shape):
    pair = kernel_pairs("blind")
    u, out, z, q = random(shape, 0), random(shape, 1), random((2, *shape), 2), random((2, *shape), 3)
    trust = (random(shape, 4) > -0.5).astype(np.float32)
    assert_same(pair, "strong_edges", u, 0.7, trust, q, out)
    assert_same(pair, "strong_edges", u, 0.7, None, q, out)
    assert_same(pair, "moments", u, z, 1.3, 0.4, random((12, 2), 5), 5.0, trust, q, out)
    assert_same(pair, "update_field", z, q, u, 0.3, 1.2, 0.6, out)
    whole, two_rows = np.empty((2, *shape), np.float32)
    pair[1].strong_edges(u, 0.7, None, q, whole)
    pair[0].strong_edges(u, 0.7, None, np.empty((2, 2, shape[1]), np.float32), two_rows)
    assert_allclose(two_rows, whole, atol=1e-6)


@pytest.mark.parametrize("n", [3, 7, 19])
def test_fista_finds_the_non_negative_least_squares_kernel(kernel_pairs, n):
    rng = np.random.default_rng(n)
    image = rng.standard_normal((24, 24))
    matrix = np.array([signal.convolve2d(image, unit.reshape(n, n)).ravel() for unit in np.eye(n * n)]).T
    data = matrix @ rng.standard_normal(n * n)
    lipschitz = np.linalg.norm(matrix, 2) ** 2
    lags = (signal.correlate2d(image, image)[24 - n : 23 + n, 24 - n : 23 + n] / lipschitz).astype(np.float32)
    target = (matrix.T @ data / lipschitz).reshape(n, n).astype(np.float32)
    for module in kernel_pairs("blind"):
        kernel = np.zeros((n, n), np.float32)
        module.fista(lags, target, kernel, 600)
        assert_allclose(kernel.ravel(), optimize.nnls(matrix, data)[0], atol=1e-3)


def test_fisher_scoring_finds_the_minimum_that_scipy_finds(kernel_pairs):
    rng = np.random.default_rng(0)
    features, blurs = random((5, 320), 0), random((2, 320), 1, 0.0) ** 4
    mean, prior = np.linspace(-0.3, 0.3, 7), np.full(7, 1e-3)

    def variance(theta, blur):
        return blur * np.exp(theta[0] + theta[1:6] @ features) + np.exp(theta[6])

    power = (variance(np.array([1, -1, 0.5, 0, 0.3, 0, -2]), blurs[0]) * rng.gamma(8, 1 / 8, 320)).astype(np.float32)

    def cost(theta, blur):
        return np.mean(power / variance(theta, blur) + np.log(variance(theta, blur))) + prior @ (theta - mean) ** 2 / 2

    least = [optimize.minimize(cost, mean, (blur,)).fun for blur in blurs]
    for module in kernel_pairs("whittle"):
        costs = np.empty(2)
        module.fit(power, blurs, features, mean, prior, 200, np.zeros((2, 7)), costs)
        assert_allclose(costs[0], least[0], atol=1e-5)
        assert costs[0] < least[1] - 0.1 < costs[1]
